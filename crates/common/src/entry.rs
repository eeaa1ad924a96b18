//! What an operator, or a file of theirs, says about one subscriber.

use simgate_proto::{
    aka::{Amf, GbaUHash, Sqn},
    identity::{Impi, Imsi, Msisdn},
};

use crate::credential::Credential;

/// A subscriber as given to `add` or `import`. What is left out keeps its stored value.
pub struct Entry {
    /// Identifies the subscriber.
    pub imsi: Imsi,
    /// The secret with which the subscriber bootstraps.
    pub keys: Option<Credential>,
    /// Makes the card a GBA_U one, whatever its GUSS says.
    pub gba_u: Option<GbaUHash>,
    /// The private identity.
    pub impi: Option<Impi>,
    /// The telephone number.
    pub msisdn: Option<Msisdn>,
    /// The authentication management field for the subscriber's challenges.
    pub amf: Option<Amf>,
    /// The sequence number that the card has reached.
    pub sqn: Option<Sqn>,
}
