//! The fields that a file can give for a subscriber.

use serde::Serialize;

/// A field of a subscriber, under whatever title or in whatever position a file has it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::EnumCount, Serialize)]
#[strum(serialize_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub enum Column {
    /// The IMSI, which every row must have.
    Imsi,
    /// The private identity, where it is not derived from the IMSI.
    Impi,
    /// The telephone number.
    Msisdn,
    /// The mobile network code. It is read only for its length, on which the IMPI depends.
    Mnc,
    /// The authentication management field.
    Amf,
    /// The last sequence number used.
    Sqn,
    /// The hash with which the card does GBA_U.
    GbaU,
    /// Whether the subscriber is shut out.
    Barred,
    /// The GBA user security settings, as XML.
    Guss,
    /// The authentication algorithm. Without it, Milenage is meant.
    Algorithm,
    /// The subscriber's key.
    K,
    /// Milenage's OPc.
    Opc,
    /// Milenage's OP, from which OPc is derived.
    Op,
    /// Says which of the two [`Self::OpOrOpc`] holds.
    OpType,
    /// Either OP or OPc, as srsRAN has it.
    OpOrOpc,
    /// TUAK's TOPc.
    Topc,
    /// TUAK's TOP, from which TOPc is derived.
    Top,
    /// The length of TUAK's RES.
    ResBits,
    /// The number of TUAK's Keccak iterations.
    Iterations,
    /// The password for SIP Digest.
    Password,
    /// SIP Digest's H(A1), in place of the password.
    Ha1,
}

impl Column {
    /// Whether the column holds a card's key, to which a transport key can apply.
    pub(crate) fn is_key(self) -> bool {
        matches!(
            self,
            Self::K | Self::Opc | Self::Op | Self::OpOrOpc | Self::Topc | Self::Top
        )
    }

    /// Whether the column holds a card's key or a secret of SIP Digest.
    pub(crate) fn is_secret(self) -> bool {
        self.is_key() || matches!(self, Self::Password | Self::Ha1)
    }

    /// Whether the column holds a secret, or says how one is used.
    pub(crate) fn is_credential(self) -> bool {
        self.is_secret()
            || matches!(
                self,
                Self::Algorithm | Self::OpType | Self::ResBits | Self::Iterations
            )
    }
}

/// The base in which the numbers of [`Column::Sqn`] are written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum SqnBase {
    /// Base 10.
    Decimal,
    /// Base 16.
    Hex,
}
