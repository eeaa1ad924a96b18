//! What the admin listener shows of the node.

use std::sync::atomic::Ordering;

use anyhow::{Context, Result};

use super::roles::Roles;
use crate::{
    admin::{Expiry, Part, Status},
    store::StateDb,
};
use simgate_common::BoxFuture;
use simgate_net::pki;

impl Roles {
    async fn database(&self) -> Result<()> {
        self.directory.refresh().await?;
        self.certificate_records.writer.run(StateDb::ping).await
    }
}

fn part(kind: &'static str, name: impl ToString, outcome: Result<impl ToString>) -> Part {
    let (up, detail) = outcome.map_or_else(
        |cause| (false, format!("{cause:#}")),
        |detail| (true, detail.to_string()),
    );
    Part {
        kind,
        name: name.to_string(),
        up,
        detail,
    }
}

impl Status for Roles {
    fn readiness(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async {
            anyhow::ensure!(
                !self.is_stopping.load(Ordering::Acquire),
                "the node is stopping"
            );
            self.sessions
                .shared
                .as_ref()
                .map(|redis| redis.state())
                .transpose()?;
            self.database().await.context("the store fails")?;
            self.stack
                .as_ref()
                .map_or(Ok(()), |stack| Ok(stack.readiness()?))
        })
    }

    fn parts(&self) -> BoxFuture<'_, Vec<Part>> {
        Box::pin(async {
            let database = self.database().await;
            let sessions = self.sessions.shared.as_ref().map(|redis| redis.state());
            let can_serve = database.is_ok()
                && !matches!(sessions, Some(Err(_)))
                && self
                    .stack
                    .as_ref()
                    .is_none_or(|stack| stack.readiness().is_ok());
            let role = |(name, detail): &(&str, String)| Part {
                kind: "role",
                name: (*name).into(),
                up: can_serve,
                detail: detail.clone(),
            };
            let mut parts: Vec<Part> = self.summary.iter().map(role).collect();
            parts.push(part(
                "store",
                "database",
                database.map(|()| self.store.engine()),
            ));
            parts.extend(sessions.map(|state| part("store", "sessions", state)));
            for (host, is_open) in self.stack.iter().flat_map(|stack| stack.peer_states()) {
                parts.push(part(
                    "peer",
                    host,
                    is_open.then_some("open").context("not connected"),
                ));
            }
            let sites = self.front.as_ref().map(|front| front.sites.load_full());
            for (origin, is_up) in sites.iter().flat_map(|sites| sites.proxy.upstream_states()) {
                parts.push(part(
                    "upstream",
                    origin,
                    is_up.then_some("no fault seen").context("down"),
                ));
            }
            parts
        })
    }

    fn connections(&self) -> usize {
        self.handsets.count()
    }

    fn expiries(&self) -> Vec<Expiry> {
        let portal = self
            .front
            .as_ref()
            .and_then(|front| front.sites.load().portal.clone());
        let authority = portal
            .and_then(|portal| portal.authority().ok())
            .map(|authority| ("portal CA".into(), authority.certificate));
        let all = self.certificates.load();
        let expiry = |(name, certificate): &(String, openssl::x509::X509)| {
            Some(Expiry {
                name: name.clone(),
                time: pki::time(certificate.not_after()).ok()?,
            })
        };
        all.iter().chain(&authority).filter_map(expiry).collect()
    }
}
