//! Keys over Zn.

use crate::support::{diameter::*, *};

const TWO_SERVICES: &str = "<bsfInfo><lifeTime>600</lifeTime></bsfInfo><ussList>\
    <uss id='2'><uids><uid>tel:+1</uid></uids></uss><uss id='2' nafGroup='A'><uids><uid>tel:+2</uid></uids></uss>\
    <uss id='3'><uids><uid>tel:+3</uid></uids></uss></ussList>";

#[test]
pub fn a_naf_gets_what_its_policy_allows_and_nothing_more() {
    let lab = Lab::new()
        .guss(TWO_SERVICES)
        .diameter("bsf", &[accepted("naf"), accepted("other")]);
    let lab = lab.naf_policy("services = [2, 4]\ngroup = 'A'").start();
    let run = lab.bootstrap();
    let mut naf = Peer::open(&lab, "naf", ZN);
    let answer = naf.ask(&Frame::bir(
        "naf",
        &run.btid,
        &[avp(403, "2"), avp(403, "4"), number(407, 1)],
    ));
    assert_eq!(
        [1, 405, 406].map(|code| answer.get(code)),
        [None, Some(&run.key(XCAP, [1, 0, 0, 0, 2])[..]), None]
    );
    assert_has(
        answer.text(400),
        "<uss id=\"2\" type=\"2\"><uids><uid>tel:+2</uid>",
    );
    assert!(
        ["tel:+1", "tel:+3", "bsfInfo", "nafGroup"]
            .iter()
            .all(|text| !answer.text(400).contains(text))
    );
    let [expiry, creation] =
        [404, 408].map(|code| u32::from_be_bytes(answer.get(code).unwrap().try_into().unwrap()));
    assert_eq!(expiry - creation, 600);

    let mut for_naf_id = |host: &str, protocol: [u8; 5]| {
        naf.ask(&Frame::session(
            310,
            ZN,
            "naf",
            &[
                avp(401, &run.btid),
                avp(402, [host.as_bytes(), &protocol].concat()),
            ],
        ))
    };
    let shouted = XCAP.to_uppercase();
    assert_eq!(
        for_naf_id(&shouted, [1, 0, 0, 0, 2]).get(405).unwrap(),
        run.key(&shouted, [1, 0, 0, 0, 2])
    );
    assert_eq!(
        [
            for_naf_id(OTHER, [1, 0, 0, 0, 2]).result(),
            for_naf_id(XCAP, [1, 0, 0, 1, 0]).result()
        ],
        [5402; 2]
    );
    assert_eq!(
        naf.ask(&Frame::bir("naf", &run.btid, &[avp(403, "3")]))
            .result(),
        5402
    );
    assert_eq!(
        ["a@b", "nonsense"].map(|btid| naf.ask(&Frame::bir("naf", btid, &[])).result()),
        [5403; 2]
    );
    let mut other = Peer::open(&lab, "other", ZN);
    assert_eq!(
        ["other", "naf"].map(|name| other.ask(&Frame::bir(name, &run.btid, &[])).result()),
        [5402; 2]
    );
}

#[test]
fn a_relay_speaks_for_its_origins_and_policy_can_demand_a_uss() {
    let relay = accepted("relay").replace(" }", ", origins = ['naf.example.org'] }");
    let lab = Lab::new()
        .guss(TWO_SERVICES)
        .diameter("bsf", &[relay])
        .naf_policy("services = [3, 4]\nrequire_uss = true\nimpi = true")
        .start();
    let mut relay = Peer::open(&lab, "relay", u32::MAX);
    let plain = Card::numbered(2);
    lab.import(&plain);
    let holder = lab.bootstrap().btid;
    let other = plain.bootstrap(lab.ub()).btid;
    assert_eq!(
        relay
            .ask(&Frame::bir("naf", &holder, &[avp(403, "3")]))
            .text(1),
        lab.card.impi
    );
    assert_eq!(
        relay
            .ask(&Frame::bir("naf", &holder, &[avp(403, "4")]))
            .result(),
        5402
    );
    assert_eq!(
        [&holder, &other].map(|btid| relay.ask(&Frame::bir("naf", btid, &[])).result()),
        [2001, 5402]
    );
}

/// A BSF whose key is all sevens, for any B-TID that starts with `good`.
fn bsf(name: &'static str) -> Server {
    Server::start(name, ZN, |request, _| match request.text(401) {
        btid if btid.starts_with("good2g") => {
            Some([number(268, 2001), avp(405, [7; 32]), number(410, 1)].concat())
        }
        btid if btid.starts_with("goodas") => Some(
            [
                number(268, 2001),
                avp(405, [7; 32]),
                avp(1, "a@home.example"),
            ]
            .concat(),
        ),
        btid if btid.starts_with("goodshort") => {
            Some([number(268, 2001), avp(405, [7; 16])].concat())
        }
        btid if btid.starts_with("good") => {
            Some([number(268, 2001), number(277, 1), avp(405, [7; 32])].concat())
        }
        _ => Some(experimental(5403)),
    })
}

fn login(lab: &Lab, btid: &str) -> Login {
    Login::new(
        btid,
        openssl::base64::encode_block(&[7; 32]).as_bytes(),
        &lab.http().ask("GET /", XCAP, "", ""),
    )
}

#[test]
pub fn one_request_serves_all_who_wait_for_a_key_and_made_up_btids_cannot_flood() {
    let bsf = bsf("bsf");
    let lab = Lab::proxy_alone().diameter("naf", &[bsf.entry()]).join(1);
    let mut good = login(&lab, "good@b");
    let mut wires = [(); 24].map(|()| lab.http());
    wires.iter_mut().for_each(|wire| {
        _ = wire.write(format!(
            "GET / HTTP/1.1\r\nHost: {XCAP}\r\n{}\r\n",
            good.line("GET /", "")
        ))
    });
    assert!(
        wires
            .iter_mut()
            .all(|wire| wire.read().unwrap().status() == 200)
    );
    assert_eq!(bsf.seen(310).len(), 1);
    let wire = &mut wires[0];
    assert_eq!(
        ["good2g@b", "goodshort@b"].map(|btid| login(&lab, btid).get(wire, "/").status()),
        [403, 503]
    );
    assert!((0..150).all(|n| {
        Login {
            username: format!("good{n}@b"),
            ..good.clone()
        }
        .get(wire, "/")
        .status()
            == 200
    }));

    let before = bsf.seen(310).len();
    let statuses: Vec<u16> = (0..1000)
        .map(|n| {
            Login {
                username: format!("bad{n}@b"),
                ..good.clone()
            }
            .get(wire, "/")
            .status()
        })
        .collect();
    let held_back = statuses.iter().filter(|status| **status == 503).count();
    assert!(
        statuses[0] == 401 && held_back > 0 && bsf.seen(310).len() - before == 1000 - held_back
    );
    assert_eq!(good.get(wire, "/").status(), 200);

    let lab = lab.with("limits.key_cache = '1ms'").join(1);
    let mut good = login(&lab, "good@b");
    let mut wire = lab.http();
    for n in 0..300 {
        assert_eq!(
            good.get(&mut wire, "/").status(),
            200,
            "asking again for a known key is never held back"
        );
        Login {
            username: format!("bad{n}@b"),
            ..good.clone()
        }
        .get(&mut wire, "/");
    }
}

#[test]
fn the_btids_domain_picks_among_routes_and_no_other_is_served() {
    let home = bsf("home");
    let partner = bsf("partner");
    let routes = "diameter.route = [{ domain = 'example.net', realm = 'home.example', peers = ['home.example.org'], \
                  identities = ['@home.example'] }, \
                  { domain = 'away.example.net', realm = 'away.example', peers = ['partner.example.org'], \
                  identities = ['@away.example', 'tel:+44'] }]";
    let lab = Lab::proxy_alone()
        .diameter("naf", &[home.entry(), partner.entry()])
        .with(routes)
        .join(2);
    let btids = [
        "good@example.net",
        "good@BSF.Away.example.net",
        "good@badexample.net",
    ];
    assert_eq!(
        btids.map(|btid| login(&lab, btid).get(&mut lab.http(), "/").status()),
        [200, 200, 403]
    );
    let realms = |server: &Server| {
        server
            .seen(310)
            .iter()
            .map(|request| request.text(283).to_owned())
            .collect::<String>()
    };
    assert_eq!(
        [realms(&home), realms(&partner)],
        ["home.example", "away.example"]
    );
    let posing = ["goodas@example.net", "goodas@away.example.net"];
    assert_eq!(
        posing.map(|btid| login(&lab, btid).get(&mut lab.http(), "/").status()),
        [200, 403]
    );
}
