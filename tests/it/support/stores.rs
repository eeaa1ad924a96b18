//! Redis and PostgreSQL on loopback, and nodes that share them.

use std::{
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Child, Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{
    Lab, eventually, free_port,
    lab::{Process, run},
};

pub fn signal(child: &Child, signal: Signal) {
    kill_process(Pid::from_child(child), signal).unwrap();
}

fn listens(port: u16) -> bool {
    std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()
}

pub struct Redis {
    pub port: u16,
    pub process: Option<Process>,
    folder: TempDir,
}

impl Redis {
    /// `settings` are lines of its configuration, in which PORT stands for its port.
    pub fn start(settings: &str) -> Self {
        let mut this = Self {
            port: free_port(),
            process: None,
            folder: tempfile::tempdir().unwrap(),
        };
        let settings = format!("bind 127.0.0.1\nport PORT\n{settings}\n")
            .replace("PORT", &this.port.to_string());
        std::fs::write(this.folder.path().join("redis.conf"), settings).unwrap();
        this.restart();
        this
    }

    pub fn sentinel(primary: &Self, settings: &str) -> Self {
        Self::start(&format!(
            "sentinel monitor main 127.0.0.1 {} 1\nsentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 2000\n{settings}",
            primary.port
        ))
    }

    /// From its last snapshot, after SIGKILL.
    pub fn restart(&mut self) {
        self.process = None;
        let is_sentinel = std::fs::read_to_string(self.folder.path().join("redis.conf"))
            .unwrap()
            .contains("sentinel monitor");
        let mut server = Command::new("redis-server");
        server
            .arg("redis.conf")
            .args(is_sentinel.then_some("--sentinel"))
            .current_dir(self.folder.path())
            .stdout(Stdio::null());
        self.process = Some(Process(server.spawn().expect("redis-server")));
        eventually(|| listens(self.port));
    }

    pub fn call(&self, words: &[&str]) -> String {
        run(
            Command::new("redis-cli")
                .args(["-p", &self.port.to_string()])
                .args(words),
            "",
        )
        .out
    }

    pub fn setting(&self) -> String {
        format!("store.sessions = 'redis://127.0.0.1:{}'", self.port)
    }
}

pub struct Postgres {
    pub port: u16,
    server: Option<Child>,
    pub folder: TempDir,
}

impl Postgres {
    /// PostgreSQL refuses to run as root.
    fn user() -> u32 {
        Some(rustix::process::getuid().as_raw())
            .filter(|user| *user != 0)
            .unwrap_or(65534)
    }

    pub fn program(&self, name: &str, words: &str) -> Command {
        let versions = std::fs::read_dir("/usr/lib/postgresql").expect("PostgreSQL");
        let programs: PathBuf = versions
            .map(|version| version.unwrap().path().join("bin"))
            .max()
            .unwrap();
        let mut command = Command::new(programs.join(name));
        command
            .uid(Self::user())
            .current_dir(self.folder.path())
            .args(words.split_whitespace());
        command.envs([
            ("PGHOST", "127.0.0.1"),
            ("PGUSER", "simgate"),
            ("PGDATABASE", "postgres"),
            ("PGPORT", &self.port.to_string()),
        ]);
        command
    }

    pub fn start() -> Self {
        let mut this = Self {
            port: free_port(),
            server: None,
            folder: tempfile::tempdir().unwrap(),
        };
        std::os::unix::fs::chown(this.folder.path(), Some(Self::user()), None).unwrap();
        run(
            &mut this.program("initdb", "-D db -U simgate -A trust -E UTF8 --no-sync"),
            "",
        )
        .ok();
        this.restart();
        this
    }

    /// As a crash would: with no checkpoint, so the next start recovers from the log.
    pub fn stop(&mut self) {
        if let Some(mut server) = self.server.take() {
            signal(&server, Signal::QUIT);
            server.wait().unwrap();
        }
    }

    pub fn restart(&mut self) {
        self.stop();
        self.server = Some(
            self.program("postgres", "-D db -F -h 127.0.0.1 -k")
                .arg("")
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        eventually(|| run(&mut self.program("pg_isready", ""), "").code == 0);
    }

    pub fn query(&self, sql: &str) -> String {
        run(&mut self.program("psql", "-qAt -v ON_ERROR_STOP=1"), sql).ok()
    }

    pub fn setting(&self) -> String {
        format!(
            "store.database = 'postgres://simgate@127.0.0.1:{}/postgres'",
            self.port
        )
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Lab {
    /// Moves the lab's store into PostgreSQL.
    pub fn on(self, postgres: &Postgres) -> Self {
        let lab = self.with(&postgres.setting());
        lab.run("migrate").ok();
        lab
    }

    /// Another node with the same configuration, keys and application, and an empty data folder.
    pub fn twin(&self) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config = self.config.clone();
        std::fs::create_dir(folder.path().join("data")).unwrap();
        for file in ["server.pem", "server.key", "data/master.key"] {
            std::fs::copy(self.path(file), folder.path().join(file)).unwrap();
        }
        Self {
            process: None,
            folder,
            config,
            application: self.application.clone(),
            card: self.card.clone(),
        }
    }

    pub fn signal(&self, which: Signal) {
        signal(&self.process.as_ref().unwrap().0, which);
    }

    /// Has the server read the configuration again, and waits for `outcome` in its log.
    pub fn reload(&self, outcome: &str) {
        let before = self.log().matches(outcome).count();
        self.write("simgate.toml", self.config.to_string());
        self.signal(Signal::HUP);
        eventually(|| self.log().matches(outcome).count() > before);
    }

    pub fn readiness(&self) -> String {
        super::Wire::open(self.port("admin", "http"))
            .ask("GET /readyz", "x", "", "")
            .text()
            .into()
    }
}
