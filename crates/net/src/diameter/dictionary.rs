//! The codes of applications, commands and AVPs, from RFC 6733, TS 29.109, TS 29.229 and TS 29.273.
//!
//! Each constant is named as its specification names it.

use std::iter;

use simgate_proto::diameter::{Avp, Kind};

/// The application between a CSCF and the HSS (TS 29.229).
pub const CX: u32 = 16_777_216;
/// The application between a NAF and the BSF (TS 29.109).
pub const ZN: u32 = 16_777_220;
/// The application between the BSF and the HSS (TS 29.109).
pub const ZH: u32 = 16_777_221;
/// The application between an AAA server and the HSS (TS 29.273).
pub const SWX: u32 = 16_777_265;
/// The messages that two peers exchange about their own connection.
pub const BASE_PROTOCOL: u32 = 0;
/// What a relay advertises. It stands for every application.
pub(super) const RELAY: u32 = u32::MAX;

/// The name of an application, for logs and metrics.
pub fn name(application: u32) -> &'static str {
    match application {
        CX => "Cx",
        ZN => "Zn",
        ZH => "Zh",
        SWX => "SWx",
        _ => "Diameter",
    }
}

/// The command of CER and CEA.
pub const CAPABILITIES_EXCHANGE: u32 = 257;
/// The command of DWR and DWA.
pub const DEVICE_WATCHDOG: u32 = 280;
pub(super) const DISCONNECT_PEER: u32 = 282;
/// The command of UAR and UAA, on Cx.
pub const USER_AUTHORIZATION: u32 = 300;
/// The command of MAR and MAA, which fetch vectors on Zh, Cx and SWx.
pub const MULTIMEDIA_AUTH: u32 = 303;
/// The command of BIR and BIA, which fetch a key on Zn.
pub const BOOTSTRAPPING_INFO: u32 = 310;

pub(super) const VENDOR_3GPP: u32 = 10_415;

/// An AVP of the IETF's, with the M flag.
const fn base(code: u32) -> Kind {
    Kind {
        code,
        vendor: 0,
        mandatory: true,
    }
}

/// An AVP of 3GPP's, with the M flag.
const fn tgpp(code: u32) -> Kind {
    Kind {
        code,
        vendor: VENDOR_3GPP,
        mandatory: true,
    }
}

/// The same AVP without the M flag.
const fn optional(kind: Kind) -> Kind {
    Kind {
        mandatory: false,
        ..kind
    }
}

/// The subscriber's private identity.
pub const USER_NAME: Kind = base(1);
/// An address of the sender, in a CER or a CEA.
pub const HOST_IP_ADDRESS: Kind = base(257);
pub(super) const AUTH_APPLICATION_ID: Kind = base(258);
pub(super) const ACCT_APPLICATION_ID: Kind = base(259);
pub(super) const VENDOR_SPECIFIC_APPLICATION_ID: Kind = base(260);
pub(super) const REDIRECT_HOST_USAGE: Kind = base(261);
pub(super) const REDIRECT_MAX_CACHE_TIME: Kind = base(262);
/// Names a request and its answer among all others.
pub const SESSION_ID: Kind = base(263);
/// The node that made the message.
pub const ORIGIN_HOST: Kind = base(264);
pub(super) const SUPPORTED_VENDOR_ID: Kind = base(265);
/// A vendor, by IANA's enterprise number.
pub const VENDOR_ID: Kind = base(266);
/// A result of the base protocol.
pub const RESULT_CODE: Kind = base(268);
/// The sender's software, in a CER or a CEA.
pub const PRODUCT_NAME: Kind = optional(base(269));
pub(super) const DISCONNECT_CAUSE: Kind = base(273);
pub(super) const AUTH_SESSION_STATE: Kind = base(277);
pub(super) const ORIGIN_STATE_ID: Kind = base(278);
pub(super) const FAILED_AVP: Kind = base(279);
pub(super) const ERROR_MESSAGE: Kind = optional(base(281));
pub(super) const ROUTE_RECORD: Kind = base(282);
/// The realm that a request is for.
pub const DESTINATION_REALM: Kind = base(283);
pub(super) const PROXY_INFO: Kind = base(284);
pub(super) const REDIRECT_HOST: Kind = base(292);
pub(super) const DESTINATION_HOST: Kind = base(293);
/// The realm of the node that made the message.
pub const ORIGIN_REALM: Kind = base(296);
pub(super) const EXPERIMENTAL_RESULT: Kind = base(297);
pub(super) const EXPERIMENTAL_RESULT_CODE: Kind = base(298);
pub(super) const INBAND_SECURITY_ID: Kind = base(299);

/// A GUSS, or the part of it that a NAF may see.
pub const GBA_USER_SEC_SETTINGS: Kind = tgpp(400);
/// The B-TID.
pub const TRANSACTION_IDENTIFIER: Kind = tgpp(401);
/// The NAF's name and the Ua security protocol.
pub const NAF_ID: Kind = tgpp(402);
/// A GSID whose settings the NAF asks for.
pub const GAA_SERVICE_IDENTIFIER: Kind = tgpp(403);
/// When a key ends.
pub const KEY_EXPIRY_TIME: Kind = tgpp(404);
/// Ks_NAF, or Ks_ext_NAF.
pub const ME_KEY_MATERIAL: Kind = tgpp(405);
/// Whether the NAF can use Ks_int_NAF.
pub const GBA_U_AWARENESS_INDICATOR: Kind = tgpp(407);
/// When the bootstrap took place.
pub const BOOTSTRAP_INFO_CREATION_TIME: Kind = tgpp(408);
/// The time of the GUSS that the BSF already has.
pub const GUSS_TIMESTAMP: Kind = optional(tgpp(409));
/// The kind of bootstrap that a key came from.
pub const GBA_TYPE: Kind = tgpp(410);
/// Ks_int_NAF.
pub const UICC_KEY_MATERIAL: Kind = tgpp(406);
/// Says that SHA-256 is used.
pub const SHA_256_INDICATION: Kind = tgpp(421);
/// The network that the subscriber is in.
pub const VISITED_NETWORK_IDENTIFIER: Kind = tgpp(600);
/// An IMPU.
pub const PUBLIC_IDENTITY: Kind = tgpp(601);
/// The SIP URI of the server that asks.
pub const SERVER_NAME: Kind = tgpp(602);
/// How many vectors are asked for, or given.
pub const SIP_NUMBER_AUTH_ITEMS: Kind = tgpp(607);
/// The kind of vector, such as [`DIGEST_AKA`].
pub const SIP_AUTHENTICATION_SCHEME: Kind = tgpp(608);
/// RAND and AUTN.
pub const SIP_AUTHENTICATE: Kind = tgpp(609);
/// XRES in an answer. In a request, RAND and AUTS.
pub const SIP_AUTHORIZATION: Kind = tgpp(610);
/// A group that holds one vector, or asks for one.
pub const SIP_AUTH_DATA_ITEM: Kind = tgpp(612);
/// CK.
pub const CONFIDENTIALITY_KEY: Kind = tgpp(625);
/// IK.
pub const INTEGRITY_KEY: Kind = tgpp(626);
/// A group that holds the credentials for SIP Digest.
pub const SIP_DIGEST_AUTHENTICATE: Kind = optional(tgpp(635));
/// Digest's `realm`.
pub const DIGEST_REALM: Kind = base(104);
/// Digest's `qop`.
pub const DIGEST_QOP: Kind = base(110);
/// Digest's `algorithm`.
pub const DIGEST_ALGORITHM: Kind = base(111);
/// Digest's H(A1), in hex.
pub const DIGEST_HA1: Kind = base(121);
/// The kind of access network, on SWx.
pub const RAT_TYPE: Kind = optional(tgpp(1032));

/// The scheme for a password.
pub const SIP_DIGEST: &str = "SIP Digest";
/// The scheme for an AKA vector.
pub const DIGEST_AKA: &str = "Digest-AKAv1-MD5";

/// In place of a GUSS that the BSF already has (TS 29.109 4.2).
pub const GUSS_UNCHANGED: &str = "GUSS TIMESTAMP EQUAL";

/// What any request of ours may carry.
pub(super) const COMMON: [Kind; 11] = [
    SESSION_ID,
    AUTH_APPLICATION_ID,
    VENDOR_SPECIFIC_APPLICATION_ID,
    AUTH_SESSION_STATE,
    ORIGIN_HOST,
    ORIGIN_REALM,
    ORIGIN_STATE_ID,
    DESTINATION_HOST,
    DESTINATION_REALM,
    PROXY_INFO,
    ROUTE_RECORD,
];

/// The AVP that names one of 3GPP's applications.
pub fn application_id(application: u32) -> Avp {
    VENDOR_SPECIFIC_APPLICATION_ID.group(&[
        VENDOR_ID.number(VENDOR_3GPP),
        AUTH_APPLICATION_ID.number(application),
    ])
}

/// The AVPs that open each message of an application, after Session-Id. Only Zn has no
/// Auth-Session-State.
pub(super) fn preamble(application: u32) -> impl Iterator<Item = Avp> {
    const NO_STATE_MAINTAINED: u32 = 1;

    let session_state = (application != ZN).then(|| AUTH_SESSION_STATE.number(NO_STATE_MAINTAINED));
    iter::once(application_id(application)).chain(session_state)
}
