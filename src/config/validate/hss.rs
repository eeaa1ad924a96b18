//! The rules for `[hss]`.

use simgate_proto::identity::Plmn;
use toml::Spanned;

use super::violation::{FileOffset, Violation};
use crate::config::hss::Hss;

/// Goes with the MCC while that is tried alone, so that an error names the right key's line.
const VALID_MNC: &str = "01";

pub(super) fn validate(table: &Spanned<Hss>) -> Result<(), Violation> {
    let hss = table.get_ref();
    if let Err(error) = Plmn::new(hss.mcc.get_ref(), VALID_MNC) {
        return Err(FileOffset::of(&hss.mcc).violation(error));
    }
    if let Err(error) = hss.plmn() {
        return Err(FileOffset::of(&hss.mnc).violation(error));
    }
    let ind_fits = hss.ind.is_none_or(|ind| ind < hss.ind_bits.slots());
    FileOffset::of(table).require(ind_fits, "`ind` does not fit in `ind_bits`")
}
