//! A handset that shares only Milenage with the product. Its Digest and key derivation stand on OpenSSL.

use openssl::{
    base64::{decode_block, encode_block},
    hash::{MessageDigest, hash},
    pkey::PKey,
    sign::Signer,
};
use simgate::proto::aka::{Algorithm, Autn, K, Opc, Rand, Sqn};

use super::{BSF, Message, Wire, XCAP};

#[derive(Clone)]
pub struct Card {
    pub imsi: String,
    pub impi: String,
    pub msisdn: String,
    pub k: [u8; 16],
    pub opc: [u8; 16],
}

/// What a card makes of a challenge.
pub struct Opened {
    pub rand: [u8; 16],
    pub sqn: u64,
    pub res: Vec<u8>,
    pub ks: Vec<u8>,
}

pub struct Run {
    pub impi: String,
    pub btid: String,
    pub opened: Opened,
    pub reply: Message,
}

impl Card {
    pub fn numbered(number: u8) -> Self {
        let imsi = format!("00101{number:010}");
        let impi = format!("{imsi}@ims.mnc001.mcc001.3gppnetwork.org");
        let key = |label: u8| {
            openssl::sha::sha256(&[label, number])[..16]
                .try_into()
                .unwrap()
        };
        Self {
            imsi,
            impi,
            msisdn: format!("1555{number:04}"),
            k: key(1),
            opc: key(2),
        }
    }

    pub fn row(&self) -> String {
        format!(
            "{},{},{},{}\n",
            self.imsi,
            hex::encode(self.k),
            hex::encode(self.opc),
            self.msisdn
        )
    }

    pub fn tel(&self) -> String {
        format!("tel:+{}", self.msisdn)
    }

    pub fn sip(&self) -> String {
        format!("sip:+{}@ims.mnc001.mcc001.3gppnetwork.org", self.msisdn)
    }

    pub fn algorithm(&self) -> Algorithm {
        Algorithm::Milenage(K::new(self.k), Opc::new(self.opc))
    }

    pub fn open(&self, challenge: &Message) -> Opened {
        let nonce = decode_block(&challenge.offered("nonce")).unwrap();
        let rand = nonce[..16].try_into().unwrap();
        let autn = nonce[16..].try_into().unwrap();
        let (sqn, out) = self
            .algorithm()
            .open_autn(&Rand(rand), &Autn(autn))
            .unwrap();
        Opened {
            rand,
            sqn: sqn.value(),
            res: out.res.expose().into(),
            ks: [*out.ck.expose(), *out.ik.expose()].concat(),
        }
    }

    pub fn auts(&self, challenge: &Message, sqn: u64) -> String {
        encode_block(
            &self
                .algorithm()
                .auts(&Rand(self.open(challenge).rand), Sqn::new(sqn).unwrap())
                .0,
        )
    }

    /// The first request of Ub, as a Qualcomm modem words it.
    pub fn hello(&self, port: u16) -> Message {
        ub(
            port,
            &format!(
                r#"Digest username="{}",realm="{BSF}",uri="/",nonce="",response="""#,
                self.impi
            ),
        )
    }

    pub fn login(&self, challenge: &Message) -> Login {
        Login::new(&self.impi, &self.open(challenge).res, challenge)
    }

    pub fn bootstrap(&self, port: u16) -> Run {
        let challenge = self.hello(port);
        let reply = ub(port, &self.login(&challenge).header("GET", "/", ""));
        let btid = reply
            .text()
            .split("btid>")
            .nth(1)
            .unwrap_or_else(|| panic!("{reply:?}"))
            .trim_end_matches("</")
            .into();
        Run {
            impi: self.impi.clone(),
            btid,
            opened: self.open(&challenge),
            reply,
        }
    }
}

/// One Ub request on a connection of its own.
pub fn ub(port: u16, authorization: &str) -> Message {
    let headers = format!(
        "User-Agent: Bootstrapping Client Agent; 3gpp-gba-tmpi\r\nAuthorization: {authorization}\r\n"
    );
    Wire::open(port).ask("GET /", BSF, &headers, "")
}

/// TS 33.220 B.2.
pub fn kdf(key: &[u8], parameters: &[&[u8]]) -> Vec<u8> {
    let mut input = vec![1];
    parameters
        .iter()
        .for_each(|part| input.extend([part, &(part.len() as u16).to_be_bytes()[..]].concat()));
    Signer::new(MessageDigest::sha256(), &PKey::hmac(key).unwrap())
        .unwrap()
        .sign_oneshot_to_vec(&input)
        .unwrap()
}

impl Run {
    pub fn key(&self, host: &str, protocol: [u8; 5]) -> Vec<u8> {
        self.labelled("gba-me", host, protocol)
    }

    pub fn labelled(&self, label: &str, host: &str, protocol: [u8; 5]) -> Vec<u8> {
        kdf(
            &self.opened.ks,
            &[
                label.as_bytes(),
                &self.opened.rand,
                self.impi.as_bytes(),
                &[host.as_bytes(), &protocol].concat(),
            ],
        )
    }

    pub fn password(&self, host: &str, protocol: [u8; 5]) -> String {
        encode_block(&self.key(host, protocol))
    }

    /// Draws a challenge on `wire`, and prepares to answer it.
    pub fn sign_in_at(&self, wire: &mut Wire, host: &str, target: &str) -> Login {
        let challenge = wire.ask(&format!("GET {target}"), host, "", "");
        let mut login = Login::new(
            &self.btid,
            self.password(host, wire.protocol).as_bytes(),
            &challenge,
        );
        login.host = host.into();
        login
    }

    pub fn sign_in(&self, wire: &mut Wire) -> Login {
        self.sign_in_at(wire, XCAP, "/")
    }
}

/// Everything that goes into credentials, open for a test to bend.
#[derive(Clone)]
pub struct Login {
    pub host: String,
    pub username: String,
    pub password: Vec<u8>,
    pub realm: String,
    pub nonce: String,
    pub qop: String,
    pub algorithm: String,
    pub cnonce: String,
    /// The count last used.
    pub nc: u32,
}

impl Login {
    pub fn new(username: &str, password: &[u8], challenge: &Message) -> Self {
        let [realm, nonce, qop, algorithm] =
            ["realm", "nonce", "qop", "algorithm"].map(|name| challenge.offered(name));
        let host = XCAP.into();
        let username = username.into();
        let password = password.into();
        let cnonce = "ce908499f83f6c9d".into();
        Self {
            host,
            username,
            password,
            realm,
            nonce,
            qop,
            algorithm,
            cnonce,
            nc: 0,
        }
    }

    pub fn digest(&self, method: &str, uri: &str, body: impl AsRef<[u8]>) -> String {
        let kind = if self.algorithm == "SHA-256" {
            MessageDigest::sha256()
        } else {
            MessageDigest::md5()
        };
        let h = |text: &[u8]| hex::encode(hash(kind, text).unwrap());
        let Self {
            username,
            realm,
            nonce,
            qop,
            cnonce,
            nc,
            ..
        } = self;
        let mut ha1 = h(&[format!("{username}:{realm}:").as_bytes(), &self.password].concat());
        if self.algorithm == "MD5-sess" {
            ha1 = h(format!("{ha1}:{nonce}:{cnonce}").as_bytes());
        }
        let body = if qop == "auth-int" {
            format!(":{}", h(body.as_ref()))
        } else {
            String::new()
        };
        let ha2 = h(format!("{method}:{uri}{body}").as_bytes());
        h(format!("{ha1}:{nonce}:{nc:08x}:{cnonce}:{qop}:{ha2}").as_bytes())
    }

    /// Credentials with the next count.
    pub fn header(&mut self, method: &str, uri: &str, body: impl AsRef<[u8]>) -> String {
        self.nc += 1;
        let response = self.digest(method, uri, body);
        let Self {
            username,
            realm,
            nonce,
            qop,
            algorithm,
            cnonce,
            nc,
            ..
        } = &*self;
        format!(
            "Digest username=\"{username}\", realm=\"{realm}\", nonce=\"{nonce}\", uri=\"{uri}\", qop={qop}, \
             nc={nc:08x}, cnonce=\"{cnonce}\", response=\"{response}\", algorithm={algorithm}"
        )
    }

    /// The whole `Authorization` line for `line`, which is a method and a target.
    pub fn line(&mut self, line: &str, body: impl AsRef<[u8]>) -> String {
        let (method, uri) = line.split_once(' ').unwrap();
        format!("Authorization: {}\r\n", self.header(method, uri, body))
    }

    pub fn ask(&mut self, wire: &mut Wire, line: &str, headers: &str, body: &str) -> Message {
        let headers = self.line(line, body) + headers;
        wire.ask(line, &self.host, &headers, body)
    }

    pub fn get(&mut self, wire: &mut Wire, target: &str) -> Message {
        self.ask(wire, &format!("GET {target}"), "", "")
    }

    pub fn is_proven_by(&self, reply: &Message, uri: &str) -> bool {
        reply.parameter("Authentication-Info", "rspauth") == self.digest("", uri, reply.text())
    }
}
