//! One subscriber, or one neighbour behind a NAT, cannot spoil it for the others.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::{
    application::Application,
    diameter::{accepted, dialled},
    stores::Redis,
    *,
};

const NEIGHBOURS: std::ops::RangeInclusive<u8> = 2..=7;

fn with_neighbours(lab: Lab) -> Lab {
    let rows = String::from_iter(NEIGHBOURS.map(|number| Card::numbered(number).row()));
    lab.feed("subscriber import -", &format!("imsi,k,opc,msisdn\n{rows}"))
        .ok();
    lab
}

/// A BSF that keeps the IMPI from its NAF, and that NAF.
fn apart(proxy: Lab) -> (Lab, Lab) {
    let bsf = with_neighbours(Lab::new())
        .diameter("bsf", &[accepted("naf")])
        .naf_policy("services = [2]")
        .start();
    let peer = dialled("bsf", "tcp", bsf.port("Diameter", "tcp"));
    (
        bsf,
        proxy
            .without("bsf")
            .without("hss")
            .diameter("naf", &[peer])
            .join(1),
    )
}

/// Signs in with `count` new nonces, and gives each login that was admitted, as it was before its request.
fn use_nonces(naf: &Lab, run: &Run, count: usize) -> Vec<Login> {
    let mut wire = naf.http();
    let mut admitted = Vec::new();
    for _ in 0..count {
        let login = run.sign_in(&mut wire);
        let reply = login.clone().get(&mut wire, "/");
        match reply.status() {
            200 => admitted.push(login),
            status => assert_eq!((status, reply.header("Retry-After")), (429, Some("1"))),
        }
    }
    admitted
}

/// The NAF has 1,024 entries and so a share of 128, which refills by one in 2.3 s. Gives how many nonces the six
/// later keys of the same card could use.
fn a_greedy_subscriber_is_refused_alone(bsf: &Lab, naf: &Lab) -> usize {
    let first = bsf.bootstrap();
    let admitted = use_nonces(naf, &first, 300);
    assert!((128..200).contains(&admitted.len()), "{}", admitted.len());
    assert_has(&naf.log(), "limits.nonces_per_subscriber");
    let later = (0..6)
        .map(|_| use_nonces(naf, &bsf.bootstrap(), 150).len())
        .sum();

    for neighbour in NEIGHBOURS {
        assert_eq!(
            use_nonces(naf, &Card::numbered(neighbour).bootstrap(bsf.ub()), 4).len(),
            4
        );
    }
    // No record has been lost, so each first request is known for a replay, and its nonce goes on working.
    let mut wire = naf.http();
    for mut login in admitted {
        let replay = login.get(&mut wire, "/");
        assert_eq!(
            (replay.status(), replay.offered("stale")),
            (401, String::new())
        );
        assert_eq!(login.get(&mut wire, "/").status(), 200);
    }
    later
}

#[test]
fn one_subscriber_has_one_share_of_the_nonces_whatever_their_btid() {
    let lab = with_neighbours(Lab::new())
        .with("limits.table_entries = 1024")
        .start();
    assert!(a_greedy_subscriber_is_refused_alone(&lab, &lab) < 64);
}

#[test]
fn a_subscriber_has_one_share_of_the_nonces_where_the_naf_is_not_told_the_impi() {
    for service in ["", "service = 2"] {
        let (bsf, naf) = apart(Lab::new().with("limits.table_entries = 1024").app(service));
        assert!(
            a_greedy_subscriber_is_refused_alone(&bsf, &naf) < 6 * 6 + 64,
            "{service}"
        );
    }
}

#[test]
#[ignore = "needs Redis"]
fn a_subscriber_has_one_share_of_the_nonces_in_redis_and_most_records_are_brief() {
    let redis = Redis::start("");
    let lab = with_neighbours(Lab::new())
        .with("limits.nonces_per_subscriber = 128")
        .with(&redis.setting())
        .start();
    assert!(a_greedy_subscriber_is_refused_alone(&lab, &lab) < 64);
    let script = "local n = 0 for _, key in ipairs(redis.call('KEYS', 'simgate:nonce:*')) do \
                  if redis.call('TTL', key) > 300 then n = n + 1 end end return n";
    let lasting: usize = redis.call(&["EVAL", script, "0"]).trim().parse().unwrap();
    assert!((7 * 4..40).contains(&lasting), "{lasting}");

    let redis = Redis::start("");
    let (bsf, naf) = apart(
        Lab::new()
            .with("limits.nonces_per_subscriber = 128")
            .with(&redis.setting()),
    );
    assert!(a_greedy_subscriber_is_refused_alone(&bsf, &naf) < 6 * 6 + 64);
}

impl Lab {
    /// A request on Ub, by way of a balancer.
    fn ub_from(&self, address: &str, authorization: &str) -> Message {
        let mut wire = Wire::open(self.ub());
        wire.write(format!("PROXY TCP4 {address} 127.0.0.1 1 2\r\n"));
        wire.ask(
            "GET /",
            BSF,
            &format!("Authorization: {authorization}\r\n"),
            "",
        )
    }

    pub fn hello_from(&self, address: &str, card: &Card) -> Message {
        self.ub_from(
            address,
            &format!("Digest username=\"{}\", realm=\"{BSF}\"", card.impi),
        )
    }

    fn answer_from(&self, address: &str, card: &Card, challenge: &Message) -> Message {
        self.ub_from(address, &card.login(challenge).header("GET", "/", ""))
    }

    pub fn bootstrap_from(&self, address: &str, card: &Card) -> u16 {
        self.answer_from(address, card, &self.hello_from(address, card))
            .status()
    }
}

fn behind_a_balancer() -> Lab {
    with_neighbours(Lab::new())
        .with("bsf.proxy_protocol_from = ['127.0.0.1']\nlimits.table_entries = 1024")
}

fn many_addresses_bring_no_larger_share(lab: &Lab) {
    let neighbour = Card::numbered(2);
    let waiting = lab.hello_from("198.51.100.1", &neighbour);
    let oldest = lab.hello_from("192.0.2.0", &lab.card);
    for request in 0..1200 {
        assert_eq!(
            lab.hello_from(&format!("192.0.2.{}", request % 200), &lab.card)
                .status(),
            401
        );
    }
    assert_eq!(
        lab.answer_from("198.51.100.1", &neighbour, &waiting)
            .status(),
        200
    );
    assert_eq!(
        lab.answer_from("192.0.2.0", &lab.card, &oldest).status(),
        401,
        "it has been pushed out"
    );
    assert_eq!(
        lab.bootstrap_from("198.51.100.2", &lab.card),
        200,
        "strangers must not lock the owner out"
    );

    let statuses = Vec::from_iter(
        (0..150).map(|host| lab.bootstrap_from(&format!("203.0.113.{host}"), &lab.card)),
    );
    assert!(
        statuses[..59] == [200; 59] && statuses.contains(&429),
        "{statuses:?}"
    );
    for neighbour in NEIGHBOURS {
        assert_eq!(
            lab.bootstrap_from("203.0.113.149", &Card::numbered(neighbour)),
            200
        );
    }
}

#[test]
fn one_subscriber_at_many_addresses_has_one_share_of_challenges_and_keys() {
    many_addresses_bring_no_larger_share(&behind_a_balancer().start());
}

#[test]
#[ignore = "needs Redis"]
fn one_subscriber_at_many_addresses_has_one_share_of_redis() {
    let redis = Redis::start("");
    many_addresses_bring_no_larger_share(&behind_a_balancer().with(&redis.setting()).start());
    let count = |pattern: &str| {
        let script = format!("return #redis.call('KEYS', 'simgate:{pattern}')");
        redis
            .call(&["EVAL", &script, "0"])
            .trim()
            .parse::<usize>()
            .unwrap()
    };
    assert!(count("once:*") <= 64 && count("once-of:*") > 0);
    assert!((32..50).contains(&count("known:001010000000001@*")));
}

#[test]
fn neighbours_behind_one_address_are_each_asked_for_a_new_bootstrap() {
    let demanding = || {
        Application::replying(|_| {
            "HTTP/1.1 200 OK\r\nX-GBA-Reauthenticate: 1\r\nContent-Length: 0\r\n\r\n".into()
        })
    };
    // A USS tells the NAF that a new key is the same subscriber's, so it can still end a loop.
    for (service, eleventh) in [("", 401), ("service = 2", 429)] {
        let (bsf, naf) = apart(Lab::before(demanding()).app(service));
        for neighbour in NEIGHBOURS {
            assert_eq!(
                naf.fetch(&Card::numbered(neighbour).bootstrap(bsf.ub()))
                    .status(),
                401
            );
        }
        let statuses = [(); 11].map(|()| naf.fetch(&bsf.bootstrap()).status());
        assert_eq!((&statuses[..10], statuses[10]), (&[401; 10][..], eleventh));
    }
}

#[test]
fn new_btids_from_new_addresses_cannot_fill_the_nonce_table_of_a_naf_that_is_not_told_the_impi() {
    let (bsf, naf) =
        apart(Lab::new().with("limits.table_entries = 1024\nproxy.forwarded_from = ['127.0.0.1']"));
    let mut admitted = 0;
    for host in 1..=14 {
        let mut wire = naf.http();
        let run = bsf.bootstrap();
        let forwarded = format!("X-Forwarded-For: 192.0.2.{host}\r\n");
        let statuses = (0..140).map(|_| {
            run.sign_in(&mut wire)
                .ask(&mut wire, "GET /", &forwarded, "")
                .status()
        });
        admitted += statuses.filter(|status| *status == 200).count();
    }
    assert!((128..400).contains(&admitted), "{admitted}");
    for neighbour in NEIGHBOURS {
        assert_eq!(
            use_nonces(&naf, &Card::numbered(neighbour).bootstrap(bsf.ub()), 6).len(),
            6
        );
    }
}

#[test]
fn a_neighbours_wrong_digests_earn_no_one_else_a_403() {
    let (bsf, naf) = apart(Lab::new());
    let mut wire = naf.http();
    let mut wrong = |run: &Run| {
        let mut login = Login {
            password: b"wrong".into(),
            ..run.sign_in(&mut wire)
        };
        login.get(&mut wire, "/").status()
    };
    let run = bsf.bootstrap();
    assert_eq!([(); 5].map(|()| wrong(&run)), [401, 401, 401, 401, 403]);
    for neighbour in NEIGHBOURS {
        assert_eq!(wrong(&Card::numbered(neighbour).bootstrap(bsf.ub())), 401);
    }
}

#[test]
fn a_flood_of_made_up_btids_holds_back_no_neighbour() {
    let (bsf, naf) = apart(Lab::new());
    let login = bsf.bootstrap().sign_in(&mut naf.http());
    let is_over = AtomicBool::new(false);
    let flood = |name: &str, reconnects: bool| {
        let mut wire = naf.http();
        for number in (0..100_000).take_while(|_| !is_over.load(Ordering::SeqCst)) {
            if reconnects {
                wire = naf.http();
            }
            Login {
                username: format!("{name}{number}@{BSF}"),
                ..login.clone()
            }
            .get(&mut wire, "/");
        }
    };
    let statuses = std::thread::scope(|scope| {
        scope.spawn(|| flood("kept", false));
        scope.spawn(|| flood("new", true));
        eventually(|| naf.log().contains("too many unknown B-TIDs"));
        let statuses = Vec::from_iter(NEIGHBOURS.map(|number| {
            naf.fetch(&Card::numbered(number).bootstrap(bsf.ub()))
                .status()
        }));
        is_over.store(true, Ordering::SeqCst);
        statuses
    });
    assert_eq!(statuses, [200; 6]);
}
