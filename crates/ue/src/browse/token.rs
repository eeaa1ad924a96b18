//! Makes Ks_js_NAF for the page, if the user agrees. Ks_NAF itself never leaves this file.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use simgate_common::{clock, rate::Rate};
use simgate_proto::{UnixTime, kdf::KeyType};

use super::site::SiteClient;
use crate::{client::Client, protocol::web::TokenBinding};

/// How often a page may cause a bootstrap. Each costs the network a vector, and wears the card.
const BOOTSTRAP_RATE: Rate = Rate {
    burst: 2,
    interval: Duration::from_secs(60),
};

/// JavaScript counts time in milliseconds.
const MILLISECONDS_PER_SECOND: i64 = 1000;

/// Asks the user whether the site with this host name may have tokens. It may block.
pub type Consent = fn(&str) -> bool;

/// Which key the page wants its token from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TokenKey {
    /// The card's present one, if that has not expired.
    Current,
    /// A new one in any case.
    New,
}

/// Why a page gets no token.
#[derive(Debug, thiserror::Error)]
pub(super) enum TokenRefusal {
    #[error("the user has not allowed this site to use the SIM")]
    Denied,
    #[error("{0:#}")]
    Unavailable(anyhow::Error),
    #[error("the page asks for a new bootstrap too often")]
    TooOften,
}

impl TokenRefusal {
    /// What the page's failure callback is given. TS 33.222 D.3.1 leaves the codes open.
    pub(super) fn to_json(&self) -> Value {
        let code = match self {
            Self::Denied => 1,
            Self::Unavailable(_) => 2,
            Self::TooOften => 3,
        };
        json!({ "code": code, "message": self.to_string() })
    }
}

/// Decides whether one site gets a token, and makes it.
pub(super) struct TokenIssuer {
    ask_user: Consent,
    /// The user's answer. A no is remembered too, so that a page cannot keep asking.
    is_allowed: Option<bool>,
    /// The state of [`BOOTSTRAP_RATE`].
    bootstrap_allowance: Option<Instant>,
    bootstrapped_at: UnixTime,
}

impl TokenIssuer {
    pub(super) fn new(ask_user: Consent) -> Self {
        Self {
            ask_user,
            is_allowed: None,
            bootstrap_allowance: None,
            // A key from an earlier run has no recorded start, so it counts from now.
            bootstrapped_at: clock::now(),
        }
    }

    /// What the page's success callback is given (TS 33.222 D.3.1).
    pub(super) async fn issue(
        &mut self,
        site: &mut SiteClient,
        token_key: TokenKey,
    ) -> Result<Value, TokenRefusal> {
        if !self.has_consent(&site.origin.host).await {
            return Err(TokenRefusal::Denied);
        }
        if token_key == TokenKey::New || site.client.card.live_bootstrap().is_none() {
            self.bootstrap(&mut site.client).await?;
        }
        self.derive(site).await.map_err(TokenRefusal::Unavailable)
    }

    /// Asks the user, the first time (TS 33.222 C.4.3).
    async fn has_consent(&mut self, host: &str) -> bool {
        if let Some(is_allowed) = self.is_allowed {
            return is_allowed;
        }
        let ask_user = self.ask_user;
        let host = host.to_owned();
        let answer = tokio::task::spawn_blocking(move || ask_user(&host)).await;
        *self.is_allowed.insert(answer.unwrap_or(false))
    }

    async fn bootstrap(&mut self, client: &mut Client) -> Result<(), TokenRefusal> {
        let allowance = BOOTSTRAP_RATE
            .take(self.bootstrap_allowance, Instant::now())
            .map_err(|_| TokenRefusal::TooOften)?;
        self.bootstrap_allowance = Some(allowance);
        if let Err(error) = client.bootstrap().await {
            return Err(TokenRefusal::Unavailable(error.into()));
        }
        self.bootstrapped_at = clock::now();
        Ok(())
    }

    async fn derive(&self, site: &mut SiteClient) -> Result<Value> {
        ensure!(
            site.client.key_type != KeyType::Uicc,
            "a page can never have a token from the card's own key"
        );
        let host = site.origin.host.clone();
        let (connection, client) = site.connected().await?;
        let binding = TokenBinding::new(connection.suite, connection.binding.as_deref())
            .context("no token can be bound to this connection")?;
        let naf = binding.naf_id(host.parse()?);
        let (bootstrap, key) = client.key(&naf).await?;
        let token = binding.token(&key);
        Ok(json!({
            "key": *token,
            "token": *token,
            "btid": bootstrap.btid().as_str(),
            "bootstrapTime": self.bootstrapped_at.seconds() * MILLISECONDS_PER_SECOND,
            "expiryTime": bootstrap.expires().seconds() * MILLISECONDS_PER_SECOND,
            "fqdn": naf.fqdn.as_str(),
            "uaSecProtId": BASE64_STANDARD.encode(naf.protocol.0),
        }))
    }
}
