//! The client with a card that speaks APDUs, in software, behind a modem's port and behind a reader.

use std::{
    fs::File,
    io::{BufRead, BufReader, Write},
    sync::{Arc, Mutex},
};

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use simgate::proto::aka::{Autn, GbaUHash, Rand, Sqn};

use crate::support::{
    handset::kdf,
    lab::{BINARY, Outcome, run},
    *,
};

const USIM: &[u8] = b"\xa0\0\0\0\x87\x10\x02\xff\x01";
const ISIM: &[u8] = b"\xa0\0\0\0\x87\x10\x04\xff\x01";

/// Card 1, with the universal PIN 1234. It answers as under T=0, and grants logical channel 5.
#[derive(Default)]
struct Chip {
    is_isim: bool,
    file: Vec<u8>,
    is_unlocked: bool,
    wrong_pins: u8,
    sqn: u64,
    rand_and_ks: Vec<u8>,
    written: Vec<u8>,
    waiting: Vec<u8>,
}

fn sized(parts: &[&[u8]]) -> Vec<u8> {
    parts
        .iter()
        .flat_map(|part| [&[part.len() as u8], *part].concat())
        .collect()
}

impl Chip {
    fn authenticate(&mut self, context: u8, data: &[u8]) -> Result<Vec<u8>, u16> {
        let card = Card::numbered(1);
        if let [0xde, length, rest @ ..] = data {
            let (naf_id, impi) = rest.split_at(usize::from(*length));
            assert_eq!(
                impi,
                if self.is_isim {
                    Vec::new()
                } else {
                    sized(&[card.impi.as_bytes()])
                }
            );
            let (rand, ks) = self.rand_and_ks.split_at(16);
            return Ok([
                &[0xdb],
                &sized(&[&kdf(ks, &[b"gba-me", rand, card.impi.as_bytes(), naf_id])])[..],
            ]
            .concat());
        }
        let data = &data[usize::from(context == 0x84)..];
        let rand = Rand(data[1..17].try_into().unwrap());
        let autn = Autn(data[18..].try_into().unwrap());
        let keys = card.algorithm();
        let opened = if context == 0x84 {
            keys.open_gba_u(&rand, &autn, GbaUHash::Sha1)
        } else {
            keys.open_autn(&rand, &autn)
        };
        let (sqn, out) = opened.map_err(|_| 0x9862u16)?;
        if sqn.value() <= self.sqn {
            return Ok([
                &[0xdc],
                &sized(&[&keys.auts(&rand, Sqn::new(self.sqn).unwrap()).0])[..],
            ]
            .concat());
        }
        (self.sqn, self.rand_and_ks) = (
            sqn.value(),
            [rand.0, *out.ck.expose(), *out.ik.expose()].concat(),
        );
        let parts: [&[u8]; 3] = [out.res.expose(), out.ck.expose(), out.ik.expose()];
        Ok([
            &[0xdb],
            &sized(&parts[..if context == 0x84 { 1 } else { 3 }])[..],
        ]
        .concat())
    }

    fn run(&mut self, command: &[u8]) -> Result<Vec<u8>, u16> {
        let p1 = command[2];
        let p2 = command[3];
        let data = command.get(5..).unwrap_or_default();
        match command[1] {
            0x70 => Ok(if p1 == 0 { vec![5] } else { Vec::new() }),
            _ if command[0] != 0x41 => Err(0x6881),
            0xa4 => {
                self.file = match (data, self.is_isim) {
                    (USIM | ISIM, _) => Vec::new(),
                    ([0x3f | 0x2f, 0], _) | ([0x6f, 0xd6], false) | ([0x6f, 0xd5], true) => {
                        Vec::new()
                    }
                    ([0x6f, 0x07], false) => b"\x08\x09\x10\x10\0\0\0\0\x10".into(),
                    ([0x6f, 0xad], false) => vec![0, 0, 0, 2],
                    ([0x6f, 0x02], true) => [
                        &[0x80],
                        &sized(&[Card::numbered(1).impi.as_bytes()])[..],
                        &[0xff; 9],
                    ]
                    .concat(),
                    _ => return Err(0x6a82),
                };
                self.is_isim = if p1 == 4 { data == ISIM } else { self.is_isim };
                let pins = b"\xc6\x0c\x90\x01\x40\x83\x01\x01\x95\x01\x08\x83\x01\x11";
                Ok([
                    &[
                        0x62,
                        25,
                        0x82,
                        5,
                        0x42,
                        0x21,
                        0,
                        13,
                        2,
                        0x80,
                        2,
                        0,
                        self.file.len() as u8,
                    ],
                    &pins[..],
                ]
                .concat())
            }
            0xb2 => Ok([&[0x61, 11, 0x4f, 9], [USIM, ISIM][usize::from(p1) - 1]].concat()),
            0x20 if p2 == 0x11 && data == b"1234\xff\xff\xff\xff" => {
                self.is_unlocked = true;
                Ok(Vec::new())
            }
            0x20 => {
                self.wrong_pins += 1;
                Err(0x63c3 - u16::from(self.wrong_pins))
            }
            0xc0 => Ok(std::mem::take(&mut self.waiting)),
            _ if !self.is_unlocked => Err(0x6982),
            0xb0 => Ok(self.file.clone()),
            0xd6 => {
                self.written = data.into();
                Ok(Vec::new())
            }
            0x88 => self.authenticate(p2, data),
            _ => Err(0x6d00),
        }
    }

    fn transmit(&mut self, command: &[u8]) -> Vec<u8> {
        match self.run(command) {
            Ok(data) if command.len() > 5 && !data.is_empty() => {
                self.waiting = data;
                vec![0x61, self.waiting.len() as u8]
            }
            Ok(data) => [&data[..], &[0x90, 0]].concat(),
            Err(status) => status.to_be_bytes().into(),
        }
    }
}

fn exercise(chip: &Mutex<Chip>, slot: &str) {
    let mut lab = Lab::new().start();
    let fetch = |lab: &Lab, options: &str, pin: Option<&str>| -> Outcome {
        let port = lab.port("proxy", "http");
        let words = format!(
            "ue request http://{XCAP}:{port} --bsf http://127.0.0.1:{} --resolve {XCAP}:{port}:127.0.0.1 {slot} {options}",
            lab.ub()
        );
        run(
            lab.command(BINARY, &words)
                .env_remove("SIMGATE_PIN")
                .envs(pin.map(|pin| ("SIMGATE_PIN", pin))),
            "",
        )
    };
    chip.lock().unwrap().sqn = 1 << 20;
    fetch(&lab, "", None).fails_with("the card needs its PIN");
    fetch(&lab, "", Some("9999")).fails_with("the card allows 2 more tries");
    assert_eq!(
        ["", "--isim"].map(|options| fetch(&lab, options, Some("1234")).ok()),
        ["hello"; 2]
    );
    fetch(&lab, "--gba-u", None).fails_with("the card refused AUTN");
    lab = lab.guss("<bsfInfo><uiccType>GBA_U</uiccType></bsfInfo>");
    assert_eq!(
        ["--gba-u", "--gba-u --isim"].map(|options| fetch(&lab, options, None).ok()),
        ["hello"; 2]
    );
    let verbose = fetch(&lab, "--gba-u -v", None);
    assert_has(&verbose.err, "@tmpi.bsf.3gppnetwork.org");
    assert!(
        !verbose.err.contains(&lab.card.imsi),
        "the TMPI lasts between runs"
    );
    assert_eq!(verbose.ok(), "hello");
    let chip = chip.lock().unwrap();
    assert!(chip.wrong_pins == 1 && String::from_utf8_lossy(&chip.written).contains(BSF));
}

#[test]
fn a_card_in_a_modem_runs_gba_me_and_gba_u_and_a_wrong_pin_is_tried_once() {
    let terminal = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    let chip = Arc::new(Mutex::new(Chip::default()));
    grantpt(&terminal)
        .and_then(|()| unlockpt(&terminal))
        .unwrap();
    let path = ptsname(&terminal, Vec::new())
        .unwrap()
        .into_string()
        .unwrap();
    // Held open, so that the terminal outlasts each run of the client.
    let _port = rustix::fs::open(
        &path,
        rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY,
        rustix::fs::Mode::empty(),
    )
    .unwrap();
    let terminal = File::from(terminal);
    let inside = chip.clone();
    std::thread::spawn(move || {
        for line in BufReader::new(&terminal)
            .split(b'\r')
            .map_while(Result::ok)
            .map(|line| String::from_utf8(line).unwrap())
        {
            let answer = hex::encode_upper(
                inside
                    .lock()
                    .unwrap()
                    .transmit(&hex::decode(line.split('"').nth(1).unwrap()).unwrap()),
            );
            write!(
                &terminal,
                "{line}\r\r\n+CREG: 1\r\n\r\n+CSIM: {},\"{answer}\"\r\n\r\nOK\r\n",
                answer.len()
            )
            .unwrap();
        }
    });
    exercise(&chip, &format!("--modem {path}"));
}

#[cfg(feature = "pcsc")]
#[test]
#[ignore = "needs pcscd and vsmartcard-vpcd, and the right to run them"]
fn a_card_behind_pcscd_runs_gba_me_and_gba_u_and_a_wrong_pin_is_tried_once() {
    use std::{io::Read, net::TcpStream};
    // The driver listens on every interface, so the test runs itself again in a network namespace of its own.
    if !crate::support::in_own_network(
        "cards::a_card_behind_pcscd_runs_gba_me_and_gba_u_and_a_wrong_pin_is_tried_once",
    ) {
        return;
    }
    let lab = Lab::new();
    let chip = Arc::new(Mutex::new(Chip::default()));
    let port = 35963;
    let inside = chip.clone();
    std::thread::spawn(move || {
        let mut socket = None;
        eventually(|| {
            socket = TcpStream::connect(("127.0.0.1", port)).ok();
            socket.is_some()
        });
        let mut socket = socket.unwrap();
        let mut length = [0; 2];
        while socket.read_exact(&mut length).is_ok() {
            let mut message = vec![0; u16::from_be_bytes(length).into()];
            socket.read_exact(&mut message).unwrap();
            let answer = match message[..] {
                [4] => vec![0x3b, 0],
                [_] => continue,
                _ => inside.lock().unwrap().transmit(&message),
            };
            socket
                .write_all(&[&(answer.len() as u16).to_be_bytes()[..], &answer].concat())
                .unwrap();
        }
    });
    let driver = "/usr/lib/pcsc/drivers/serial/libifdvpcd.so";
    lab.write(
        "readers",
        format!(
            "FRIENDLYNAME \"simgate-test\"\nDEVICENAME /dev/null:{port}\nLIBPATH {driver}\nCHANNELID {port}\n"
        ),
    );
    let mut command = lab.command("/usr/sbin/pcscd", "--foreground --critical --config");
    let _pcscd = lab::Daemon(command.arg(lab.path("readers")).spawn().unwrap());
    eventually(|| {
        lab.run("ue bootstrap --reader simgate-test --bsf http://127.0.0.1:1")
            .err
            .contains("needs its PIN")
    });
    exercise(&chip, "--reader simgate-test");
}
