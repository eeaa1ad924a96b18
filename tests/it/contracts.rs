//! One contract for each source of vectors or keys, run against every form of that source, so that
//! the forms cannot drift apart.

use crate::support::{diameter::*, handset::ub, *};

pub const APP: &str = "service = 2\nassert = 'public'\ncheck = ['header:X-User']";

/// What a BSF does, wherever its vectors come from. Card 1 is a subscriber and card 200 is not.
pub fn vector_contract(bsf: &Lab) {
    let card = &bsf.card;
    let port = bsf.ub();
    let first = card.bootstrap(port);
    let second = card.bootstrap(port);
    assert!(first.opened.sqn < second.opened.sqn && first.btid != second.btid);
    assert_eq!(Card::numbered(200).hello(port).status(), 403);

    let resync = |auts: &dyn Fn(&Message) -> String| {
        let challenge = card.hello(port);
        ub(
            port,
            &format!(
                "{}, auts=\"{}\"",
                Login::new(&card.impi, b"", &challenge).header("GET", "/", ""),
                auts(&challenge)
            ),
        )
    };
    assert_eq!(resync(&|_| "AAAAAAAAAAAAAAAAAAA=".into()).status(), 403);
    assert_eq!(
        card.open(&resync(&|challenge| card.auts(challenge, 1 << 20)))
            .sqn
            >> 5,
        (1 << 15) + 1
    );
}

/// What a proxy does, wherever its keys come from. `store` is the node that holds the subscriber.
pub fn key_contract(proxy: &Lab, bsf: &Lab, store: &Lab) {
    let run = bsf.bootstrap();
    let mut wire = proxy.https();
    let mut login = run.sign_in(&mut wire);
    assert_eq!(
        login
            .ask(
                &mut wire,
                "GET /",
                &format!("X-User: {}\r\n", bsf.card.impi),
                ""
            )
            .status(),
        200
    );
    assert_eq!(login.get(&mut wire, "/").status(), 200);
    assert_has(
        proxy.application.last().header(ASSERTED).unwrap(),
        &bsf.card.tel(),
    );
    let fallback = run.password(XCAP, [1, 0, 1, 0, 0x2f]).into();
    assert_eq!(
        Login {
            password: fallback,
            nc: 20,
            ..login.clone()
        }
        .get(&mut wire, "/")
        .status(),
        200
    );
    assert_eq!(
        Login {
            password: b"wrong".into(),
            ..login.clone()
        }
        .get(&mut wire, "/")
        .status(),
        401
    );
    assert_eq!(
        Login {
            username: format!("AAAA@{BSF}"),
            ..login.clone()
        }
        .get(&mut wire, "/")
        .status(),
        401
    );

    // Over Zh, a BSF hears of a change when it next asks for a vector.
    let demand = "<guss><ussList><uss id='2'><uids><uid>a</uid></uids><keyChoice>UICC-based-key</keyChoice></uss></ussList></guss>";
    store
        .feed(&format!("subscriber guss {} -", bsf.card.imsi), demand)
        .ok();
    bsf.card.hello(bsf.ub());
    eventually(|| proxy.fetch(&run).status() == 403);
    store
        .run(&format!("subscriber remove {}", bsf.card.imsi))
        .ok();
    bsf.card.hello(bsf.ub());
    eventually(|| proxy.fetch(&run).status() == 401);
}

pub fn remote_proxy() -> Lab {
    Lab::proxy_alone()
        .app(APP)
        .with("limits.key_cache = '200ms'")
}

pub fn open_bsf() -> Lab {
    Lab::new()
        .without("proxy")
        .naf_policy("services = [2]\nimpi = true")
}

#[test]
fn in_process() {
    let lab = Lab::new().app(APP).start();
    vector_contract(&lab);
    key_contract(&lab, &lab, &lab);
}

#[test]
fn three_nodes_on_zh_and_zn_over_tcp_and_tls() {
    for scheme in ["tcp", "tls"] {
        let zh = free_port();
        let zn = free_port();
        let hss = Lab::new()
            .without("bsf")
            .without("proxy")
            .diameter("hss", &[accepted("bsf")]);
        let bsf = open_bsf()
            .without("hss")
            .with("bsf.vectors = 'zh'")
            .diameter(
                "bsf",
                &[dialled("hss", scheme, zh), dialled("naf", scheme, zn)],
            );
        let proxy = remote_proxy().diameter("naf", &[accepted("bsf")]);
        for (one, other, name) in [
            (&hss, &bsf, "bsf"),
            (&proxy, &bsf, "bsf"),
            (&bsf, &hss, "hss"),
            (&bsf, &proxy, "naf"),
        ] {
            one.trust(other, name);
        }
        let [hss, proxy] = [(hss, zh), (proxy, zn)].map(|(lab, port)| {
            lab.with(&format!(
                "diameter.listen = ['{scheme}://127.0.0.1:{port}']"
            ))
            .start()
        });
        assert!(hss.is_ready() && !proxy.is_ready());
        let bsf = bsf.join(2);
        vector_contract(&bsf);
        key_contract(&proxy, &bsf, &hss);
    }
}

#[test]
pub fn vectors_from_a_foreign_hss_on_zh_cx_and_swx() {
    for (vectors, application) in [("zh", ZH), ("cx", CX), ("swx", SWX)] {
        let hss = Server::hss(application, |_| Vec::new());
        vector_contract(
            &Lab::new()
                .with(&format!("bsf.vectors = '{vectors}'"))
                .diameter("bsf", &[hss.entry()])
                .join(1),
        );
    }
}

/// A BSF that serves Nbsp and trusts the certificates `naf` and `other` in its folder.
pub fn nbsp_bsf() -> Lab {
    let bsf = open_bsf().with("[nbsp]\nlisten = ['https://127.0.0.1:0']\ntls = { chain = 'server.pem', key = 'server.key', ca = 'peers.pem' }");
    bsf.write("peers.pem", "");
    for name in ["naf", "other"] {
        bsf.certificate(name, &[&format!("{name}.example.org")], false);
        bsf.trust(&bsf, name);
    }
    bsf.start()
}

#[test]
fn keys_over_nbsp() {
    let bsf = nbsp_bsf();
    let proxy_as = |name: &str| {
        let [chain, key, ca] = [&format!("{name}.pem"), &format!("{name}.key"), "server.pem"]
            .map(|file| bsf.path(file));
        let url = format!("https://127.0.0.1:{}", bsf.port("Nbsp", "https"));
        remote_proxy().with(&format!("[nbsp]\nconnect = '{url}'\nname = '{BSF}'\ntls = {{ chain = {chain:?}, key = {key:?}, ca = {ca:?} }}")).start()
    };
    let run = bsf.bootstrap();
    assert_eq!(
        ["other", "server"].map(|name| proxy_as(name).fetch(&run).status()),
        [403, 503]
    );
    key_contract(&proxy_as("naf"), &bsf, &bsf);
}
