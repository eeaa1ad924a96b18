//! The applications of one configuration, and the choice of one for a request.
//!
//! Authentication and assertion are configured for each application server (TS 33.222 6.5), so
//! this choice comes before everything else. It goes by the host, and then by the longest prefix
//! of the path.

use std::{cmp::Reverse, collections::HashMap, sync::Arc};

use anyhow::{Context, Result};
use simgate_net::ConnectionInfo;

use super::{assertion::Assertion, path::RequestPath, reauthenticate::Demands, upstream::Upstream};
use crate::{
    config::{self, Check},
    naf::{Policy, UaRefusal},
};

/// One application behind the proxy: an AS, in the specification's words.
pub(super) struct Application {
    /// The first segments of its paths. With the host, this tells it from the others, also across
    /// a reload.
    pub prefix: Vec<String>,
    tls_only: bool,
    /// Who may enter, and by which scheme (TS 33.222 6.5.1).
    pub policy: Policy,
    /// Where to look for identities that the user inserted (TS 33.222 6.5.2.4).
    pub checks: Vec<Check>,
    /// What it is told about the user (TS 33.222 6.5.2).
    pub assertion: Assertion,
    pub demands: Arc<Demands>,
    pub upstream: Arc<Upstream>,
}

impl Application {
    fn new(config: &config::App, pseudonym_secret: &[u8], demands: Arc<Demands>) -> Result<Self> {
        let assertion = Assertion::new(config, pseudonym_secret)?;
        let upstream =
            Upstream::new(config).with_context(|| format!("application {}", config.name()))?;
        Ok(Self {
            prefix: config.path.0.clone(),
            tls_only: config.tls_only,
            policy: Policy::of_app(config),
            checks: config.check.clone(),
            assertion,
            demands,
            upstream: Arc::new(upstream),
        })
    }
}

/// Each host's applications, longest prefix first.
#[derive(Default)]
pub(super) struct Routes {
    hosts: HashMap<String, Vec<Application>>,
}

impl Routes {
    /// An application that was there `before` keeps its demands, so that a reload brings no
    /// retired key back.
    pub(super) fn new(
        config: &config::Proxy,
        pseudonym_secret: &[u8],
        table_capacity: usize,
        before: Option<&Self>,
    ) -> Result<Self> {
        let mut hosts = HashMap::<String, Vec<Application>>::new();
        for settings in config.apps() {
            let demands = match before.and_then(|before| before.find_same(settings)) {
                Some(same) => same.demands.clone(),
                None => Arc::new(Demands::new(table_capacity)),
            };
            let app = Application::new(settings, pseudonym_secret, demands)?;
            hosts
                .entry(settings.host.to_string())
                .or_default()
                .push(app);
        }
        for apps in hosts.values_mut() {
            apps.sort_by_key(|app| Reverse(app.prefix.len()));
        }
        Ok(Self { hosts })
    }

    /// The application with the host and the prefix that `settings` give.
    fn find_same(&self, settings: &config::App) -> Option<&Application> {
        let apps = self.hosts.get(settings.host.as_str())?;
        apps.iter().find(|app| app.prefix == settings.path.0)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Application> {
        self.hosts.values().flatten()
    }

    pub(super) fn of_host(&self, host: &str) -> Result<&[Application], UaRefusal> {
        // The first look-up spares a copy of a name that is already in lower case.
        let apps = self
            .hosts
            .get(host)
            .or_else(|| self.hosts.get(&host.to_ascii_lowercase()));
        apps.map(Vec::as_slice)
            .ok_or(UaRefusal::Misdirected("Host names no application"))
    }
}

/// How a request reached the proxy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum UaTransport {
    Plain,
    Tls,
}

impl From<&ConnectionInfo> for UaTransport {
    fn from(connection: &ConnectionInfo) -> Self {
        match connection.tls {
            Some(_) => Self::Tls,
            None => Self::Plain,
        }
    }
}

/// The one among a host's applications that serves the path.
pub(super) fn choose<'a>(
    apps: &'a [Application],
    path: &RequestPath<'_>,
    transport: UaTransport,
) -> Result<&'a Application, UaRefusal> {
    let prefixes = apps.iter().map(|app| app.prefix.as_slice());
    let Some(index) = path.first_matching_prefix(prefixes)? else {
        return Err(UaRefusal::NoRoute);
    };
    let app = &apps[index];
    if app.tls_only && transport == UaTransport::Plain {
        return Err(UaRefusal::Misdirected("the application is tls_only"));
    }
    Ok(app)
}
