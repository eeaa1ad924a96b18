//! Diameter and Nbsp against programs that others wrote.

use std::{
    collections::BTreeSet,
    fs::File,
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use simgate::proto::{
    UnixTime,
    aka::{Amf, Rand, Sqn},
};

use crate::{
    contracts, diameter as base,
    support::{
        diameter::*,
        lab::{Process, run},
        *,
    },
    zh, zn,
};

#[test]
#[ignore = "needs tshark"]
fn tshark_decodes_every_kind_of_message_that_we_send() {
    let scenarios: [fn(); 12] = [
        base::a_peer_is_admitted_by_its_address_and_never_by_its_name_alone,
        base::each_bad_request_gets_the_error_that_the_rfc_names,
        base::the_watchdog_probes_a_quiet_peer_and_drops_a_dead_one,
        base::either_side_can_say_goodbye,
        base::a_pending_request_fails_over_with_the_t_flag_and_the_link_comes_back,
        contracts::vectors_from_a_foreign_hss_on_zh_cx_and_swx,
        zh::the_guss_is_kept_by_its_timestamp_over_a_restart_and_dropped_when_none_comes,
        zh::cx_reuses_the_server_name_that_the_hss_has_and_else_the_configured_one,
        zh::cx_and_swx_are_asked_only_about_exact_identities_and_profiles_come_from_the_store,
        zh::our_hss_answers_listed_bsfs_alone,
        zn::a_naf_gets_what_its_policy_allows_and_nothing_more,
        zn::one_request_serves_all_who_wait_for_a_key_and_made_up_btids_cannot_flood,
    ];
    scenarios.into_iter().for_each(|scenario| scenario());
    let lab = Lab::new();
    let capture = CAPTURE.lock().unwrap().clone();
    let dump = |message: &Vec<u8>| {
        format!(
            "0000 {}\n",
            message
                .iter()
                .map(|byte| format!("{byte:02x} "))
                .collect::<String>()
        )
    };
    lab.write("dump", capture.iter().map(dump).collect::<String>());
    run(
        &mut lab.command("text2pcap", "-q -T 3868,3868 dump capture"),
        "",
    )
    .ok();
    let fields = "-r capture -T fields -e diameter.applicationId -e diameter.cmd.code -e diameter.flags.request \
                  -e diameter.Result-Code -e _ws.malformed -e _ws.expert.message";
    let decoded = run(&mut lab.command("tshark", fields), "").ok();
    assert_eq!(decoded.lines().count(), capture.len());

    let mut kinds = BTreeSet::new();
    for line in decoded.lines() {
        let [application, command, is_request, result, malformed, remarks] =
            line.split('\t').collect::<Vec<_>>()[..]
        else {
            panic!("{line}")
        };
        // These two answers must echo a command or an AVP that no one knows.
        let echoes_the_unknown =
            ["3001", "5001"].contains(&result) && remarks.starts_with("Unknown");
        assert!(
            malformed.is_empty() && (remarks.is_empty() || echoes_the_unknown),
            "{line}"
        );
        kinds.insert((
            application.parse().unwrap(),
            command.parse().unwrap(),
            ["1", "True"].contains(&is_request),
        ));
    }
    let both_ways = [(0, 257), (0, 280), (0, 282), (ZN, 310), (ZH, 303)]
        .into_iter()
        .flat_map(|(id, code)| [(id, code, true), (id, code, false)]);
    let expected: BTreeSet<(u32, u32, bool)> = both_ways
        .chain([(CX, 300, true), (CX, 303, true), (SWX, 303, true)])
        .collect();
    assert!(expected.is_subset(&kinds), "{kinds:?}");
}

fn python(lab: &Lab, role: &str, arguments: [&str; 2]) -> Command {
    let script = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/peers/python_diameter_peer.py"
    );
    let mut command = Command::new("python3");
    command
        .env("TZ", "UTC")
        .args([script, role, &lab.port("Diameter", "tcp").to_string()])
        .args(arguments);
    command
}

#[test]
#[ignore = "needs python-diameter"]
fn python_diameter_is_the_hss_behind_our_bsf_and_a_naf_before_it() {
    let lab = Lab::new()
        .with("bsf.vectors = 'zh'")
        .diameter("bsf", &[accepted("hss"), accepted("naf")]);
    let lab = lab.naf_policy("services = [2]\nimpi = true").start();
    let vector =
        lab.card
            .algorithm()
            .vector(Rand(rand::random()), Sqn::new(32).unwrap(), Amf::default());
    let out = vector.outputs;
    let parts = hex::encode(
        [
            &vector.rand.0,
            &vector.autn.0,
            out.ck.expose(),
            out.ik.expose(),
            out.res.expose(),
        ]
        .concat(),
    );
    let mut hss = Process(
        python(&lab, "hss", [&lab.card.impi, &parts])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    assert_eq!(
        BufReader::new(hss.0.stdout.as_mut().unwrap())
            .lines()
            .next()
            .expect("it did not start")
            .unwrap(),
        "ready"
    );
    assert_eq!(Card::numbered(2).hello(lab.ub()).status(), 403);

    let bootstrap = lab.bootstrap();
    let protocol = [1, 0, 0, 0, 2];
    let naf_id = hex::encode([XCAP.as_bytes(), &protocol].concat());
    let printed = run(&mut python(&lab, "naf", [&bootstrap.btid, &naf_id]), "").ok();
    assert_has(
        &printed,
        &format!(
            "{} {}\n",
            hex::encode(bootstrap.key(XCAP, protocol)),
            lab.card.impi
        ),
    );
    assert_has(&printed, "<uid>tel:+42</uid>");
    let expiry = UnixTime::from_seconds(printed.lines().nth(1).unwrap().parse().unwrap());
    assert_has(bootstrap.reply.text(), &expiry.to_string());
}

#[test]
#[ignore = "needs freeDiameter"]
fn freediameter_relays_zh_and_zn_between_our_nodes() {
    for (scheme, option) in [("tcp", "No_TLS;"), ("tls", "")] {
        let relay = Lab::new();
        let entry =
            [accepted("relay")
                .replace(" }", ", origins = ['bsf.example.org', 'naf.example.org'] }")];
        relay.certificate("relay", &["relay.example.org"], true);

        let hss = Lab::new()
            .without("bsf")
            .without("proxy")
            .with("hss.bsfs = ['bsf.example.org']");
        let bsf = contracts::open_bsf()
            .without("hss")
            .with("bsf.vectors = 'zh'");
        let mut peers = String::new();
        let [hss, bsf, proxy] = [("hss", hss), ("bsf", bsf), ("naf", contracts::remote_proxy())].map(|(name, lab)| {
            let lab = lab.diameter(name, &entry);
            lab.trust(&relay, "relay");
            peers += &format!("TLS_CA = {:?};\n", lab.path(&format!("{name}.pem")));
            // A realm each, since every node advertises the application that it asks as well.
            let asked = if name == "naf" { "bsf" } else { "hss" };
            let route = format!("{{ domain = '*', realm = '{asked}.example', peers = ['relay.example.org'] }}");
            let lab = lab.with(&format!("diameter.realm = '{name}.example'\ndiameter.route = [{route}]")).start();
            let port = lab.port("Diameter", scheme);
            peers += &format!("ConnectPeer = \"{name}.example.org\" {{ ConnectTo = \"127.0.0.1\"; Port = {port}; {option} }};\n");
            lab
        });
        // With both ports 0 it only dials out; otherwise it would listen on every interface.
        let settings = "Identity = \"relay.example.org\"; Realm = \"example.org\"; Port = 0; SecPort = 0; No_SCTP; No_IPv6;\n\
                        ListenOn = \"127.0.0.1\"; TLS_Cred = \"relay.pem\", \"relay.key\"; TLS_CA = \"relay.pem\";\n";
        relay.write("relay.conf", settings.to_owned() + &peers);
        let _relay = Process(
            relay
                .command("freeDiameterd", "-c ./relay.conf")
                .stdout(File::create(relay.path("log")).unwrap())
                .spawn()
                .unwrap(),
        );
        eventually(|| {
            relay.log().matches("-> 'STATE_OPEN'").count() == 3
                && bsf.is_ready()
                && proxy.is_ready()
        });
        contracts::vector_contract(&bsf);
        contracts::key_contract(&proxy, &bsf, &hss);
    }
}

#[test]
#[ignore = "needs curl"]
fn curl_gets_a_key_over_nbsp_with_one_json_request() {
    let bsf = contracts::nbsp_bsf();
    let bootstrap = bsf.bootstrap();
    let port = bsf.port("Nbsp", "https");
    let ask = |btid: &str, host: &str, protocol: &str| {
        let words = format!(
            "-sS --http2 --noproxy * --max-time 20 --cacert server.pem --cert naf.pem --key naf.key --json @- -w \\n%{{http_code}} \
             --resolve {BSF}:{port}:127.0.0.1 https://{BSF}:{port}/nbsp-gba/v1/bootstrapping-info-retrieval"
        );
        let request = serde_json::json!({ "btId": btid, "nafId": { "nafFqdn": host, "uaSecProtId": protocol }, "gsIds": [2] });
        let printed = run(&mut bsf.command("curl", &words), &request.to_string()).ok();
        let (body, status) = printed.rsplit_once('\n').unwrap();
        (
            status.parse::<u16>().unwrap(),
            serde_json::from_str::<serde_json::Value>(body).unwrap(),
        )
    };
    let (_, answer) = ask(&bootstrap.btid, XCAP, "0100000002");
    assert_eq!(
        answer["meKeyMaterial"],
        hex::encode(bootstrap.key(XCAP, [1, 0, 0, 0, 2]))
    );
    assert_eq!(
        answer["ussList"][0]["uss"]["ueIds"][1]["ueId"],
        bsf.card.tel()
    );
    let btid = &*bootstrap.btid;
    let refused = [
        ("a@b", XCAP, "0100000002"),
        (btid, OTHER, "0100000002"),
        (btid, XCAP, "0100000100"),
        (btid, XCAP, "01"),
    ];
    assert_eq!(
        refused.map(|(btid, host, protocol)| ask(btid, host, protocol).0),
        [404, 403, 403, 400]
    );
}
