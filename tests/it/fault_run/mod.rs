//! Three nodes, Redis under Sentinel and PostgreSQL, failing in turn under load. `tests/fault-run` runs it for longer.
//!
//! Two nodes have every role. The third is a proxy alone, and gets its keys from them over Zn.

mod clients;

use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::{Duration, Instant},
};

use clients::Clients;
use rustix::process::Signal;

use crate::support::{diameter::*, stores::*, *};

const CARDS: u8 = 250;

struct Cluster {
    nodes: Vec<Lab>,
    ub: [u16; 2],
    ua: [u16; 3],
    redis: [Redis; 2],
    sentinel: Redis,
    postgres: Postgres,
}

fn any(ports: &[u16]) -> u16 {
    ports[rand::random_range(0..ports.len())]
}

fn any_card() -> Card {
    Card::numbered(rand::random_range(1..=CARDS))
}

impl Cluster {
    fn start() -> Self {
        let postgres = Postgres::start();
        let primary = Redis::start("repl-diskless-sync-delay 0");
        let quick = "repl-diskless-sync-delay 0";
        let replica = Redis::start(&format!("replicaof 127.0.0.1 {}\n{quick}", primary.port));
        eventually(|| {
            primary
                .call(&["INFO", "replication"])
                .contains("state=online")
        });
        let sentinel = Redis::sentinel(&primary, "");
        let ub = [(); 2].map(|()| free_port());
        let zn = [(); 2].map(|()| free_port());
        let ua = [(); 3].map(|()| free_port());
        let first = Lab::with_portal("['digest']")
            .app("assert = 'impi'")
            .on(&postgres);
        first
            .feed(
                "subscriber import -",
                &format!(
                    "imsi,k,opc,msisdn\n{}",
                    String::from_iter((1..=CARDS).map(|number| Card::numbered(number).row()))
                ),
            )
            .ok();
        let first = first.with(&format!(
            "portal.quota = 10000\nstore.sessions = 'redis+sentinel://127.0.0.1:{}/main'",
            sentinel.port
        ));
        let node = |index: usize| {
            first.twin().with(&format!(
                "proxy.listen = ['http://127.0.0.1:{}']",
                ua[index]
            ))
        };
        let whole = |index: usize| {
            let lab = node(index)
                .diameter(&format!("bsf{index}"), &[accepted("naf")])
                .naf_policy("services = [2]\nimpi = true");
            lab.with(&format!(
                "bsf.listen = ['http://127.0.0.1:{}']\ndiameter.listen = ['tcp://127.0.0.1:{}']",
                ub[index], zn[index]
            ))
            .start()
        };
        let peers = [0, 1].map(|index| dialled(&format!("bsf{index}"), "tcp", zn[index]));
        let nodes = vec![
            whole(0),
            whole(1),
            node(2)
                .without("bsf")
                .without("hss")
                .without("portal")
                .diameter("naf", &peers)
                .join(2),
        ];
        Self {
            nodes,
            ub,
            ua,
            redis: [primary, replica],
            sentinel,
            postgres,
        }
    }

    fn primary(&self) -> usize {
        usize::from(
            self.sentinel
                .call(&["SENTINEL", "get-master-addr-by-name", "main"])
                .contains(&self.redis[1].port.to_string()),
        )
    }

    /// Until a new handset gets through each of these nodes.
    fn await_service(&self, clients: &Clients, nodes: &[usize]) {
        let ub = || self.ub[nodes[0]];
        for node in nodes {
            eventually(|| {
                clients
                    .bootstrap(&any_card(), &ub)
                    .and_then(|run| clients.requests(&run, 1, &|| self.ua[*node]))
                    .is_some()
            });
        }
    }

    /// Gives the fault's name, and the time from it until all the nodes that are left serve again.
    fn suffer(&mut self, fault: usize, clients: &Clients) -> (&'static str, Duration) {
        let primary = self.primary();
        if fault % 5 == 1 {
            eventually(|| {
                self.redis[primary]
                    .call(&["INFO", "replication"])
                    .contains("state=online")
            });
            eventually(|| {
                self.sentinel
                    .call(&["SENTINEL", "replicas", "main"])
                    .contains("flags\nslave\n")
            });
        }
        let start = Instant::now();
        let node = fault / 5 % 3;
        let name = match fault % 5 {
            0 => {
                let lab = self.nodes.remove(node);
                self.nodes.insert(node, lab.start());
                "a node is killed and started again"
            }
            1 => {
                self.redis[primary].process = None;
                "Redis's primary is killed"
            }
            2 => {
                self.redis[primary].call(&["FLUSHALL"]);
                "Redis is flushed"
            }
            3 => {
                self.postgres.restart();
                "PostgreSQL crashes and restarts"
            }
            _ => {
                self.nodes[0].signal(Signal::STOP);
                "a node hangs, and so the proxy's Diameter peer"
            }
        };
        self.await_service(clients, if fault % 5 == 4 { &[1, 2] } else { &[0, 1, 2] });
        let took = start.elapsed();
        match fault % 5 {
            1 => {
                self.redis[primary].restart();
                self.redis[primary].call(&[
                    "REPLICAOF",
                    "127.0.0.1",
                    &self.redis[1 - primary].port.to_string(),
                ]);
            }
            4 => self.nodes[0].signal(Signal::CONT),
            _ => {}
        }
        (name, took)
    }
}

/// Stops the clients even if the test fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn under_load(work: impl FnOnce(&mut Cluster, &Clients)) -> [usize; 4] {
    let mut cluster = Cluster::start();
    let clients = Clients::default();
    let is_over = AtomicBool::new(false);
    let ub = cluster.ub;
    let ua = cluster.ua;
    let honest = || {
        let Some(run) = clients.bootstrap(&any_card(), &|| any(&ub)) else {
            return;
        };
        clients
            .requests(&run, 8, &|| any(&ua))
            .and_then(|()| clients.enrol(&run, &|| any(&ua[..2])));
    };
    let replaying = || clients.replay(&|| any(&ub), &|| any(&ua));
    let roles: [&(dyn Fn() + Sync); 6] =
        [&honest, &honest, &honest, &replaying, &replaying, &|| {
            _ = clients.guess(&|| any(&ua))
        }];
    thread::scope(|scope| {
        let _stop = Stop(&is_over);
        let is_over = &is_over;
        for role in roles {
            scope.spawn(move || {
                while !is_over.load(Ordering::Relaxed) {
                    role();
                    thread::sleep(Duration::from_millis(20));
                }
            });
        }
        cluster.await_service(&clients, &[0, 1, 2]);
        work(&mut cluster, &clients);
    });
    let (faults, summary) = clients.check(
        &cluster.nodes[0].application.seen(),
        &cluster.nodes[0].run("certificate list").ok(),
    );
    println!(
        "{summary}\nwrong admissions, accepted replays, repeated SQNs, lost certificates: {faults:?}"
    );
    faults
}

#[test]
#[ignore = "needs redis-server and PostgreSQL"]
fn no_fault_lets_anyone_in_wrongly_repeats_an_sqn_or_loses_a_certificate() {
    let seconds =
        std::env::var("SIMGATE_FAULT_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    let faults = under_load(|cluster, clients| {
        let end = Instant::now() + Duration::from_secs(seconds);
        for fault in (0..).take_while(|fault| *fault < 5 || Instant::now() < end) {
            let (name, took) = cluster.suffer(fault, clients);
            println!("{:5.1} s to recover after {name}", took.as_secs_f32());
            thread::sleep(Duration::from_secs(2));
        }
    });
    assert_eq!(faults, [0; 4]);
}

/// The product has no switch for its guards, so each is broken from outside.
#[test]
#[ignore = "needs redis-server and PostgreSQL"]
fn the_checker_finds_each_kind_of_harm_once_its_guard_is_broken() {
    let faults = under_load(|cluster, clients| {
        let forget = "for _, key in ipairs(redis.call('KEYS', 'simgate:nonce:*')) do redis.call('DEL', key) end";
        for _ in 0..4 {
            let ub = || cluster.ub[0];
            let ua = || cluster.ua[0];
            cluster
                .postgres
                .query("DELETE FROM sqn; DELETE FROM issuance");
            eventually(|| {
                clients
                    .bootstrap(&Card::numbered(1), &ub)
                    .and_then(|run| {
                        clients
                            .enrol(&run, &ua)
                            .and(clients.requests(&run, 30, &ua))
                    })
                    .is_some()
            });
            cluster.redis[cluster.primary()].call(&["EVAL", forget, "0"]);
            (0..20).for_each(|_| clients.replay(&ub, &ua));
        }
        clients.guess(&|| cluster.nodes[0].application.port);
    });
    assert!(faults.iter().all(|count| *count > 0), "{faults:?}");
}
