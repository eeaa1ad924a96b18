//! Tells why a handset does not get through Ub.

use simgate_proto::identity::Impi;

use crate::observe::{Attempt, Diagnosis, PasswordForm, Recorder};

/// One may be lost on the way, and another may cross a second application's.
const UNANSWERED: u32 = 3;
/// One is normal for a new card.
const RESYNCHRONISATIONS: u32 = 2;

fn wrong_realm(sent: &str, offered: &str) -> Diagnosis {
    let sent: String = sent.chars().take(100).collect();
    Diagnosis::new(
        "realm",
        format!(
            "the handset names the realm \"{sent}\", but the challenge has {offered}; add that name to bsf.names"
        ),
    )
}

/// For a user name that is no IMPI.
pub(super) fn user_name(recorder: &Recorder, username: &str) -> Option<Diagnosis> {
    let text = "the handset gives its bare IMSI as the user name, where the IMPI belongs; set the IMPI in its carrier profile";
    let is_imsi = username.parse::<simgate_proto::identity::Imsi>().is_ok();
    (is_imsi && recorder.may_diagnose(username)).then(|| Diagnosis::new("imsi-for-impi", text))
}

/// For a new challenge, given how many in a row have had no answer, and how many AUTS have come lately.
pub(super) fn history(
    recorder: &Recorder,
    impi: &Impi,
    unanswered: u32,
    resynchronisations: u32,
    [sent, offered]: [&str; 2],
) -> Option<Diagnosis> {
    let found = match () {
        () if resynchronisations >= RESYNCHRONISATIONS => Diagnosis::new(
            "repeated-resynchronisation",
            "the card keeps refusing our sequence numbers; check that hss.ind_bits is the card's, and if another HSS \
             serves it too, take vectors from there (bsf.vectors) or keep to an IND of our own (hss.ind)",
        ),
        // Qualcomm modems drop a challenge for another realm than they named.
        () if unanswered >= UNANSWERED && !sent.is_empty() && sent != offered => {
            wrong_realm(sent, offered)
        }
        () if unanswered >= UNANSWERED => Diagnosis::unanswered(),
        () => return None,
    };
    recorder.may_diagnose(impi.as_str()).then_some(found)
}

/// `realm` is the one that we sent.
pub(super) fn answer(
    recorder: &Recorder,
    impi: &Impi,
    attempt: &Attempt<'_>,
    realm: &str,
    password: &[u8],
) -> Option<Diagnosis> {
    if !recorder.may_diagnose(impi.as_str()) {
        return None;
    }
    let (username, sent) = (&*attempt.credentials.username, &*attempt.credentials.realm);
    let bare = impi.as_str().split('@').next().unwrap_or_default();
    let hashed = [realm, impi.domain()]
        .into_iter()
        .find(|other| *other != sent && attempt.fits_as(username, other, password));
    let found = if sent != realm {
        wrong_realm(sent, realm)
    } else if let Some(other) = hashed {
        Diagnosis::new(
            "realm",
            format!(
                "the handset names the realm {sent} but hashed {other}; have it open with that realm"
            ),
        )
    } else if attempt.fits(password) {
        return None;
    } else if let Some(form) = attempt.form_of(password) {
        let name = if form == PasswordForm::Hex {
            "res-as-hex"
        } else {
            "res-as-base64"
        };
        Diagnosis::new(
            name,
            format!(
                "the handset used RES in {form}, where its raw octets belong; no setting allows that, so the client must change"
            ),
        )
    } else if attempt.fits_as(bare, realm, password) {
        Diagnosis::new(
            "imsi-for-impi",
            "the handset hashed its bare IMSI in place of the IMPI; no setting allows that, so the client must change",
        )
    } else if password
        .split_last()
        .is_some_and(|(last, rest)| attempt.fits(&[rest, &[last ^ 1]].concat()))
    {
        Diagnosis::new(
            "key-type",
            "RES differs in the bit that GBA_U flips, so the handset and the BSF disagree on GBA_U; check the subscriber's gba_u",
        )
    } else {
        let unknown = || {
            Diagnosis::new(
                "unknown",
                "no known mistake fits; the card's RES may have another length or algorithm than the HSS's",
            )
        };
        attempt
            .body_mistake(password, "bsf.qop")
            .unwrap_or_else(unknown)
    };
    Some(found)
}
