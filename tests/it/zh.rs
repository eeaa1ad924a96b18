//! Vectors over Zh, Cx and SWx.

use std::sync::{Arc, Mutex};

use crate::support::{diameter::*, handset::ub, *};

fn bsf_on(vectors: &str, hss: &Server) -> Lab {
    let lab = Lab::new()
        .without("hss")
        .with(&format!("bsf.vectors = '{vectors}'"))
        .diameter("bsf", &[hss.entry()]);
    lab.run(&format!("subscriber remove {}", lab.card.imsi))
        .ok();
    lab.app("service = 2\nassert = 'public'")
}

fn asserted(lab: &Lab, run: &Run) -> Option<String> {
    (lab.fetch(run).status() == 200)
        .then(|| lab.application.last().header(ASSERTED).unwrap().into())
}

#[test]
pub fn the_guss_is_kept_by_its_timestamp_over_a_restart_and_dropped_when_none_comes() {
    let guss = "<guss><Extension><timestamp>2030-01-01T00:00:00Z</timestamp></Extension>\
                <ussList><uss id='2'><uids><uid>tel:+7</uid></uids></uss></ussList></guss>";
    let settings = Arc::new(Mutex::new(avp(400, guss)));
    let sent = settings.clone();
    let hss = Server::hss(ZH, move |_| sent.lock().unwrap().clone());
    let lab = bsf_on("zh", &hss).join(1);
    let run = lab.bootstrap();
    let tel = Some("\"tel:+7\"".to_owned());
    *settings.lock().unwrap() = avp(400, "GUSS TIMESTAMP EQUAL");
    let lab = lab.join(1);
    assert_eq!(
        [asserted(&lab, &run), asserted(&lab, &lab.bootstrap())],
        [tel.clone(), tel]
    );
    let stamps: Vec<_> = hss
        .seen(303)
        .iter()
        .map(|request| {
            (
                request.get(409).map(hex::encode),
                request.get(612).is_some(),
            )
        })
        .collect();
    assert_eq!(stamps, [(None, false), (Some("f4865700".into()), false)]);

    *settings.lock().unwrap() = avp(400, "<guss>");
    assert_eq!(lab.card.hello(lab.ub()).status(), 503);
    settings.lock().unwrap().clear();
    assert_eq!(
        [asserted(&lab, &lab.bootstrap()), asserted(&lab, &run)],
        [None, None]
    );
    let lab = lab.with("bsf.default_uss = true").join(1);
    assert_eq!(
        asserted(&lab, &run),
        Some(format!("\"sip:{}\"", lab.card.impi))
    );
}

#[test]
fn a_res_of_any_legal_length_works_and_a_broken_vector_or_a_silent_hss_gives_503() {
    let hss = Server::start("hss", ZH, |request, peer| {
        let length: usize = request.text(1).split('@').next()?.parse().ok()?;
        let challenge: [u8; 32] = rand::random();
        let item = [
            avp(609, challenge),
            avp(610, vec![0; length]),
            avp(625, [1; 16]),
            avp(626, [2; 16]),
        ]
        .concat();
        // A stray, and an answer that has the right hop-by-hop id alone.
        for index in [0, 7] {
            let mut stray = request.answer(experimental(5401));
            stray.ids[index] ^= 0x80;
            peer.send(&stray);
        }
        Some([number(268, 2001), avp(612, item)].concat())
    });
    let lab = bsf_on("zh", &hss).with("diameter.timeout = '1s'").join(1);
    let hello = |user: &str| {
        Card {
            impi: format!("{user}@example.org"),
            ..lab.card.clone()
        }
        .hello(lab.ub())
    };
    for length in [4, 7, 16] {
        let mut login = Login::new(
            &format!("{length}@example.org"),
            &vec![0; length],
            &hello(&length.to_string()),
        );
        assert_eq!(ub(lab.ub(), &login.header("GET", "/", "")).status(), 200);
    }
    assert_eq!(
        ["3", "17", "silent"].map(|user| hello(user).status()),
        [503; 3]
    );
    let down = lab.diameter("bsf", &[dialled("hss", "tcp", 1)]).start();
    assert!(down.card.hello(down.ub()).status() == 503 && !down.is_ready());
}

#[test]
pub fn cx_reuses_the_server_name_that_the_hss_has_and_else_the_configured_one() {
    let registered = |request: &Frame| {
        if request.text(1) == Card::numbered(1).impi {
            avp(602, "sip:real.example.org")
        } else {
            Vec::new()
        }
    };
    let hss = Server::hss(CX, registered);
    let lab = bsf_on("cx", &hss)
        .with("bsf.server_name = 'sip:ours.example.org'")
        .join(1);
    [1, 2]
        .into_iter()
        .for_each(|number| drop(Card::numbered(number).bootstrap(lab.ub())));
    let queries = hss.seen(300);
    let requests = hss.seen(303);
    assert_eq!(
        requests
            .iter()
            .map(|request| request.text(602))
            .collect::<Vec<_>>(),
        ["sip:real.example.org", "sip:ours.example.org"]
    );
    assert!(
        [&queries[0], &requests[0]]
            .iter()
            .all(|request| request.text(601) == format!("sip:{}", lab.card.impi))
    );
}

#[test]
pub fn cx_and_swx_are_asked_only_about_exact_identities_and_profiles_come_from_the_store() {
    for (vectors, application) in [("cx", CX), ("swx", SWX)] {
        let hss = Server::hss(application, |_| Vec::new());
        let lab = bsf_on(vectors, &hss).join(1);
        let Card { imsi, impi, .. } = &lab.card;
        for chosen in [
            format!("{imsi}@example.org"),
            impi.replace('@', "x@"),
            impi.to_uppercase(),
            impi.clone() + ".",
            impi.replace(imsi, &lab.card.msisdn),
        ] {
            assert_eq!(
                Card {
                    impi: chosen,
                    ..lab.card.clone()
                }
                .hello(lab.ub())
                .status(),
                403
            );
        }
        assert!(hss.seen(300).is_empty() && hss.seen(303).is_empty());
        assert_eq!(
            asserted(&lab, &lab.bootstrap()),
            Some(format!("\"sip:{impi}\""))
        );
        assert_eq!(
            hss.seen(303)[0].text(1),
            if application == CX { impi } else { imsi }
        );

        lab.feed(
            "subscriber import --profiles-only -",
            &format!("imsi,k,opc,msisdn\n{}", lab.card.row()),
        )
        .ok();
        assert_has(
            &lab.run(&format!("subscriber show {imsi}")).ok(),
            "Algorithm  none",
        );
        assert_has(&asserted(&lab, &lab.bootstrap()).unwrap(), &lab.card.tel());
        lab.feed(
            "subscriber import --profiles-only -",
            &format!("imsi,impi\n{imsi},isim@example.org"),
        )
        .ok();
        let lab = lab.guss("<ussList/>");
        assert_eq!(
            asserted(&lab, &lab.bootstrap()),
            None,
            "the USIM's IMPI must not escape the stored GUSS"
        );
    }
}

#[test]
pub fn our_hss_answers_listed_bsfs_alone() {
    let peers = [accepted("bsf"), accepted("naf")];
    let lab = Lab::new()
        .with("hss.bsfs = ['bsf.example.org']")
        .diameter("hss", &peers)
        .guss("<ussList/>")
        .start();
    let mut bsf = Peer::open(&lab, "bsf", ZH);
    let user = avp(1, &lab.card.impi);
    let mut ask = |content: &[Vec<u8>]| bsf.ask(&Frame::session(303, ZH, "bsf", content));
    let answer = ask(std::slice::from_ref(&user));
    assert_eq!(
        [608, 609, 610, 625, 626].map(|code| find(answer.get(612).unwrap(), code).unwrap().len()),
        [16, 32, 8, 16, 16]
    );
    let stamp = simgate::proto::guss::Guss::parse(answer.text(400))
        .unwrap()
        .timestamp
        .unwrap()
        .seconds()
        + 2_208_988_800;
    let holding = [user.clone(), number(409, stamp as u32)];
    assert_eq!(ask(&holding).text(400), "GUSS TIMESTAMP EQUAL");
    let lab = lab.guss("<ussList><uss id='5'/></ussList>");
    assert_has(ask(&holding).text(400), "<uss id=\"5\"");

    assert_eq!(ask(&[avp(1, "nobody@example.org")]).result(), 5401);
    assert_eq!(
        ask(&[user.clone(), avp(612, avp(608, "SIP Digest"))]).result(),
        5006
    );
    assert_eq!(
        ask(&[user.clone(), avp(612, avp(610, [0; 30]))]).result(),
        4001
    );
    assert_eq!(
        Peer::open(&lab, "naf", ZH)
            .ask(&Frame::session(303, ZH, "naf", &[user]))
            .result(),
        5402
    );
}
