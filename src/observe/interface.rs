//! The reference points by which exchanges are counted.

/// A reference point, and our side of it. Its name is the `interface` label of metrics and traces.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Interface {
    Ub,
    Ua,
    /// Ua, where the request is for the PKI portal.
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

impl Interface {
    pub(crate) fn label(self) -> &'static str {
        self.into()
    }
}
