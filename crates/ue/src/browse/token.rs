//! Makes Ks_js_NAF for the page. Ks_NAF itself never leaves this file.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use simgate_proto::{
    UnixTime,
    identity::{NafId, UaProtocol},
    kdf::KeyType,
};

use super::Line;
use simgate_common::{clock, table::Rate};
use simgate_net::Origin;

/// Each costs the network a vector, and wears the card.
const BOOTSTRAPS: Rate = Rate {
    burst: 2,
    interval: Duration::from_secs(60),
};

/// Asks the user whether a site may have tokens. It may block.
pub type Consent = fn(&str) -> bool;

/// D.3.1 leaves the codes open.
#[derive(Clone, Copy)]
pub(super) enum Code {
    Denied = 1,
    Unavailable = 2,
    TooOften = 3,
}

pub(super) struct Grants {
    ask: Consent,
    /// A no is remembered too, so that a page cannot keep asking.
    answer: Option<bool>,
    allowance: Option<Instant>,
    bootstrapped: UnixTime,
}

impl Grants {
    pub(super) fn new(ask: Consent) -> Self {
        // A key from an earlier run has no recorded start, so it counts from now.
        Self {
            ask,
            answer: None,
            allowance: None,
            bootstrapped: clock::now(),
        }
    }
}

impl Line {
    pub(super) async fn token(
        &mut self,
        site: &Origin,
        renew: bool,
    ) -> Result<Value, (Code, String)> {
        let unavailable = |error: anyhow::Error| (Code::Unavailable, format!("{error:#}"));
        // C.4.3
        if self.grants.answer.is_none() {
            let (ask, host) = (self.grants.ask, site.host.clone());
            self.grants.answer = Some(
                tokio::task::spawn_blocking(move || ask(&host))
                    .await
                    .unwrap_or(false),
            );
        }
        if self.grants.answer != Some(true) {
            return Err((
                Code::Denied,
                "the user has not allowed this site to use the SIM".into(),
            ));
        }
        if renew
            || self
                .client
                .card
                .bootstrap
                .as_ref()
                .is_none_or(|run| run.expires <= clock::now())
        {
            let allowance = BOOTSTRAPS.take(self.grants.allowance, Instant::now());
            self.grants.allowance = Some(allowance.map_err(|_| {
                (
                    Code::TooOften,
                    "the page asks for a new bootstrap too often".into(),
                )
            })?);
            self.client
                .bootstrap()
                .await
                .map_err(|error| unavailable(error.into()))?;
            self.grants.bootstrapped = clock::now();
        }
        self.derive(site).await.map_err(unavailable)
    }

    async fn derive(&mut self, site: &Origin) -> Result<Value> {
        anyhow::ensure!(
            self.client.key_type != KeyType::Uicc,
            "a page can never have a token from the card's own key"
        );
        let connection = self.connection(site).await?;
        let connection = self.connection.insert(connection);
        let (binding, suite) = connection
            .binding
            .as_ref()
            .zip(connection.suite)
            .context("no token can be bound to this connection")?;
        let naf = NafId {
            fqdn: site.host.parse()?,
            protocol: UaProtocol::browser(suite),
        };
        let (run, key) = self.client.key(&naf).await?;
        let token = binding.token(&key).password();
        Ok(json!({
            "key": *token,
            "token": *token,
            "btid": run.btid().as_str(),
            "bootstrapTime": self.grants.bootstrapped.seconds() * 1000,
            "expiryTime": run.expires().seconds() * 1000,
            "fqdn": naf.fqdn.as_str(),
            "uaSecProtId": BASE64_STANDARD.encode(naf.protocol.0),
        }))
    }
}
