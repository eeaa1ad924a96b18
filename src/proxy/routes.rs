//! The applications of one configuration, and the choice of one for a request.

use std::{collections::HashMap, sync::Arc};

use anyhow::{Context, Result};

use super::{assert::Assertion, path::Path, reauthenticate::Demands, upstream::Upstream};
use crate::{
    config::{self, Check},
    naf::{Policy, UaRefusal},
};

/// One application behind the proxy.
pub(super) struct App {
    /// With the host, this tells it from the others, also across a reload.
    pub prefix: Vec<String>,
    tls_only: bool,
    pub policy: Policy,
    pub checks: Vec<Check>,
    pub assertion: Assertion,
    pub demands: Arc<Demands>,
    pub upstream: Arc<Upstream>,
}

/// Each host's applications, longest prefix first.
#[derive(Default)]
pub(super) struct Routes {
    hosts: HashMap<String, Vec<App>>,
}

impl Routes {
    /// An application that was there `before` keeps its demands.
    pub(super) fn new(
        config: &config::Proxy,
        secret: &[u8],
        capacity: usize,
        before: Option<&Self>,
    ) -> Result<Self> {
        let mut hosts = HashMap::<_, Vec<App>>::new();
        for app in config.apps() {
            let same = before.and_then(|before| {
                before
                    .hosts
                    .get(app.host.as_str())?
                    .iter()
                    .find(|old| old.prefix == app.path.0)
            });
            hosts.entry(app.host.to_string()).or_default().push(App {
                prefix: app.path.0.clone(),
                tls_only: app.tls_only,
                policy: Policy::of(app),
                checks: app.check.clone(),
                assertion: Assertion::new(app, secret)?,
                demands: same.map_or_else(
                    || Arc::new(Demands::new(capacity)),
                    |old| old.demands.clone(),
                ),
                upstream: Arc::new(
                    Upstream::new(app).with_context(|| format!("application {}", app.name()))?,
                ),
            });
        }
        hosts
            .values_mut()
            .for_each(|apps| apps.sort_by_key(|app| std::cmp::Reverse(app.prefix.len())));
        Ok(Self { hosts })
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &App> {
        self.hosts.values().flatten()
    }

    pub(super) fn of_host(&self, host: &str) -> Result<&[App], UaRefusal> {
        let apps = self
            .hosts
            .get(host)
            .or_else(|| self.hosts.get(&host.to_ascii_lowercase()));
        apps.map(Vec::as_slice)
            .ok_or(UaRefusal::Misdirected("Host names no application"))
    }
}

/// The one among a host's applications that serves the path.
pub(super) fn choose<'a>(
    apps: &'a [App],
    path: &Path<'_>,
    is_over_tls: bool,
) -> Result<&'a App, UaRefusal> {
    let chosen = path.choose(apps.iter().map(|app| &app.prefix[..]))?;
    let app = &apps[chosen.ok_or(UaRefusal::NoRoute)?];
    if app.tls_only && !is_over_tls {
        return Err(UaRefusal::Misdirected("the application is tls_only"));
    }
    Ok(app)
}
