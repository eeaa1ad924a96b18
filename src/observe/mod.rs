//! What the process tells its operator: counts, recent exchanges, and the diagnosis of a failure.

pub(crate) mod diagnosis;
pub(crate) mod lines;
pub(crate) mod mask;
pub(crate) mod metrics;
pub(crate) mod trace;

/// A reference point, and our side of it.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Interface {
    Ub,
    Ua,
    Portal,
    ZhServer,
    ZnServer,
    NbspServer,
    ZhClient,
    CxClient,
    SwxClient,
    ZnClient,
    NbspClient,
    /// Before any request: limits, the PROXY header and the handshake.
    Connection,
}
