//! One node in a temporary folder.

use std::{
    fs::{self, File},
    io::Write,
    net::TcpStream,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use openssl::{
    asn1::Asn1Time,
    ec::{EcGroup, EcKey},
    hash::MessageDigest,
    nid::Nid,
    pkey::PKey,
    rsa::Rsa,
    ssl::{SslConnector, SslConnectorBuilder, SslMethod, SslStream},
    x509::{X509, X509Name, extension::SubjectAlternativeName},
};
use tempfile::TempDir;
use toml::{Table, Value};

use super::{
    BSF, BSF_ISIM, Card, Login, Message, OTHER, Run, Wire, XCAP, application::Application,
    eventually, wire,
};

pub const BINARY: &str = env!("CARGO_BIN_EXE_simgate");

/// A process that ends with the test.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A process that must be asked to end, so that it takes its children with it.
pub struct Daemon(pub Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = rustix::process::kill_process(
            rustix::process::Pid::from_child(&self.0),
            rustix::process::Signal::TERM,
        );
        let _ = self.0.wait();
    }
}

pub struct Outcome {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Outcome {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{}{}", self.out, self.err);
        self.out
    }

    #[track_caller]
    pub fn fails_with(self, cause: &str) -> String {
        assert_eq!(self.code, 1, "{}{}", self.out, self.err);
        super::assert_has(&self.err, cause);
        self.err
    }
}

pub fn run(command: &mut Command, input: &str) -> Outcome {
    let child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn();
    let mut child =
        child.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    let [out, err] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into());
    Outcome {
        code: output.status.code().unwrap_or(-1),
        out,
        err,
    }
}

pub struct Lab {
    pub process: Option<Process>,
    pub folder: TempDir,
    pub config: Table,
    pub application: Application,
    /// Already a subscriber.
    pub card: Card,
}

fn merge(into: &mut Table, from: Table) {
    for (key, value) in from {
        match (into.get_mut(&key), value) {
            (Some(Value::Table(into)), Value::Table(from)) => merge(into, from),
            (_, value) => _ = into.insert(key, value),
        }
    }
}

impl Lab {
    pub fn new() -> Self {
        Self::before(Application::hello())
    }

    pub fn before(application: Application) -> Self {
        let config = format!(
            r#"certificate = [{{ chain = "server.pem", key = "server.key" }}]
            hss = {{ mcc = "001", mnc = "01" }}
            bsf = {{ names = ["{BSF}", "{BSF_ISIM}"], listen = ["http://127.0.0.1:0"] }}
            admin.listen = "127.0.0.1:0"
            proxy.listen = ["https://127.0.0.1:0", "http://127.0.0.1:0"]
            proxy.app = [{{ host = "{XCAP}", upstream = "{}" }}]"#,
            application.url()
        );
        let folder = tempfile::tempdir().unwrap();
        let card = Card::numbered(1);
        let lab = Self {
            process: None,
            folder,
            config: config.parse().unwrap(),
            application,
            card,
        };
        lab.certificate("server", &[XCAP, OTHER, BSF], false);
        lab.import(&lab.card);
        lab
    }

    /// Merges TOML into the configuration.
    pub fn with(mut self, settings: &str) -> Self {
        merge(&mut self.config, settings.parse().unwrap());
        self
    }

    pub fn without(mut self, table: &str) -> Self {
        self.config.remove(table).unwrap();
        self
    }

    fn apps(&mut self) -> &mut Vec<Value> {
        self.config["proxy"]["app"].as_array_mut().unwrap()
    }

    /// Merges TOML into the last application.
    pub fn app(mut self, settings: &str) -> Self {
        merge(
            self.apps().last_mut().unwrap().as_table_mut().unwrap(),
            settings.parse().unwrap(),
        );
        self
    }

    /// Adds a copy of the first application, with changes.
    pub fn another_app(mut self, settings: &str) -> Self {
        let copy = self.apps()[0].clone();
        self.apps().push(copy);
        self.app(settings)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// Writes NAME.pem, self-signed, and NAME.key.
    pub fn certificate(&self, name: &str, hosts: &[&str], rsa: bool) {
        let key = match rsa {
            true => PKey::from_rsa(Rsa::generate(2048).unwrap()),
            false => PKey::from_ec_key(
                EcKey::generate(&EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).unwrap()).unwrap(),
            ),
        };
        let key = key.unwrap();
        let mut subject = X509Name::builder().unwrap();
        let mut builder = X509::builder().unwrap();
        subject.append_entry_by_text("CN", name).unwrap();
        let subject = subject.build();
        let mut names = SubjectAlternativeName::new();
        hosts.iter().for_each(|host| _ = names.dns(host));
        builder.set_version(2).unwrap();
        builder.set_subject_name(&subject).unwrap();
        builder.set_issuer_name(&subject).unwrap();
        builder.set_pubkey(&key).unwrap();
        builder
            .set_not_before(&Asn1Time::from_unix(0).unwrap())
            .unwrap();
        builder
            .set_not_after(&Asn1Time::days_from_now(2).unwrap())
            .unwrap();
        builder
            .append_extension(names.build(&builder.x509v3_context(None, None)).unwrap())
            .unwrap();
        builder.sign(&key, MessageDigest::sha256()).unwrap();
        self.write(&format!("{name}.pem"), builder.build().to_pem().unwrap());
        self.write(
            &format!("{name}.key"),
            key.private_key_to_pem_pkcs8().unwrap(),
        );
    }

    pub fn command(&self, program: impl AsRef<Path>, words: &str) -> Command {
        self.write("simgate.toml", self.config.to_string());
        let mut command = Command::new(program.as_ref());
        command
            .current_dir(self.folder.path())
            .args(words.split_whitespace());
        command
    }

    pub fn run(&self, words: &str) -> Outcome {
        self.feed(words, "")
    }

    pub fn feed(&self, words: &str, input: &str) -> Outcome {
        run(&mut self.command(BINARY, words), input)
    }

    pub fn import(&self, card: &Card) {
        self.feed(
            "subscriber import --replace -",
            &format!("imsi,k,opc,msisdn\n{}", card.row()),
        )
        .ok();
    }

    /// Stores a GUSS for the lab's card, from what is inside `<guss>`.
    pub fn guss(self, content: &str) -> Self {
        self.feed(
            &format!("subscriber guss {} -", self.card.imsi),
            &format!("<guss>{content}</guss>"),
        )
        .ok();
        self
    }

    /// Starts the server, first ending any earlier one with SIGKILL.
    pub fn start(mut self) -> Self {
        self.process = None;
        let log = File::create(self.path("log")).unwrap();
        let mut process = Process(self.command(BINARY, "serve").stderr(log).spawn().unwrap());
        eventually(|| {
            assert!(process.0.try_wait().unwrap().is_none(), "{}", self.log());
            self.log().contains("INFO ready")
        });
        self.process = Some(process);
        self
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    /// The port of a listener, by its role and scheme.
    pub fn port(&self, role: &str, scheme: &str) -> u16 {
        let log = self.log();
        let marker = format!("{role} listens on {scheme}://127.0.0.1:");
        log.split(&marker)
            .nth(1)
            .unwrap()
            .lines()
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    pub fn ub(&self) -> u16 {
        self.port("BSF", "http")
    }

    pub fn http(&self) -> Wire {
        Wire::open(self.port("proxy", "http"))
    }

    pub fn connector(&self, ca: &str) -> SslConnectorBuilder {
        let mut builder = SslConnector::builder(SslMethod::tls_client()).unwrap();
        builder.set_ca_file(self.path(ca)).unwrap();
        builder
    }

    pub fn https_socket(&self) -> TcpStream {
        wire::socket(self.port("proxy", "https"))
    }

    pub fn https(&self) -> Wire {
        secured(
            self.connector("server.pem")
                .build()
                .connect(XCAP, self.https_socket())
                .unwrap(),
        )
    }

    pub fn bootstrap(&self) -> Run {
        self.card.bootstrap(self.ub())
    }

    /// Bootstraps, and gets ready to send requests over plain HTTP.
    pub fn session(&self) -> (Wire, Login) {
        let mut wire = self.http();
        let login = self.bootstrap().sign_in(&mut wire);
        (wire, login)
    }

    pub fn fetch(&self, run: &Run) -> Message {
        let mut wire = self.http();
        run.sign_in(&mut wire).get(&mut wire, "/")
    }

    /// Writes sim.toml for the lab's card.
    pub fn write_sim(&self, extra: &str) {
        let Card { imsi, k, opc, .. } = &self.card;
        self.write(
            "sim.toml",
            format!(
                "imsi = '{imsi}'\nk = '{}'\nopc = '{}'\n{extra}",
                hex::encode(k),
                hex::encode(opc)
            ),
        );
    }
}

pub fn secured(stream: SslStream<TcpStream>) -> Wire {
    let [high, low] = stream.ssl().current_cipher().unwrap().protocol_id();
    Wire {
        protocol: [1, 0, 1, high, low],
        ..Wire::over(stream)
    }
}
