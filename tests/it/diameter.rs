//! The Diameter base protocol.

use std::{
    io::Write,
    net::{Shutdown, TcpListener},
};

use crate::support::{diameter::*, *};

fn bsf() -> Lab {
    Lab::new()
        .diameter(
            "bsf",
            &[accepted("naf"), accepted("other"), dialled("far", "tcp", 1)],
        )
        .naf_policy("")
}

fn watchdog() -> Frame {
    Frame::request(280, 0, origin("naf"))
}

#[test]
pub fn a_peer_is_admitted_by_its_address_and_never_by_its_name_alone() {
    let lab = bsf().start();
    let port = lab.port("Diameter", "tcp");
    for (name, application, result) in [("stranger", ZN, 3010), ("far", ZN, 3010), ("naf", 4, 5010)]
    {
        let (mut peer, answered) = Peer::call(port, name, application);
        assert!(answered == Some(result) && peer.read().is_none(), "{name}");
    }
    let mut rude = Peer(wire::socket(port));
    rude.send(&Frame::bir("naf", &lab.bootstrap().btid, &[]));
    assert!(rude.read().is_none());
    assert_eq!(
        Peer::open(&lab, "naf", u32::MAX).ask(&watchdog()).result(),
        2001
    );
}

#[test]
fn over_tls_a_peer_needs_a_trusted_certificate_with_its_own_name() {
    let bsf = bsf();
    let port = free_port();
    let nafs = [
        ("naf.example.org", true),
        ("other.example.org", true),
        ("*.example.org", true),
        ("naf.example.org", false),
    ]
    .map(|(name, trusted)| {
        let naf = Lab::proxy_alone().diameter("naf", &[dialled("bsf", "tls", port)]);
        naf.certificate("naf", &[name], false);
        naf.trust(&bsf, "bsf");
        if trusted {
            naf.certificate(&name.replace('*', "any"), &[name], false);
            bsf.trust(&naf, &name.replace('*', "any"));
            let file = name.replace('*', "any");
            return naf.with(&format!(
                "diameter.tls = {{ chain = '{file}.pem', key = '{file}.key' }}"
            ));
        }
        naf
    });
    let _bsf = bsf
        .with(&format!("diameter.listen = ['tls://127.0.0.1:{port}']"))
        .start();
    let [honest, impostors @ ..] = nafs;
    for naf in impostors.map(Lab::start) {
        eventually(|| naf.log().contains("cannot open the Diameter link"));
        assert!(!naf.is_ready());
    }
    assert!(honest.join(1).is_ready());
}

#[test]
pub fn each_bad_request_gets_the_error_that_the_rfc_names() {
    let lab = bsf().start();
    let mut peer = Peer::open(&lab, "naf", ZN);
    let btid = lab.bootstrap().btid;
    let bir = |extra: &[Vec<u8>]| Frame::bir("naf", &btid, extra);
    let elsewhere = [avp(263, "s"), origin("naf"), avp(283, "example.net")].concat();
    let nested = (0..2500).fold(Vec::new(), |inner, _| avp(299_999, inner));
    for (request, result) in [
        (
            Frame {
                command: 999,
                ..bir(&[])
            },
            3001,
        ),
        (bir(&[avp(293, "other.example.org")]), 3002),
        (
            Frame {
                avps: elsewhere,
                ..bir(&[])
            },
            3003,
        ),
        (bir(&[avp(282, "bsf.example.org")]), 3005),
        (
            Frame::session(303, ZH, "naf", &[avp(1, &lab.card.impi)]),
            3007,
        ),
        (
            Frame {
                flags: 0xe0,
                ..bir(&[])
            },
            3008,
        ),
        (
            bir(&[vec![0, 0, 0, 25, 0xc0, 0, 0, 13, 0, 0, 0, 0, 1, 0, 0, 0]]),
            3009,
        ),
        (bir(&[nested]), 5001),
        (bir(&[number(407, 7)]), 5004),
        (Frame::session(310, ZN, "naf", &[avp(401, &btid)]), 5005),
        (bir(&[avp(401, &btid)]), 5009),
        (bir(&[vec![0, 0, 0, 25, 0x40, 0, 0, 99]]), 5014),
        (
            bir(&[vec![0, 9, 9, 9, 0, 0, 0, 8], number(277, 1), avp(293, BSF)]),
            2001,
        ),
    ] {
        let answer = peer.ask(&request);
        let shape = (
            answer.result(),
            answer.flags & 0x20 != 0,
            answer.get(405).is_some(),
        );
        assert_eq!(shape, (result, result / 1000 == 3, result == 2001));
        assert!(
            result < 5000 || answer.get(279).is_some(),
            "{result} needs Failed-AVP"
        );
    }
    let hop = avp(
        284,
        [avp(280, "relay.example.org"), avp(33, "state")].concat(),
    );
    let answer = peer.ask(&bir(std::slice::from_ref(&hop)));
    assert!(answer.avps.starts_with(&avp(263, "test;1;1")) && answer.avps.ends_with(&hop));
}

#[test]
fn a_stream_that_cannot_be_parsed_costs_only_its_own_connection() {
    let lab = bsf().start();
    let mut bystander = Peer::open(&lab, "other", ZN);
    for start in [
        [2, 0, 0, 20],
        [1, 0, 0, 8],
        [1, 0, 0, 21],
        [1, 0xff, 0xff, 0xfc],
    ] {
        let mut peer = Peer::open(&lab, "naf", ZN);
        peer.0.write_all(&[&start[..], &[0; 20]].concat()).unwrap();
        assert!(peer.read().is_none());
    }
    for bloat in [avp(284, "").repeat(300), avp(284, [0; 40_000])] {
        let mut peer = Peer::open(&lab, "naf", ZN);
        peer.send(&Frame::request(280, 0, bloat));
        assert!(peer.read().is_none());
    }
    bystander.send(&watchdog().answer(number(268, 2001)));
    watchdog()
        .bytes()
        .iter()
        .for_each(|byte| bystander.0.write_all(&[*byte]).unwrap());
    assert_eq!(bystander.read().unwrap().result(), 2001);
}

#[test]
fn many_requests_are_in_flight_at_once_and_a_peer_that_stops_reading_is_dropped() {
    let lab = bsf().with("diameter.watchdog = '3s'").start();
    let btid = lab.bootstrap().btid;
    let mut peer = Peer::open(&lab, "naf", ZN);
    let requests = [(); 200].map(|()| Frame::bir("naf", &btid, &[]));
    requests.iter().for_each(|request| peer.send(request));
    let answers = requests.each_ref().map(|_| peer.read().unwrap());
    assert!(requests.iter().all(|request| {
        answers
            .iter()
            .any(|answer| answer.ids == request.ids && answer.result() == 2001)
    }));

    let flood = Frame::request(280, 0, avp(263, "x".repeat(4000))).bytes();
    while peer.0.write_all(&flood).is_ok() {}
    eventually(|| lab.log().contains("it stopped reading"));
}

#[test]
pub fn the_watchdog_probes_a_quiet_peer_and_drops_a_dead_one() {
    let lab = bsf().with("diameter.watchdog = '500ms'").start();
    let mut peer = Peer::open(&lab, "naf", ZN);
    let probe = peer.read().unwrap();
    peer.send(&probe.answer([number(268, 2001), origin("naf")].concat()));
    assert_eq!([probe.command, peer.read().unwrap().command], [280, 280]);
    assert!(peer.read().is_none());
}

#[test]
pub fn either_side_can_say_goodbye() {
    let lab = bsf().start();
    let mut leaving = Peer::open(&lab, "naf", ZN);
    assert_eq!(
        leaving
            .ask(&Frame::request(
                282,
                0,
                [origin("naf"), number(273, 0)].concat()
            ))
            .result(),
        2001
    );
    assert!(leaving.read().is_none());
    let mut staying = Peer::open(&lab, "other", ZN);
    let pid = rustix::process::Pid::from_child(&lab.process.as_ref().unwrap().0);
    rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
    let goodbye = staying.read().unwrap();
    assert_eq!(
        (goodbye.command, goodbye.get(273)),
        (282, Some(&[0; 4][..]))
    );
}

#[test]
fn a_second_call_replaces_a_dead_connection_but_not_a_live_one() {
    let lab = bsf().start();
    let port = lab.port("Diameter", "tcp");
    let mut first = Peer::open(&lab, "naf", ZN);
    let second = std::thread::spawn(move || Peer::call(port, "naf", ZN).1);
    let probe = first.read().unwrap();
    first.send(&probe.answer(number(268, 2001)));
    assert_eq!(
        (second.join().unwrap(), first.ask(&watchdog()).result()),
        (None, 2001)
    );
    assert_eq!(Peer::open(&lab, "naf", ZN).ask(&watchdog()).result(), 2001);
}

#[test]
fn when_both_dial_the_greater_name_keeps_the_call_it_accepted() {
    for (name, product_wins) in [("aaa", true), ("zzz", false)] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let entry = dialled(name, "tcp", listener.local_addr().unwrap().port())
            .replace(" }", ", from = ['127.0.0.1'] }");
        let lab = Lab::proxy_alone().diameter("naf", &[entry]).start();
        let mut called = Peer(listener.accept().unwrap().0);
        let mut calling = Peer(wire::socket(lab.port("Diameter", "tcp")));
        let welcome = called
            .read()
            .unwrap()
            .answer([number(268, 2001), capabilities(name, ZN)].concat());
        calling.send(&Frame::request(257, 0, capabilities(name, ZN)));
        let (mut kept, mut lost) = if product_wins {
            assert_eq!(calling.read().unwrap().result(), 2001);
            called.send(&welcome);
            (calling, called)
        } else {
            called.send(&welcome);
            (called, calling)
        };
        // Having lost, the product may ask whether its own call is alive.
        let answerer = std::thread::spawn(move || {
            while let Some(probe) = kept.read() {
                kept.send(&probe.answer(number(268, 2001)));
            }
        });
        assert!(lost.read().is_none() && lab.is_ready() && !answerer.is_finished());
    }
}

#[test]
pub fn a_pending_request_fails_over_with_the_t_flag_and_the_link_comes_back() {
    type Script = fn(&Frame, &mut Peer) -> Option<Vec<u8>>;
    let scripts: [Script; 3] = [
        |_, peer| peer.0.shutdown(Shutdown::Both).ok().and(None),
        |_, _| None,
        |_, _| Some(number(268, 3004)),
    ];
    for (script, flags) in scripts.into_iter().zip([0xd0, 0xd0, 0xc0]) {
        let first = Server::start("first", ZH, script);
        let second = Server::hss(ZH, |_| Vec::new());
        let lab = Lab::new()
            .with("bsf.vectors = 'zh'")
            .diameter("bsf", &[first.entry(), second.entry()])
            .join(2);
        lab.bootstrap();
        let lost = &first.seen(303)[0];
        let again = &second.seen(303)[0];
        assert_eq!(
            (again.flags, &again.ids[4..], again.text(263)),
            (flags, &lost.ids[4..], lost.text(263))
        );
        eventually(|| lab.card.hello(lab.ub()).status() == 401 && first.seen(303).len() > 1);
    }
}

#[test]
fn a_redirect_is_followed_to_a_configured_peer_and_remembered() {
    let redirect = |_: &Frame, _: &mut Peer| {
        let hosts = [
            "aaa://unknown.example.org",
            "aaa://hss.example.org:3868;transport=tcp",
        ]
        .map(|uri| avp(292, uri));
        Some(
            [
                number(268, 3006),
                hosts.concat(),
                number(261, 6),
                number(262, 60),
            ]
            .concat(),
        )
    };
    let agent = Server::start("agent", u32::MAX, redirect);
    let hss = Server::hss(ZH, |_| Vec::new());
    let route =
        "diameter.route = [{ domain = '*', realm = 'example.org', peers = ['agent.example.org'] }]";
    let lab = Lab::new()
        .with("bsf.vectors = 'zh'")
        .diameter("bsf", &[agent.entry(), hss.entry()])
        .with(route)
        .join(2);
    [&lab.card, &lab.card, &Card::numbered(2)]
        .iter()
        .for_each(|card| drop(card.bootstrap(lab.ub())));
    assert_eq!((agent.seen(303).len(), hss.seen(303).len()), (2, 3));
}

#[test]
fn check_warns_of_links_without_tls_and_of_side_effects() {
    let far = "{ host = 'far.example.org', realm = 'example.org', connect = 'tcp://192.0.2.1' }"
        .to_owned();
    let warnings = Lab::new()
        .with("bsf.vectors = 'cx'")
        .diameter("bsf", &[far, dialled("near", "tcp", 1)])
        .run("check")
        .err;
    assert_has(&warnings, "link with far.example.org has no TLS");
    assert!(warnings.contains("S-CSCF") && !warnings.contains("near"));
    Lab::new()
        .diameter("bsf", &[dialled("far", "sctp", 1)])
        .run("check")
        .fails_with("for SCTP, put a relay between");
}

#[test]
fn a_naf_is_not_asked_for_vectors_whatever_it_advertises() {
    let naf = Server::start("naf", u32::MAX, |_, _| Some(experimental(5401)));
    let hss = Server::hss(ZH, |_| Vec::new());
    let lab = Lab::new()
        .with("bsf.vectors = 'zh'")
        .naf_policy("")
        .diameter("bsf", &[naf.entry(), hss.entry()])
        .join(2);
    lab.bootstrap();
    assert!(naf.seen(303).is_empty());
}
