//! Subscribers whose vectors, and perhaps whose GUSS, come from another HSS.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering},
};

use super::*;
use crate::support::diameter::*;

const INTERFACES: [(&str, u32); 3] = [("zh", ZH), ("cx", CX), ("swx", SWX)];

/// The number for XCAP and for the portal.
fn guss_over_zh(number: &str) -> Vec<u8> {
    let uids = format!("<uids><uid>tel:+{number}</uid></uids>");
    avp(
        400,
        format!(
            "<guss><ussList><uss id='2'>{uids}</uss><uss id='1'>{uids}<flags><flag>1</flag></flags></uss></ussList></guss>"
        ),
    )
}

fn live_keys(lab: &Lab) -> usize {
    lab.api("GET", "keys", "")["items"]
        .as_array()
        .unwrap()
        .len()
}

#[test]
fn no_key_comes_back_when_a_bar_is_lifted_or_a_barred_profile_is_removed() {
    for (vectors, application) in INTERFACES {
        let hss = Server::hss(application, |_| Vec::new());
        let lab = Lab::new()
            .with(&format!("bsf.vectors = '{vectors}'"))
            .diameter("bsf", &[hss.entry()])
            .join(1);
        for lifting in ["unbar", "remove"] {
            // The key is from before the subscriber had a profile here.
            let card = Card::numbered(if lifting == "unbar" { 2 } else { 3 });
            let before = live_keys(&lab);
            let run = card.bootstrap(lab.ub());
            assert_eq!(
                (lab.fetch(&run).status(), live_keys(&lab)),
                (200, before + 1)
            );
            lab.feed(
                "subscriber import --profiles-only -",
                &format!("imsi,barred\n{},yes", card.imsi),
            )
            .ok();
            lab.run(&format!("subscriber {lifting} {}", card.imsi)).ok();
            assert!(lab.is_ready());
            assert_eq!(
                (lab.fetch(&run).status(), live_keys(&lab)),
                (401, before),
                "{vectors} {lifting}"
            );
            assert_eq!(lab.fetch(&card.bootstrap(lab.ub())).status(), 200);
        }
    }
}

#[test]
fn a_bar_holds_for_every_name_that_the_card_has_at_the_hss() {
    let hss = Server::hss(ZH, |_| guss_over_zh("491"));
    let lab = on_other_hss("zh", &hss).join(1);
    let usim = lab.card.clone();
    let isim = Card {
        impi: format!("{}@isim.example.org", usim.imsi),
        ..usim.clone()
    };
    let respelled = Card {
        impi: isim.impi.replace("isim", "ISIM"),
        ..usim.clone()
    };
    lab.add(&usim, &format!("--replace --impi {}", isim.impi))
        .ok();
    let cards = [usim, isim, respelled];
    let runs = cards.each_ref().map(|card| card.bootstrap(lab.ub()));
    let certificates = runs.each_ref().map(|run| lab.enrol_with(run, "client", ""));
    assert!(runs.iter().all(|run| lab.key_opens(run, "491")));

    assert_has(
        &lab.run(&format!("subscriber bar {}", lab.card.imsi)).ok(),
        "certificates revoked: 3",
    );
    assert_eq!(
        cards.each_ref().map(|card| card.hello(lab.ub()).status()),
        [403; 3]
    );
    lab.run(&format!("subscriber unbar {}", lab.card.imsi)).ok();
    assert!(lab.is_ready());
    assert_eq!(runs.map(|run| lab.key_opens(&run, "491")), [false; 3]);
    assert_eq!(
        certificates.map(|certificate| lab.has_on_crl(&certificate)),
        [true; 3]
    );
}

#[test]
fn a_number_that_the_hss_takes_away_is_taken_from_certificates_too() {
    let number = Arc::new(Mutex::new("491"));
    let sent = number.clone();
    let hss = Server::hss(ZH, move |_| guss_over_zh(&sent.lock().unwrap()));
    let lab = on_other_hss("zh", &hss).join(1);
    let run = lab.bootstrap();
    let by_number = lab.enrol_with(&run, "number", "");
    let by_impi = lab.enrol_with(&run, "impi", &lab.card.impi);
    let respelled = Card {
        impi: lab.card.impi.replace("ims", "IMS"),
        ..lab.card.clone()
    };
    let by_respelled = lab.enrol_with(&respelled.bootstrap(lab.ub()), "respelled", "");

    // The store has another number for this card, but on Zh the HSS decides.
    let lab = lab.join(1);
    assert!(lab.certificate_opens("number", "491") && lab.certificate_opens("impi", "491"));

    *number.lock().unwrap() = "492";
    lab.bootstrap();
    assert_eq!(
        [by_number, by_respelled, by_impi].map(|certificate| lab.has_on_crl(&certificate)),
        [true, true, false]
    );
    assert!(
        !lab.certificate_opens("impi", "491")
            && !lab.key_opens(&run, "491")
            && lab.key_opens(&run, "492")
    );
}

/// An earlier release made each of these two changes, and revoked nothing.
#[test]
fn a_start_on_zh_revokes_by_what_the_hss_last_said() {
    for (file, change, sends_guss) in [
        (
            "state.db",
            "UPDATE remote SET guss = replace(guss, '491', '492')",
            true,
        ),
        (
            "subscribers.db",
            "UPDATE subscriber SET msisdn = '492'",
            false,
        ),
    ] {
        let hss = Server::hss(ZH, move |_| {
            if sends_guss {
                guss_over_zh("491")
            } else {
                Vec::new()
            }
        });
        let lab = on_other_hss("zh", &hss)
            .with("bsf.default_uss = true")
            .join(1);
        let certificate = lab.enrol("client");
        let lab = lab.join(1);
        assert!(!lab.has_on_crl(&certificate));
        rusqlite::Connection::open(lab.path("data").join(file))
            .unwrap()
            .execute(change, [])
            .unwrap();
        assert!(lab.join(1).has_on_crl(&certificate), "{change}");
    }
}

#[test]
fn a_subscriber_whom_the_hss_no_longer_knows_loses_keys_and_certificates() {
    for (vectors, application) in INTERFACES {
        let is_gone = Arc::new(AtomicBool::new(false));
        let forgets = is_gone.clone();
        let knows = move |name: &str| !forgets.load(Ordering::SeqCst) && !name.contains("IMS");
        let hss = Server::selective_hss(application, knows, |_| Vec::new());
        let lab = on_other_hss(vectors, &hss)
            .with(if application == ZH {
                "bsf.default_uss = true"
            } else {
                ""
            })
            .join(1);
        let run = lab.bootstrap();
        let certificate = lab.enrol_with(&run, "client", "");

        // Anyone can ask about a spelling that the HSS does not know.
        let respelled = Card {
            impi: lab.card.impi.replace("ims", "IMS"),
            ..lab.card.clone()
        };
        assert_eq!(respelled.hello(lab.ub()).status(), 403);
        assert!(
            lab.key_opens(&run, &lab.card.msisdn) && !lab.has_on_crl(&certificate),
            "{vectors}"
        );

        is_gone.store(true, Ordering::SeqCst);
        assert_eq!(lab.card.hello(lab.ub()).status(), 403);
        assert!(
            !lab.key_opens(&run, &lab.card.msisdn) && lab.has_on_crl(&certificate),
            "{vectors}"
        );
    }
}
