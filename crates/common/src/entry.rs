//! What an operator, or a file of theirs, says about one subscriber.

use simgate_proto::{
    aka::{Amf, GbaUHash, Sqn},
    identity::{Impi, Imsi, Msisdn},
};

use crate::credential::Credential;

/// A subscriber as given to `add` or `import`. What is left out keeps its stored value.
pub struct Entry {
    pub imsi: Imsi,
    pub keys: Option<Credential>,
    /// Makes the card a GBA_U one, whatever its GUSS says.
    pub gba_u: Option<GbaUHash>,
    pub impi: Option<Impi>,
    pub msisdn: Option<Msisdn>,
    pub amf: Option<Amf>,
    pub sqn: Option<Sqn>,
}
