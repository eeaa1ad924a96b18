//! Random changes over every route, against a model of who may open what.
//!
//! `SIMGATE_TEST_SEED` picks another sequence.

use std::time::{Duration, Instant};

use openssl::x509::X509;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use super::*;
use crate::support::{
    diameter::{SWX, Server, ZH},
    stores::{Postgres, Redis},
};

const CARDS: usize = 3;
const NUMBERS: [&str; 3] = ["4915550001", "4915550002", "4915550003"];
/// Of keys, and of certificates. Older ones are no longer tried.
const WATCHED: usize = 6;

type Number = &'static str;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Route {
    Command,
    Api,
    Import,
    ApiImport,
    /// An export is edited and imported.
    Export,
}

#[derive(Debug, Clone, Copy)]
enum Change {
    Add(Number),
    Remove,
    Bar(bool),
    NewKey,
    Renumber(Number),
    /// With the card of this index.
    Swap(usize),
    /// A GUSS from flags, whose identities follow the number.
    Flags(&'static str),
    /// A GUSS that names this number, whatever the subscriber's is.
    WriteGuss(Number),
    FollowNumber,
    ClearGuss,
    Restart,
}

#[derive(Clone, Copy, Default)]
struct Subscriber {
    /// `None` while they are not stored.
    number: Option<Number>,
    written: Option<Number>,
    is_barred: bool,
    key_version: u8,
    /// Rises whenever all that they hold must end.
    life: u32,
}

impl Subscriber {
    fn opens(&self) -> Option<Number> {
        self.written.or(self.number)
    }

    fn holds(&self, number: Number) -> bool {
        self.number == Some(number) || self.written == Some(number)
    }
}

struct Key {
    owner: usize,
    life: u32,
    run: Run,
}

struct Certificate {
    owner: usize,
    life: u32,
    file: String,
    x509: X509,
    names: Option<Number>,
    /// The number for XCAP in its record.
    recorded: Option<Number>,
    is_revoked: bool,
}

struct World {
    lab: Lab,
    random: StdRng,
    /// Whether the cards' keys are another HSS's, and so stay the same whatever the store holds.
    has_other_hss: bool,
    is_on_zh: bool,
    subscribers: [Subscriber; CARDS],
    keys: Vec<Key>,
    certificates: Vec<Certificate>,
    history: Vec<String>,
    started: Instant,
    challenges: [u32; CARDS],
}

fn warnings(outcome: Outcome) -> String {
    let warnings = outcome.err.clone();
    outcome.ok();
    warnings
}

impl World {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    /// As the store has it.
    fn card(&self, who: usize) -> Card {
        let mut card = Card::numbered(who as u8 + 2);
        card.k[0] ^= self.subscribers[who].key_version;
        card
    }

    fn choose(&mut self, who: usize) -> (Change, Route) {
        use Route::*;
        let number = self.pick(&NUMBERS);
        let subscriber = self.subscribers[who];
        if subscriber.number.is_none() {
            return (
                Change::Add(number),
                self.pick(&[Command, Api, Import, ApiImport]),
            );
        }
        let other = (who + 1) % CARDS;
        let flags = self.pick(&["--flag 3", "--service 2", "--key-lifetime 2h"]);
        let (change, routes): (_, &[Route]) = match self.random.random_range(0..16) {
            0..8 if subscriber.is_barred => (Change::Bar(false), &[Command, Api, Import, Export]),
            0 => (Change::Remove, &[Command, Api]),
            1 | 2 => (
                Change::Bar(true),
                &[Command, Api, Import, ApiImport, Export],
            ),
            3 => (Change::NewKey, &[Command, Import, ApiImport]),
            4 | 5 => (Change::Flags(flags), &[Command]),
            6 | 7 => (Change::WriteGuss(number), &[Command, Api, Import]),
            8 => (
                self.pick(&[Change::FollowNumber, Change::ClearGuss, Change::Restart]),
                &[Command],
            ),
            9 | 10 if self.subscribers[other].number.is_some() => {
                (Change::Swap(other), &[Import, ApiImport])
            }
            _ => (
                Change::Renumber(number),
                &[Command, Api, Import, ApiImport, Export],
            ),
        };
        (change, self.pick(routes))
    }

    /// What the change should do.
    fn predict(&mut self, who: usize, change: Change) {
        let old = self.subscribers[who];
        let new = &mut self.subscribers[who];
        match change {
            Change::Add(number) | Change::Renumber(number) => new.number = Some(number),
            Change::Remove => {
                *new = Subscriber {
                    life: old.life + 1,
                    ..Subscriber::default()
                }
            }
            Change::Bar(is_barred) => {
                new.is_barred = is_barred;
                new.life += 1;
            }
            Change::NewKey => {
                new.key_version += 1;
                new.life += 1;
            }
            Change::Swap(other) => {
                self.subscribers[who].number = self.subscribers[other].number;
                self.subscribers[other].number = old.number;
            }
            Change::WriteGuss(number) => new.written = Some(number),
            Change::Flags(_) | Change::FollowNumber | Change::ClearGuss => new.written = None,
            Change::Restart => {}
        }
        for certificate in &mut self.certificates {
            let owner = &self.subscribers[certificate.owner];
            let has_lost_name = certificate.names.is_some() && certificate.names != owner.number;
            certificate.is_revoked |= certificate.life != owner.life || has_lost_name;
            // Sign-in on Zh goes by the record alone, so there a number that XCAP loses is lost for good.
            let is_kept = |number: &Number| {
                if self.is_on_zh {
                    owner.opens() == Some(number)
                } else {
                    owner.holds(number)
                }
            };
            certificate.recorded = certificate.recorded.filter(is_kept);
        }
    }

    fn import(&self, route: Route, file: &str) -> String {
        let has_keys = file.starts_with("imsi,k");
        match route {
            Route::ApiImport => self
                .lab
                .api("POST", "subscribers/import?replace=true", file)["warnings"]
                .to_string(),
            _ if has_keys || route == Route::Export => {
                warnings(self.lab.feed("subscriber import --replace -", file))
            }
            _ => warnings(
                self.lab
                    .feed("subscriber import --replace --profiles-only -", file),
            ),
        }
    }

    /// The subscribers' rows as the model has them now.
    fn rows(&self, route: Route, whom: &[usize]) -> String {
        if route == Route::Export {
            return self.edited_export(whom[0]);
        }
        let row = |who: &usize| {
            let subscriber = self.subscribers[*who];
            let card = Card {
                msisdn: subscriber.number.unwrap().into(),
                ..self.card(*who)
            };
            format!(
                "{},{}\n",
                card.row().trim_end(),
                if subscriber.is_barred { "yes" } else { "no" }
            )
        };
        format!(
            "imsi,k,opc,msisdn,barred\n{}",
            String::from_iter(whom.iter().map(row))
        )
    }

    fn edited_export(&self, who: usize) -> String {
        let export = self.lab.run("subscriber export").ok();
        let mut reader = csv::Reader::from_reader(export.as_bytes());
        let titles = reader.headers().unwrap().clone();
        let row = reader
            .records()
            .map(Result::unwrap)
            .find(|row| row[0].ends_with(&self.card(who).imsi))
            .unwrap();
        let subscriber = self.subscribers[who];
        let cells = titles.iter().zip(&row).map(|(title, cell)| match title {
            "msisdn" => subscriber.number.unwrap(),
            "barred" if subscriber.is_barred => "yes",
            "barred" => "no",
            _ => cell,
        });
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(&titles).unwrap();
        writer.write_record(cells).unwrap();
        String::from_utf8(writer.into_inner().unwrap()).unwrap()
    }

    /// Makes the change, which the model already has, and gives its warnings.
    fn perform(&self, who: usize, change: Change, route: Route) -> String {
        let lab = &self.lab;
        let card = self.card(who);
        let imsi = &card.imsi;
        let command = |words: &str| warnings(lab.run(&format!("subscriber {words}")));
        let put = |part: &str, body: Value| {
            lab.api(
                "PUT",
                &format!("subscribers/{imsi}/{part}"),
                &body.to_string(),
            )["warnings"]
                .to_string()
        };
        match (change, route) {
            (Change::Add(number), Route::Command) => {
                warnings(lab.add(&card, &format!("--msisdn {number}")))
            }
            (Change::Add(number), Route::Api) => {
                let [k, opc] = [card.k, card.opc].map(hex::encode);
                let body = json!({ "imsi": imsi, "k": k, "opc": opc, "msisdn": number });
                lab.api("POST", "subscribers", &body.to_string())["warnings"].to_string()
            }
            (Change::Remove, Route::Command) => command(&format!("remove {imsi}")),
            (Change::Remove, _) => lab
                .api("DELETE", &format!("subscribers/{imsi}"), "")
                .to_string(),
            (Change::Bar(true), Route::Command) => command(&format!("bar {imsi}")),
            (Change::Bar(false), Route::Command) => command(&format!("unbar {imsi}")),
            (Change::Bar(is_barred), Route::Api) => put("barred", is_barred.into()),
            (Change::NewKey, Route::Command) => warnings(lab.add(&card, "--replace")),
            (Change::Flags(flags), _) => warnings(lab.add(&card, &format!("--replace {flags}"))),
            (Change::Renumber(number), Route::Command) => {
                warnings(lab.add(&card, &format!("--replace --msisdn {number}")))
            }
            (Change::Renumber(number), Route::Api) => {
                // As the console does, it sends back the lists that it was shown.
                let mut shown = lab.api("GET", &format!("subscribers/{imsi}"), "");
                let services = if shown["guss"] == true {
                    shown["services"].take()
                } else {
                    Value::Null
                };
                put(
                    "identities",
                    json!({ "msisdn": number, "services": services }),
                )
            }
            (Change::WriteGuss(number), Route::Command) => warnings(lab.feed(
                &format!("subscriber guss {imsi} -"),
                &guss_naming(&format!("tel:+{number}")),
            )),
            (Change::WriteGuss(number), Route::Api) => {
                let service = json!({ "id": "2", "naf_group": null, "identities": [format!("tel:+{number}")], "flags": [] });
                put(
                    "identities",
                    json!({ "msisdn": self.subscribers[who].number, "services": [service] }),
                )
            }
            (Change::WriteGuss(number), _) => {
                let own = self.subscribers[who].number.unwrap();
                self.import(
                    route,
                    &format!(
                        "imsi,msisdn,guss\n{imsi},{own},{}\n",
                        guss_naming(&format!("tel:+{number}"))
                    ),
                )
            }
            (Change::FollowNumber, _) => command(&format!("guss {imsi} --follow-number")),
            (Change::ClearGuss, _) => command(&format!("guss {imsi} --clear")),
            (Change::Swap(other), _) => self.import(route, &self.rows(route, &[who, other])),
            (Change::Restart, _) => unreachable!(),
            _ => self.import(route, &self.rows(route, &[who])),
        }
    }

    fn check_warnings(&self, who: usize, before: Subscriber, change: Change, warnings: &str) {
        let after = self.subscribers[who];
        let story = format!("{warnings}\n{}", self.history.join("\n"));
        let sharing = String::from_iter(
            warnings
                .split(['\n', '"'])
                .filter(|line| line.contains("the same MSISDN")),
        );
        for other in (0..CARDS).filter(|other| *other != who) {
            let shares = NUMBERS
                .iter()
                .any(|number| after.holds(number) && self.subscribers[other].holds(number));
            let is_named = sharing.contains(&self.card(other).imsi);
            // A swap warns of the other row's numbers too.
            assert!(
                shares == is_named || is_named && matches!(change, Change::Swap(_)),
                "{story}"
            );
        }
        if before.written.is_some() && after.written.is_some() && before.number != after.number {
            assert!(warnings.contains("keeps its own identities"), "{story}");
        }
    }

    /// Keeps a fast machine within the BSF's allowance: 20 challenges, and then one in three seconds.
    fn wait_for_a_challenge(&mut self, who: usize) {
        self.challenges[who] += 1;
        let due = Duration::from_secs(3) * self.challenges[who].saturating_sub(15);
        std::thread::sleep(due.saturating_sub(self.started.elapsed()));
    }

    /// Gets a certificate, and a key if need be, for a subscriber who may have them.
    fn sign_in(&mut self, who: usize) {
        let subscriber = self.subscribers[who];
        let card = if self.has_other_hss {
            Card::numbered(who as u8 + 2)
        } else {
            self.card(who)
        };
        let has_key = self
            .keys
            .iter()
            .any(|key| key.owner == who && key.life == subscriber.life);
        if !has_key {
            self.wait_for_a_challenge(who);
        }
        if subscriber.is_barred {
            return assert_eq!(card.hello(self.lab.ub()).status(), 403);
        } else if subscriber.number.is_none() {
            return;
        } else if !has_key {
            self.keys.push(Key {
                owner: who,
                life: subscriber.life,
                run: card.bootstrap(self.lab.ub()),
            });
        }
        let run = &self.keys.iter().rfind(|key| key.owner == who).unwrap().run;
        let names = subscriber.number.filter(|_| self.random.random());
        let file = format!("client-{}", self.history.len());
        let x509 = self
            .lab
            .enrol_with(run, &file, if names.is_some() { "" } else { &card.impi });
        let recorded = subscriber.opens();
        self.certificates.push(Certificate {
            owner: who,
            life: subscriber.life,
            file,
            x509,
            names,
            recorded,
            is_revoked: false,
        });
        self.keys.drain(..self.keys.len().saturating_sub(WATCHED));
        self.certificates
            .drain(..self.certificates.len().saturating_sub(WATCHED));
    }

    fn check_access(&self, story: &str) {
        for key in &self.keys {
            let owner = &self.subscribers[key.owner];
            let expected = Vec::from_iter(owner.opens().filter(|_| key.life == owner.life));
            assert_eq!(
                self.lab.opened_by_key(&key.run, &NUMBERS),
                expected,
                "a key of card {}\n{story}",
                key.owner
            );
        }
        for Certificate {
            file,
            owner,
            recorded,
            is_revoked,
            ..
        } in &self.certificates
        {
            let expected = recorded
                .filter(|number| !is_revoked && self.subscribers[*owner].opens() == Some(number));
            assert_eq!(
                self.lab.opened_by_certificate(file, &NUMBERS),
                Vec::from_iter(expected),
                "{file}\n{story}"
            );
        }
    }

    fn step(mut self) -> Self {
        let who = self.random.random_range(0..CARDS);
        let (change, route) = self.choose(who);
        self.history
            .push(format!("card {who}: {change:?} by {route:?}"));
        let before = self.subscribers[who];
        self.predict(who, change);
        if matches!(change, Change::Restart) {
            self.lab = if self.has_other_hss {
                self.lab.join(1)
            } else {
                self.lab.start()
            };
        } else {
            let warnings = self.perform(who, change, route);
            self.check_warnings(who, before, change, &warnings);
        }

        let story = self.history.join("\n");
        for certificate in &self.certificates {
            assert_eq!(
                self.lab.has_on_crl(&certificate.x509),
                certificate.is_revoked,
                "{}\n{story}",
                certificate.file
            );
        }
        // Asking for readiness makes the node look for changes, which it would otherwise do within 250 ms.
        assert!(self.lab.is_ready());
        self.check_access(&story);
        self.sign_in(who);
        self
    }
}

fn run(lab: Lab, seed: u64, steps: usize) {
    let seed = std::env::var("SIMGATE_TEST_SEED").map_or(seed, |seed| seed.parse().unwrap());
    let lab = lab.with("portal.quota = 1000");
    let vectors = lab.config["bsf"]
        .get("vectors")
        .and_then(|vectors| vectors.as_str());
    let has_other_hss = vectors.is_some();
    let is_on_zh = vectors == Some("zh");
    let mut world = World {
        lab: if has_other_hss {
            lab.join(1)
        } else {
            lab.start()
        },
        random: StdRng::seed_from_u64(seed),
        has_other_hss,
        is_on_zh,
        subscribers: Default::default(),
        keys: Vec::new(),
        certificates: Vec::new(),
        history: vec![format!("seed {seed}")],
        started: Instant::now(),
        challenges: [0; CARDS],
    };
    for _ in 0..steps {
        world = world.step();
    }
    assert!(world.certificates.len() == WATCHED && !world.lab.application.seen().is_empty());
}

#[test]
fn random_changes_leave_each_number_with_its_owner_on_sqlite() {
    run(xcap(), 1, 150);
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn random_changes_leave_each_number_with_its_owner_on_postgresql() {
    let postgres = Postgres::start();
    let redis = Redis::start("");
    run(xcap().on(&postgres).with(&redis.setting()), 2, 150);
}

#[test]
fn random_changes_leave_each_number_with_its_owner_over_zh() {
    let hss = Server::hss(ZH, |_| Vec::new());
    run(
        on_other_hss("zh", &hss).with("bsf.default_uss = true"),
        3,
        60,
    );
}

#[test]
fn random_changes_leave_each_number_with_its_owner_over_swx() {
    let hss = Server::hss(SWX, |_| Vec::new());
    run(on_other_hss("swx", &hss), 4, 60);
}
