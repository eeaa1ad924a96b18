//! Faults that the BSF sends on purpose, so that a lab can see how a handset takes them.

use simgate_proto::identity::Impi;

use crate::config::{self, FaultKind, LabFault};

/// The entries of `[[bsf.fault]]`, each of which names one subscriber and one fault.
pub(super) struct LabFaults {
    entries: Vec<LabFault>,
}

impl LabFaults {
    pub(super) fn new(config: &config::Bsf) -> Self {
        Self {
            entries: config.fault.clone(),
        }
    }

    /// Whether this subscriber is to get this fault. If so, the log says that it is being sent.
    pub(super) fn should_send(&self, impi: &Impi, fault: FaultKind) -> bool {
        let is_wanted = |entry: &LabFault| entry.impi == *impi && entry.send == fault;
        if !self.entries.iter().any(is_wanted) {
            return false;
        }
        tracing::warn!(
            impi = impi.as_str(),
            "sending a deliberate fault: {fault:?}"
        );
        true
    }
}
