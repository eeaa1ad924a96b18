//! Looks over the store at the start, and from then on finishes the revocations of any command
//! that was cut short.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result};
use tokio::{sync::oneshot, task::JoinSet};

use super::{periodic, roles::Roles};
use crate::{config::Config, subscribers::Registry};

/// The longest that a start waits for its review.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// The pause before a review that failed is tried again.
const RETRY_PAUSE: Duration = Duration::from_secs(30);

/// The pause between looks. A command that is still at work has this long to finish by itself.
const PAUSE: Duration = Duration::from_secs(2);

/// Does `work` on a thread of its own, since the runtime would wait for a thread of its pool before
/// the process could end.
async fn with_registry<T: Send + 'static>(
    roles: &Roles,
    work: fn(&Registry) -> Result<T>,
) -> Result<T> {
    let store = roles.store.clone();
    let home_network = (*roles.directory.home_network).clone();
    let (sender, outcome) = oneshot::channel();
    std::thread::Builder::new()
        .name("review".into())
        .spawn(move || {
            let outcome = Registry::open(&store, home_network).and_then(|registry| work(&registry));
            let _ = sender.send(outcome);
        })?;
    outcome.await.context("the review broke off")?
}

fn log_revocations(revoked: u64) {
    if revoked > 0 {
        tracing::info!(
            revoked,
            "certificates revoked after earlier changes to their subscribers"
        );
    }
}

/// `has_subscribers` is false on a node with neither HSS nor BSF. It may share their store, but it
/// lacks the templates by which a GUSS is judged.
async fn review_store(roles: &Roles, has_subscribers: bool) -> Result<()> {
    // This comes first, since it also finds out which GUSSs of an earlier release were written out.
    if has_subscribers {
        for decision in with_registry(roles, Registry::open_decisions).await? {
            tracing::warn!("{decision}");
        }
    }
    log_revocations(with_registry(roles, Registry::catch_up_on_revocations).await?);
    if let Some(answers) = &roles.zh_answers {
        answers.review_every_certificate().await?;
    }
    Ok(())
}

async fn finish_abandoned_reviews(roles: Arc<Roles>) -> Result<()> {
    if roles.directory.has_reviews().await? {
        tokio::time::sleep(PAUSE).await;
        log_revocations(with_registry(&roles, Registry::finish_reviews).await?);
    }
    Ok(())
}

/// Waits for the review of a small store, so that the first CRL is right. That of a large one goes
/// on while the node serves.
pub(super) async fn start(
    roles: &Arc<Roles>,
    config: &Config,
    tasks: &mut JoinSet<()>,
) -> Result<()> {
    let (sender, reviewed) = oneshot::channel();
    let has_subscribers = config.has_subscribers();
    let is_large = roles.directory.is_large().await?;
    let roles = roles.clone();
    tasks.spawn(async move {
        while let Err(error) = review_store(&roles, has_subscribers).await {
            tracing::error!("cannot review the store, and will try again: {error:#}");
            tokio::time::sleep(RETRY_PAUSE).await;
        }
        let _ = sender.send(());
        periodic::repeat(PAUSE, "finish revocations", roles, finish_abandoned_reviews).await;
    });
    if !is_large {
        let _ = tokio::time::timeout(LONGEST_WAIT, reviewed).await;
    }
    Ok(())
}
