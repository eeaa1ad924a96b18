//! What the admin listener shows of the node: whether it is ready, and how each part fares.

use std::sync::atomic::Ordering;

use anyhow::{Context, Result, ensure};
use openssl::x509::X509;
use simgate_common::BoxFuture;
use simgate_net::pki;

use super::roles::Roles;
use crate::{
    admin::{Expiry, Part, Status},
    store::StateDb,
};

impl Roles {
    /// Reads from the database, and writes to it.
    async fn probe_database(&self) -> Result<()> {
        self.directory.refresh().await?;
        self.certificate_records.writer.run(StateDb::ping).await
    }

    fn diameter_readiness(&self) -> Result<()> {
        if let Some(stack) = &self.peers.diameter {
            stack.readiness()?;
        }
        Ok(())
    }

    fn add_peers_and_upstreams(&self, parts: &mut Vec<Part>) {
        if let Some(stack) = &self.peers.diameter {
            for (host, is_open) in stack.peer_states() {
                let state = is_open.then_some("open").context("not connected");
                parts.push(part("peer", host, state));
            }
        }
        if let Some(ua_server) = &self.ua_server {
            for server in ua_server.hosts.load().proxy.upstream_states() {
                let state = server.is_up.then_some("no fault seen").context("down");
                parts.push(part("upstream", server.origin, state));
            }
        }
    }
}

impl Status for Roles {
    fn readiness(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async {
            ensure!(
                !self.is_stopping.load(Ordering::Acquire),
                "the node is stopping"
            );
            if let Some(redis) = &self.sessions.shared {
                redis.state()?;
            }
            self.probe_database().await.context("the store fails")?;
            self.diameter_readiness()
        })
    }

    fn parts(&self) -> BoxFuture<'_, Vec<Part>> {
        Box::pin(async {
            let database = self.probe_database().await.map(|()| self.store.engine());
            let redis = self.sessions.shared.as_ref().map(|redis| redis.state());
            let can_serve = database.is_ok()
                && redis.as_ref().is_none_or(Result::is_ok)
                && self.diameter_readiness().is_ok();

            let mut parts = Vec::new();
            for role in &self.summaries {
                parts.push(Part {
                    kind: "role",
                    name: role.name.into(),
                    up: can_serve,
                    detail: role.detail.clone(),
                });
            }
            parts.push(part("store", "database", database));
            if let Some(state) = redis {
                parts.push(part("store", "sessions", state));
            }
            self.add_peers_and_upstreams(&mut parts);
            parts
        })
    }

    fn connections(&self) -> usize {
        self.handsets.count()
    }

    fn expiries(&self) -> Vec<Expiry> {
        let mut expiries = Vec::new();
        for own in self.own_certificates.load().iter() {
            expiries.extend(expiry(&own.name, &own.certificate));
        }
        if let Some(portal) = self.portal()
            && let Ok(authority) = portal.authority()
        {
            expiries.extend(expiry("portal CA", &authority.certificate));
        }
        expiries
    }
}

/// `state` is a word on a part that works, or else the reason why it does not.
fn part(kind: &'static str, name: impl ToString, state: Result<impl ToString>) -> Part {
    Part {
        kind,
        name: name.to_string(),
        up: state.is_ok(),
        detail: match state {
            Ok(detail) => detail.to_string(),
            Err(cause) => format!("{cause:#}"),
        },
    }
}

fn expiry(name: &str, certificate: &X509) -> Option<Expiry> {
    Some(Expiry {
        name: name.into(),
        time: pki::time(certificate.not_after()).ok()?,
    })
}
