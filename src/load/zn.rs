//! Asks the BSF for a handset's key as a NAF would (TS 29.109 5.2), and compares it with the
//! handset's own.

use anyhow::{Result, ensure};
use simgate_proto::{
    diameter::Avps,
    identity::{NafId, UaProtocol},
    kdf::KeyType,
};

use super::{handset::Handset, plan::ZnPlan, sims::SimSet, transport::diameter::ZnConnection};
use crate::source::{keys::KeyRequest, zn};

/// Only the key is read from the answer. Parsing the user's security settings too, as a NAF must,
/// would spend the generator's time on what it cannot check.
pub(super) async fn check_key(
    connection: &ZnConnection,
    plan: &ZnPlan,
    sims: &SimSet,
    handset: &Handset,
) -> Result<()> {
    let key = handset.key()?;
    let request = KeyRequest {
        btid: key.btid.clone(),
        naf: NafId {
            fqdn: plan.naf_name.clone(),
            protocol: UaProtocol::HTTP_DIGEST,
        },
        service: plan.service.clone(),
        wants_uicc_key: key.key_type == KeyType::Uicc,
    };
    let answer = connection.ask(zn::encode_request(&request)).await?;

    let given = answer.required(zn::key_avp(key.key_type))?;
    let own = handset.naf_key(sims, &request.naf)?;
    ensure!(
        given.octets() == own.expose(),
        "the BSF's key is not the handset's"
    );
    Ok(())
}
