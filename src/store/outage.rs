//! Tells a failure of the store from a fault in what it was asked.

/// PostgreSQL or Redis cannot be reached, or turns us away.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Outage(pub String);

/// Whether the store is to blame for an error, and not what it was asked.
pub(crate) fn is_outage(error: &anyhow::Error) -> bool {
    error
        .chain()
        .any(|cause| cause.is::<Outage>() || cause.is::<rusqlite::Error>())
}
