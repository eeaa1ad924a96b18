//! A Diameter peer on raw bytes, written apart from the product's codec.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use simgate::proto::aka::{Amf, Auts, Rand, Sqn};

use super::{Card, Lab, XCAP, wire};

pub const CX: u32 = 16_777_216;
pub const ZN: u32 = 16_777_220;
pub const ZH: u32 = 16_777_221;
pub const SWX: u32 = 16_777_265;

/// Every message that any test has had from the product, for tshark.
pub static CAPTURE: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());

/// Codes from 400 up are 3GPP's. All have the M flag.
pub fn avp(code: u32, data: impl AsRef<[u8]>) -> Vec<u8> {
    let data = data.as_ref();
    let vendor = if code >= 400 {
        &10415u32.to_be_bytes()[..]
    } else {
        &[]
    };
    let word = if vendor.is_empty() {
        0x40 << 24
    } else {
        0xc0 << 24
    } | (8 + vendor.len() + data.len()) as u32;
    [
        &code.to_be_bytes(),
        &word.to_be_bytes(),
        vendor,
        data,
        &[0; 3][..data.len().wrapping_neg() % 4],
    ]
    .concat()
}

pub fn number(code: u32, value: u32) -> Vec<u8> {
    avp(code, value.to_be_bytes())
}

pub fn origin(name: &str) -> Vec<u8> {
    [
        avp(264, format!("{name}.example.org")),
        avp(296, "example.org"),
    ]
    .concat()
}

pub fn capabilities(name: &str, application: u32) -> Vec<u8> {
    [
        origin(name),
        avp(257, [0, 1, 127, 0, 0, 1]),
        number(266, 0),
        number(258, application),
    ]
    .concat()
}

pub fn experimental(code: u32) -> Vec<u8> {
    avp(297, [number(266, 10415), number(298, code)].concat())
}

fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap())
}

pub fn find(mut avps: &[u8], code: u32) -> Option<&[u8]> {
    while !avps.is_empty() {
        let length = word(avps, 4) as usize & 0xff_ffff;
        if word(avps, 0) == code {
            return Some(&avps[if avps[4] & 0x80 == 0 { 8 } else { 12 }..length]);
        }
        avps = &avps[length.next_multiple_of(4)..];
    }
    None
}

#[derive(Clone, Debug)]
pub struct Frame {
    pub flags: u8,
    pub command: u32,
    pub application: u32,
    pub ids: [u8; 8],
    pub avps: Vec<u8>,
}

impl Frame {
    pub fn request(command: u32, application: u32, avps: Vec<u8>) -> Self {
        Self {
            flags: if application == 0 { 0x80 } else { 0xc0 },
            command,
            application,
            ids: rand::random(),
            avps,
        }
    }

    /// A request of an application, from the peer `name`.
    pub fn session(command: u32, application: u32, name: &str, content: &[Vec<u8>]) -> Self {
        Self::request(
            command,
            application,
            [
                avp(263, "test;1;1"),
                origin(name),
                avp(283, "example.org"),
                content.concat(),
            ]
            .concat(),
        )
    }

    pub fn bir(name: &str, btid: &str, extra: &[Vec<u8>]) -> Self {
        Self::session(
            310,
            ZN,
            name,
            &[
                avp(401, btid),
                avp(402, [XCAP.as_bytes(), &[1, 0, 0, 0, 2]].concat()),
                extra.concat(),
            ],
        )
    }

    pub fn answer(&self, avps: Vec<u8>) -> Self {
        Self {
            flags: self.flags & 0x40,
            avps,
            ..self.clone()
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let words = [
            1 << 24 | (20 + self.avps.len() as u32),
            u32::from(self.flags) << 24 | self.command,
            self.application,
        ];
        [
            words.map(u32::to_be_bytes).as_flattened(),
            &self.ids,
            &self.avps,
        ]
        .concat()
    }

    pub fn get(&self, code: u32) -> Option<&[u8]> {
        find(&self.avps, code)
    }

    pub fn text(&self, code: u32) -> &str {
        str::from_utf8(self.get(code).unwrap_or_default()).unwrap()
    }

    pub fn result(&self) -> u32 {
        word(
            self.get(268).or_else(|| find(self.get(297)?, 298)).unwrap(),
            0,
        )
    }
}

pub struct Peer(pub TcpStream);

impl Peer {
    /// Dials and sends a CER. Returns the result too, unless the product just closed.
    pub fn call(port: u16, name: &str, application: u32) -> (Self, Option<u32>) {
        let mut peer = Self(wire::socket(port));
        peer.send(&Frame::request(257, 0, capabilities(name, application)));
        let result = peer.read().map(|answer| answer.result());
        (peer, result)
    }

    pub fn open(lab: &Lab, name: &str, application: u32) -> Self {
        let (peer, result) = Self::call(lab.port("Diameter", "tcp"), name, application);
        assert_eq!(result, Some(2001));
        peer
    }

    pub fn send(&mut self, frame: &Frame) {
        let _ = self.0.write_all(&frame.bytes());
    }

    /// `None` once the product has closed the connection.
    pub fn read(&mut self) -> Option<Frame> {
        let mut bytes = vec![0; 20];
        let outcome = self.0.read_exact(&mut bytes);
        assert!(
            !outcome
                .as_ref()
                .is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock),
            "silence"
        );
        outcome.ok()?;
        bytes.resize(word(&bytes, 0) as usize & 0xff_ffff, 0);
        self.0.read_exact(&mut bytes[20..]).ok()?;
        CAPTURE.lock().unwrap().push(bytes.clone());
        let command = word(&bytes, 4) & 0xff_ffff;
        let application = word(&bytes, 8);
        Some(Frame {
            flags: bytes[4],
            command,
            application,
            ids: bytes[12..20].try_into().unwrap(),
            avps: bytes[20..].into(),
        })
    }

    pub fn ask(&mut self, request: &Frame) -> Frame {
        self.send(request);
        let answer = self.read().expect("closed without an answer");
        assert_eq!(
            (answer.ids, answer.command, answer.flags & 0xc0),
            (request.ids, request.command, request.flags & 0x40)
        );
        answer
    }
}

/// A peer that the product dials. `script` answers each request of an application, or stays silent.
#[derive(Clone)]
pub struct Server {
    name: &'static str,
    pub port: u16,
    seen: Arc<Mutex<Vec<Frame>>>,
}

impl Server {
    pub fn start(
        name: &'static str,
        application: u32,
        script: impl Fn(&Frame, &mut Peer) -> Option<Vec<u8>> + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let this = Self {
            name,
            port: listener.local_addr().unwrap().port(),
            seen: Arc::default(),
        };
        let seen = this.seen.clone();
        thread::spawn(move || {
            for mut peer in listener.incoming().flatten().map(Peer) {
                while let Some(request) = peer.read() {
                    seen.lock().unwrap().push(request.clone());
                    let content = match request.command {
                        257 => Some([number(268, 2001), capabilities(name, application)].concat()),
                        280 | 282 => Some([number(268, 2001), origin(name)].concat()),
                        _ => script(&request, &mut peer).map(|content| {
                            [avp(263, request.text(263)), origin(name), content].concat()
                        }),
                    };
                    content
                        .into_iter()
                        .for_each(|content| peer.send(&request.answer(content)));
                }
            }
        });
        this
    }

    /// An HSS for any numbered card. Like Open5GS, it reads only the leading digits of the name.
    pub fn hss(application: u32, extra: impl Fn(&Frame) -> Vec<u8> + Send + 'static) -> Self {
        Self::selective_hss(application, |_| true, extra)
    }

    /// The same, but only for the names that it `knows`.
    pub fn selective_hss(
        application: u32,
        knows: impl Fn(&str) -> bool + Send + 'static,
        extra: impl Fn(&Frame) -> Vec<u8> + Send + 'static,
    ) -> Self {
        let sqn = Mutex::new(0);
        Self::start("hss", application, move |request, _| {
            let name = request.text(1);
            let Some(card) = (1..=9)
                .map(Card::numbered)
                .find(|card| name.starts_with(&card.imsi) && knows(name))
            else {
                return Some(experimental(5001));
            };
            if request.command == 300 {
                return Some([experimental(2001), extra(request)].concat());
            }
            let mut sqn = sqn.lock().unwrap();
            if let Some(both) = request.get(612).and_then(|item| find(item, 610)) {
                let rand = Rand(both[..16].try_into().unwrap());
                let auts = Auts(both[16..].try_into().unwrap());
                let Ok(theirs) = card.algorithm().open_auts(&rand, &auts) else {
                    return Some(number(268, 4001));
                };
                *sqn = theirs.value();
            }
            *sqn += 32;
            let vector = card.algorithm().vector(
                Rand(rand::random()),
                Sqn::new(*sqn).unwrap(),
                Amf::default(),
            );
            let out = vector.outputs;
            let scheme = if application == SWX {
                "EAP-AKA"
            } else {
                "Digest-AKAv1-MD5"
            };
            let challenge = [vector.rand.0, vector.autn.0].concat();
            let item = [
                avp(608, scheme),
                avp(609, challenge),
                avp(610, out.res.expose()),
                avp(625, out.ck.expose()),
                avp(626, out.ik.expose()),
            ];
            Some(
                [
                    number(268, 2001),
                    avp(1, &card.imsi),
                    number(607, 1),
                    avp(612, item.concat()),
                    extra(request),
                ]
                .concat(),
            )
        })
    }

    pub fn entry(&self) -> String {
        dialled(self.name, "tcp", self.port)
    }

    pub fn seen(&self, command: u32) -> Vec<Frame> {
        self.seen
            .lock()
            .unwrap()
            .iter()
            .filter(|frame| frame.command == command)
            .cloned()
            .collect()
    }
}

pub fn dialled(name: &str, scheme: &str, port: u16) -> String {
    format!(
        "{{ host = '{name}.example.org', realm = 'example.org', connect = '{scheme}://127.0.0.1:{port}' }}"
    )
}

pub fn accepted(name: &str) -> String {
    format!("{{ host = '{name}.example.org', realm = 'example.org', from = ['127.0.0.1'] }}")
}

impl Lab {
    /// Names this node `name.example.org`, with listeners for TCP and TLS.
    pub fn diameter(self, name: &str, peers: &[String]) -> Self {
        self.certificate(name, &[&format!("{name}.example.org")], false);
        self.write(
            "peers.pem",
            std::fs::read(self.path(&format!("{name}.pem"))).unwrap(),
        );
        self.with(&format!(
            "[diameter]\nhost = '{name}.example.org'\nrealm = 'example.org'\npeer = [{}]\n\
             listen = ['tcp://127.0.0.1:0', 'tls://127.0.0.1:0']\n\
             tls = {{ chain = '{name}.pem', key = '{name}.key', ca = 'peers.pem' }}",
            peers.join(", ")
        ))
    }

    /// Adds a certificate in `other`'s folder to those that this node trusts.
    pub fn trust(&self, other: &Self, name: &str) {
        let [ours, theirs] = [self.path("peers.pem"), other.path(&format!("{name}.pem"))]
            .map(|path| std::fs::read(path).unwrap());
        self.write("peers.pem", [ours, theirs].concat());
    }

    /// Lets `naf.example.org` have keys for XCAP, with more settings.
    pub fn naf_policy(self, settings: &str) -> Self {
        self.with(&format!(
            "[[bsf.naf]]\npeer = 'naf.example.org'\nhosts = ['{XCAP}']\n{settings}"
        ))
    }

    pub fn proxy_alone() -> Self {
        Self::new().without("bsf").without("hss")
    }

    pub fn is_ready(&self) -> bool {
        wire::Wire::open(self.port("admin", "http"))
            .ask("GET /readyz", "x", "", "")
            .status()
            == 200
    }

    /// Starts, and waits for `count` Diameter links.
    pub fn join(self, count: usize) -> Self {
        let lab = self.start();
        super::eventually(|| lab.log().matches("Diameter link open").count() >= count);
        lab
    }
}
