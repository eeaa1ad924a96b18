//! The work that a node repeats for as long as it runs.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use tokio::task::JoinSet;

use super::roles::Roles;

/// How soon the server notices what a `subscriber` command, or another node, wrote.
const REFRESH_PERIOD: Duration = Duration::from_millis(250);
const SENTINEL_PERIOD: Duration = Duration::from_millis(500);
const PORTAL_PERIOD: Duration = Duration::from_secs(5);
const SWEEP_PERIOD: Duration = Duration::from_secs(30);

pub(super) fn start(roles: &Arc<Roles>, tasks: &mut JoinSet<()>) {
    tasks.spawn(repeat(
        REFRESH_PERIOD,
        "read the store",
        roles.clone(),
        |roles| async move { roles.refresh().await },
    ));
    tasks.spawn(repeat(
        SWEEP_PERIOD,
        "sweep expired keys",
        roles.clone(),
        sweep,
    ));
    tasks.spawn(repeat(
        PORTAL_PERIOD,
        "look after the portal's records",
        roles.clone(),
        maintain_portal,
    ));
    if let Some(redis) = &roles.sessions.shared {
        tasks.spawn(repeat(
            REFRESH_PERIOD,
            "use the sessions",
            redis.clone(),
            |redis| async move { redis.refresh().await },
        ));
        tasks.spawn(repeat(
            SENTINEL_PERIOD,
            "ask Sentinel",
            redis.clone(),
            |redis| async move { redis.follow_primary().await },
        ));
    }
}

/// Does `work` on `subject` for ever, with a pause after each time.
///
/// Of a run of failures only the first is logged, as "cannot `what`".
pub(super) async fn repeat<T, F>(
    pause: Duration,
    what: &str,
    subject: Arc<T>,
    work: impl Fn(Arc<T>) -> F,
) where
    F: Future<Output = Result<()>>,
{
    let mut was_failing = false;
    loop {
        let outcome = work(subject.clone()).await;
        if let Err(error) = &outcome
            && !was_failing
        {
            tracing::error!("cannot {what}: {error:#}");
        }
        was_failing = outcome.is_err();
        tokio::time::sleep(pause).await;
    }
}

async fn sweep(roles: Arc<Roles>) -> Result<()> {
    if let Some(authenticator) = &roles.authenticator {
        authenticator.sweep();
    }
    if let Some(bsf) = &roles.bsf {
        bsf.sweep().await?;
    }
    Ok(())
}

async fn maintain_portal(roles: Arc<Roles>) -> Result<()> {
    if let Some(portal) = roles.portal() {
        portal.maintain_records().await?;
    }
    Ok(())
}
