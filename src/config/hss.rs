//! `[hss]`: the home network, and the built-in HSS.

use serde::Deserialize;
use simgate_proto::{
    ParseError,
    aka::IndBits,
    identity::{Fqdn, Plmn},
};
use toml::Spanned;

use super::{
    template::IdentityTemplate,
    values::{ind_bits, parsed_list},
};

/// The `[hss]` table.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Hss {
    /// The home network's mobile country code.
    pub(super) mcc: Spanned<String>,
    /// Its mobile network code, whose length says how IMPIs are derived from IMSIs.
    pub(super) mnc: Spanned<String>,
    /// The length of IND in the cards' SQN.
    #[serde(default, deserialize_with = "ind_bits")]
    pub ind_bits: IndBits,
    /// One fixed IND, to keep clear of another HSS that serves the same cards.
    pub ind: Option<u16>,
    /// The templates for the public identities of the default USS.
    #[serde(
        default = "IdentityTemplate::defaults",
        deserialize_with = "parsed_list"
    )]
    pub identities: Vec<IdentityTemplate>,
    /// The Diameter hosts that may ask for vectors over Zh. `Config::zh_clients` has the default.
    #[serde(default, deserialize_with = "parsed_list")]
    pub(super) bsfs: Vec<Fqdn>,
    /// If there are any, each subscriber without a USS for the portal gets one with these flags.
    #[serde(default)]
    pub portal_flags: Vec<u32>,
}

impl Hss {
    /// The home network. This cannot fail once the file has been validated.
    pub(crate) fn plmn(&self) -> Result<Plmn, ParseError> {
        Plmn::new(self.mcc.get_ref(), self.mnc.get_ref())
    }
}
