//! Signs a connection in by a browser's token (TS 33.222 D.2.1 steps 15 and 16), and authenticates
//! the requests that follow on it.

use http::{header, request::Parts};
use parking_lot::Mutex;
use simgate_net::{ConnectionInfo, TlsInfo};
use simgate_proto::{
    identity::{Btid, Fqdn, UaProtocol},
    kdf::{KeyType, KsNaf},
};

use super::{form::LoginForm, origin::check_origin};
use crate::{
    config::Auth,
    naf::{
        authenticator::Authenticator, keys::Requester, policy::Policy, refusal::UaRefusal,
        subscriber::Subscriber,
    },
    observe::Exchange,
    source::keys::KeyError,
};

/// The hosts at which a connection has signed in. It is kept with the connection.
#[derive(Default)]
struct WebLogins(Mutex<Vec<WebLogin>>);

struct WebLogin {
    host: Fqdn,
    btid: Btid,
}

impl WebLogins {
    fn btid_at(&self, host: &Fqdn) -> Option<Btid> {
        let logins = self.0.lock();
        let login = logins.iter().find(|login| login.host == *host)?;
        Some(login.btid.clone())
    }

    fn replace(&self, host: Fqdn, btid: Btid) {
        let mut logins = self.0.lock();
        logins.retain(|login| login.host != host);
        logins.push(WebLogin { host, btid });
    }
}

/// The connection's TLS, if a token can be bound to it (TS 33.222 D.1.3).
pub(in crate::naf) fn bindable_tls(connection: &ConnectionInfo) -> Option<&TlsInfo> {
    connection.tls.as_ref().filter(|tls| tls.binding.is_some())
}

/// The bootstrap that signed this connection in at the application's host, if the application takes
/// such a sign-in.
pub(in crate::naf) fn signed_in_btid(connection: &ConnectionInfo, policy: &Policy) -> Option<Btid> {
    if !policy.takes(Auth::Web) {
        return None;
    }
    connection.memo::<WebLogins>().btid_at(&policy.host)
}

impl Authenticator {
    /// Signs `connection` in at the policy's host, if the form's token is right.
    ///
    /// It does not authorise. That is done for each later request, by its own application's policy.
    pub(in crate::naf) async fn log_in(
        &self,
        policy: &Policy,
        form: LoginForm,
        connection: &ConnectionInfo,
        requester: Requester,
        exchange: &mut Exchange<'_>,
    ) -> Result<(), UaRefusal> {
        exchange.btid = Some(form.btid.clone());
        let tls = bindable_tls(connection)
            .ok_or(UaRefusal::Web("no token can be bound to this connection"))?;
        let btid = form.btid.clone();
        let subscriber = match self.browser_subscriber(policy, btid, tls, requester).await {
            Err(UaRefusal::Key(KeyError::Unknown)) => {
                return Err(UaRefusal::Web("the B-TID is unknown or has expired"));
            }
            outcome => outcome?,
        };
        exchange.impi = subscriber.impi().cloned();

        check_token(&form.token, subscriber.key()?, tls)?;
        let logins = connection.memo::<WebLogins>();
        logins.replace(policy.host.clone(), form.btid);
        Ok(())
    }

    /// Finds who sent a request on a connection that `btid` has signed in.
    ///
    /// The key is looked up again for each request, since it may have ended.
    pub(in crate::naf) async fn authenticate_web(
        &self,
        policy: &Policy,
        btid: Btid,
        connection: &ConnectionInfo,
        head: &Parts,
    ) -> Result<Subscriber, UaRefusal> {
        // Other sites may link to us, but may not change anything or open a WebSocket.
        if !head.method.is_safe() || head.headers.contains_key(header::UPGRADE) {
            check_origin(head)?;
        }
        let tls = bindable_tls(connection).ok_or(UaRefusal::NoCredentials)?;
        let subscriber = self
            .browser_subscriber(policy, btid, tls, Requester::UNSPECIFIED)
            .await?;
        if !policy.takes_key(subscriber.key_type()) {
            return Err(UaRefusal::NoCommonMode);
        }
        Ok(subscriber)
    }

    /// Gets the key that a browser's token is derived from: Ks_(ext)_NAF, under the Ua identifier
    /// for browsers (TS 33.222 D.1.2).
    async fn browser_subscriber(
        &self,
        policy: &Policy,
        btid: Btid,
        tls: &TlsInfo,
        requester: Requester,
    ) -> Result<Subscriber, UaRefusal> {
        let request = policy.key_request(btid, UaProtocol::browser(tls.suite), KeyType::Me);
        let bootstrap = self.keys.get(&request, requester, None).await?;
        // The form names no GBA mode, so the bootstrap's scheme tells.
        let key_type = bootstrap.scheme.handset_key_type();
        Ok(Subscriber::new(bootstrap, key_type))
    }
}

/// Derives Ks_js_NAF from the key and from this very connection, as the browser did, and compares
/// (TS 33.222 D.1.3.2, D.2.1 step 15).
fn check_token(token: &KsNaf, key: &KsNaf, tls: &TlsInfo) -> Result<(), UaRefusal> {
    match &tls.binding {
        Some(binding) if binding.token(key) == *token => Ok(()),
        _ => Err(UaRefusal::Web(
            "the token is wrong, or was made for another connection",
        )),
    }
}
