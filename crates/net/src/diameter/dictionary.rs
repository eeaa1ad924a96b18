//! Codes from RFC 6733, TS 29.109, TS 29.229 and TS 29.273.

use simgate_proto::diameter::{Avp, Kind};

pub const CX: u32 = 16_777_216;
pub const ZN: u32 = 16_777_220;
pub const ZH: u32 = 16_777_221;
pub const SWX: u32 = 16_777_265;
pub(super) const RELAY: u32 = u32::MAX;

pub fn name(application: u32) -> &'static str {
    match application {
        CX => "Cx",
        ZN => "Zn",
        ZH => "Zh",
        SWX => "SWx",
        _ => "Diameter",
    }
}

pub const CAPABILITIES_EXCHANGE: u32 = 257;
pub const DEVICE_WATCHDOG: u32 = 280;
pub(super) const DISCONNECT_PEER: u32 = 282;
pub const USER_AUTHORIZATION: u32 = 300;
pub const MULTIMEDIA_AUTH: u32 = 303;
pub const BOOTSTRAPPING_INFO: u32 = 310;

pub(super) const VENDOR_3GPP: u32 = 10_415;

const fn base(code: u32) -> Kind {
    Kind {
        code,
        vendor: 0,
        mandatory: true,
    }
}

const fn tgpp(code: u32) -> Kind {
    Kind {
        code,
        vendor: VENDOR_3GPP,
        mandatory: true,
    }
}

const fn optional(kind: Kind) -> Kind {
    Kind {
        mandatory: false,
        ..kind
    }
}

pub const USER_NAME: Kind = base(1);
pub const HOST_IP_ADDRESS: Kind = base(257);
pub(super) const AUTH_APPLICATION_ID: Kind = base(258);
pub(super) const ACCT_APPLICATION_ID: Kind = base(259);
pub(super) const VENDOR_SPECIFIC_APPLICATION_ID: Kind = base(260);
pub(super) const REDIRECT_HOST_USAGE: Kind = base(261);
pub(super) const REDIRECT_MAX_CACHE_TIME: Kind = base(262);
pub const SESSION_ID: Kind = base(263);
pub const ORIGIN_HOST: Kind = base(264);
pub(super) const SUPPORTED_VENDOR_ID: Kind = base(265);
pub const VENDOR_ID: Kind = base(266);
pub const RESULT_CODE: Kind = base(268);
pub const PRODUCT_NAME: Kind = optional(base(269));
pub(super) const DISCONNECT_CAUSE: Kind = base(273);
pub(super) const AUTH_SESSION_STATE: Kind = base(277);
pub(super) const ORIGIN_STATE_ID: Kind = base(278);
pub(super) const FAILED_AVP: Kind = base(279);
pub(super) const ERROR_MESSAGE: Kind = optional(base(281));
pub(super) const ROUTE_RECORD: Kind = base(282);
pub const DESTINATION_REALM: Kind = base(283);
pub(super) const PROXY_INFO: Kind = base(284);
pub(super) const REDIRECT_HOST: Kind = base(292);
pub(super) const DESTINATION_HOST: Kind = base(293);
pub const ORIGIN_REALM: Kind = base(296);
pub(super) const EXPERIMENTAL_RESULT: Kind = base(297);
pub(super) const EXPERIMENTAL_RESULT_CODE: Kind = base(298);
pub(super) const INBAND_SECURITY_ID: Kind = base(299);

pub const GBA_USER_SEC_SETTINGS: Kind = tgpp(400);
pub const TRANSACTION_IDENTIFIER: Kind = tgpp(401);
pub const NAF_ID: Kind = tgpp(402);
pub const GAA_SERVICE_IDENTIFIER: Kind = tgpp(403);
pub const KEY_EXPIRY_TIME: Kind = tgpp(404);
pub const ME_KEY_MATERIAL: Kind = tgpp(405);
pub const GBA_U_AWARENESS_INDICATOR: Kind = tgpp(407);
pub const BOOTSTRAP_INFO_CREATION_TIME: Kind = tgpp(408);
pub const GUSS_TIMESTAMP: Kind = optional(tgpp(409));
pub const GBA_TYPE: Kind = tgpp(410);
pub const UICC_KEY_MATERIAL: Kind = tgpp(406);
pub const SHA_256_INDICATION: Kind = tgpp(421);
pub const VISITED_NETWORK_IDENTIFIER: Kind = tgpp(600);
pub const PUBLIC_IDENTITY: Kind = tgpp(601);
pub const SERVER_NAME: Kind = tgpp(602);
pub const SIP_NUMBER_AUTH_ITEMS: Kind = tgpp(607);
pub const SIP_AUTHENTICATION_SCHEME: Kind = tgpp(608);
pub const SIP_AUTHENTICATE: Kind = tgpp(609);
pub const SIP_AUTHORIZATION: Kind = tgpp(610);
pub const SIP_AUTH_DATA_ITEM: Kind = tgpp(612);
pub const CONFIDENTIALITY_KEY: Kind = tgpp(625);
pub const INTEGRITY_KEY: Kind = tgpp(626);
pub const SIP_DIGEST_AUTHENTICATE: Kind = optional(tgpp(635));
pub const DIGEST_REALM: Kind = base(104);
pub const DIGEST_QOP: Kind = base(110);
pub const DIGEST_ALGORITHM: Kind = base(111);
pub const DIGEST_HA1: Kind = base(121);
pub const RAT_TYPE: Kind = optional(tgpp(1032));

pub const SIP_DIGEST: &str = "SIP Digest";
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

pub fn application_id(application: u32) -> Avp {
    VENDOR_SPECIFIC_APPLICATION_ID.group(&[
        VENDOR_ID.number(VENDOR_3GPP),
        AUTH_APPLICATION_ID.number(application),
    ])
}

/// The AVPs that open each message of an application, after Session-Id. Only Zn has no Auth-Session-State.
pub(super) fn preamble(application: u32) -> impl Iterator<Item = Avp> {
    [application_id(application)]
        .into_iter()
        .chain((application != ZN).then(|| AUTH_SESSION_STATE.number(1)))
}
