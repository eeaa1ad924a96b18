//! `check`: all that `serve` would load, and on request all that it would connect to.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::{task::JoinSet, time::timeout};

use super::{
    load_tls,
    roles::{self, Links},
};
use crate::{
    config::Config,
    naf::TrustedCa,
    portal,
    proxy::Upstream,
    store::{Redis, Store},
    subscribers::{HomeNetwork, Registry},
};
use simgate_common::clock;
use simgate_net::{Origin, client, pki};

const SOON: Duration = Duration::from_secs(30 * 86_400);
const PATIENCE: Duration = Duration::from_secs(3);

/// Binds and writes nothing. Returns the warnings.
pub(crate) fn check(config: &Config) -> Result<Vec<String>> {
    let (_, mut warnings) = load_tls(config, false)?;
    Links::load(config, false)?;
    for app in config.proxy().into_iter().flat_map(|proxy| proxy.apps()) {
        Upstream::new(app).with_context(|| format!("application {}", app.name()))?;
    }
    config.portal().map(portal::Files::load).transpose()?;
    config
        .proxy()
        .into_iter()
        .flat_map(|proxy| proxy.trusted())
        .try_for_each(|trust| TrustedCa::load(trust).map(drop))?;
    Store::inspect(config).and_then(|()| Redis::inspect(config))?;
    for (name, certificate) in roles::certificates(config)? {
        let (end, now) = (pki::time(certificate.not_after())?, clock::now());
        warnings.extend((end < now.plus(SOON)).then(|| {
            format!(
                "the certificate {name} {} at {end}",
                if end < now {
                    "expired"
                } else {
                    "expires soon,"
                }
            )
        }));
    }
    Ok(warnings)
}

async fn reach(origin: &Origin) -> Result<()> {
    timeout(PATIENCE, client::dial(&origin.host, origin.port))
        .await
        .ok()
        .context("connecting timed out")??;
    Ok(())
}

/// What in the store needs the operator's decision. Like [`connect`], it brings the store up to this release's format.
pub(crate) fn open_decisions(config: &Config) -> Result<Vec<String>> {
    if !config.has_subscribers() {
        return Ok(Vec::new());
    }
    Registry::open(&Store::open(config)?, HomeNetwork::new(config))?.open_decisions()
}

/// Tries each store, peer and upstream once, and gives its name with the outcome. The database comes first.
pub(crate) async fn connect(config: &Config) -> Result<Vec<(String, Result<()>)>> {
    let mut outcomes = Vec::new();
    match Store::open(config) {
        Ok(store) => {
            outcomes.push((store.engine().into(), Ok(())));
            let redis = Redis::open(config, &store).await.transpose();
            outcomes.extend(redis.map(|redis| {
                (
                    "Redis".into(),
                    redis.and_then(|redis| redis.state()).map(drop),
                )
            }));
        }
        Err(error) => outcomes.push(("the database".into(), Err(error))),
    }
    for app in config.proxy().into_iter().flat_map(|proxy| proxy.apps()) {
        outcomes.extend(Upstream::new(app)?.try_each().await);
    }
    let cmp = config
        .portal()
        .and_then(|portal| Origin::of(&portal.cmp.as_ref()?.url).ok());
    for (role, origin) in [
        ("BSF", config.nbsp().and_then(|nbsp| nbsp.connect.as_ref())),
        ("CA", cmp.as_ref()),
    ] {
        let Some(origin) = origin else { continue };
        outcomes.push((format!("{role} {origin}"), reach(origin).await));
    }
    let Some((stack, diameter)) = Links::load(config, false)?.stack.zip(config.diameter()) else {
        return Ok(outcomes);
    };
    let (mut tasks, deadline) = (JoinSet::new(), tokio::time::Instant::now() + PATIENCE);
    stack.dial_all(&Vec::new().into(), &mut tasks);
    for (peer, place) in diameter
        .peers()
        .filter_map(|peer| Some((peer, peer.connect.as_ref()?)))
    {
        let is_open = || {
            stack
                .peer_states()
                .any(|(host, is_open)| is_open && *host == peer.host)
        };
        while !is_open() && tokio::time::Instant::now() < deadline {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        let refusal = || {
            anyhow::anyhow!(
                "it takes a connection but opens no link; so it may, while `serve` runs under the same name"
            )
        };
        let outcome = if is_open() {
            Ok(())
        } else {
            reach(&place.0).await.and_then(|()| Err(refusal()))
        };
        outcomes.push((format!("Diameter peer {}", peer.host), outcome));
    }
    stack.say_goodbye().await;
    Ok(outcomes)
}
