//! The clients of the fault run, and the check of what they and the application saw.

use std::{collections::HashSet, net::TcpStream, sync::Mutex, time::Duration};

use crate::support::{pki::*, *};

#[derive(Default)]
pub struct Records {
    sqns: Vec<(String, u64)>,
    btids: Vec<String>,
    serials: Vec<String>,
    /// Whole requests that were once right, each with whether it is for Ub.
    overheard: Vec<(bool, String)>,
    replays: usize,
    wrong: usize,
}

#[derive(Default)]
pub struct Clients(Mutex<Records>);

/// One of a node's ports each time.
pub type Pick<'a> = &'a dyn Fn() -> u16;

fn text(line: &str, host: &str, headers: &str, body: &str) -> String {
    format!(
        "{line} HTTP/1.1\r\nHost: {host}\r\n{headers}Content-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

fn send(port: u16, request: &str, status: u16) -> Option<Message> {
    let socket = TcpStream::connect(("127.0.0.1", port)).ok()?;
    socket.set_read_timeout(Some(Duration::from_secs(4))).ok()?;
    Wire::over(socket)
        .write(request)
        .read()
        .filter(|reply| reply.status() == status)
}

impl Clients {
    fn note<T>(&self, change: impl FnOnce(&mut Records) -> T) -> T {
        change(&mut self.0.lock().unwrap())
    }

    fn challenge(&self, card: &Card, request: &str, port: u16) -> Option<Message> {
        let challenge = send(port, request, 401)?;
        self.note(|records| {
            records
                .sqns
                .push((card.imsi.clone(), card.open(&challenge).sqn))
        });
        Some(challenge)
    }

    fn answer(&self, request: &str, port: u16) -> Option<(String, Message)> {
        let reply = send(port, request, 200)?;
        let btid = reply
            .text()
            .split("btid>")
            .nth(1)?
            .trim_end_matches("</")
            .to_owned();
        self.note(|records| records.btids.push(btid.clone()));
        Some((btid, reply))
    }

    pub fn bootstrap(&self, card: &Card, ub: Pick<'_>) -> Option<Run> {
        let opening = format!(
            "Authorization: Digest username=\"{}\", realm=\"{BSF}\"\r\n",
            card.impi
        );
        let challenge = self.challenge(card, &text("GET /", BSF, &opening, ""), ub())?;
        let answer = text("GET /", BSF, &card.login(&challenge).line("GET /", ""), "");
        let (btid, reply) = self.answer(&answer, ub())?;
        self.note(|records| records.overheard.push((true, answer)));
        Some(Run {
            impi: card.impi.clone(),
            btid,
            opened: card.open(&challenge),
            reply,
        })
    }

    fn login(run: &Run, host: &str, protocol: u8, ua: Pick<'_>) -> Option<Login> {
        Some(Login::new(
            &run.btid,
            run.password(host, [1, 0, 0, 0, protocol]).as_bytes(),
            &send(ua(), &text("GET /", host, "", ""), 401)?,
        ))
    }

    /// Each target is used once, and says who may be asserted with it. A POST is never retried by the proxy.
    pub fn requests(&self, run: &Run, count: usize, ua: Pick<'_>) -> Option<()> {
        let mut login = Self::login(run, XCAP, 2, ua)?;
        (0..count).try_for_each(|_| {
            let line = format!("POST /{}/{}", run.impi, rand::random::<u64>());
            let request = text(&line, XCAP, &login.line(&line, ""), "");
            let reply = send(ua(), &request, 200);
            self.note(|records| records.overheard.push((false, request)));
            reply.map(drop)
        })
    }

    pub fn enrol(&self, run: &Run, ua: Pick<'_>) -> Option<()> {
        let body = request(&new_key(), "", &[]);
        let line = Self::login(run, PORTAL, 0, ua)?.line("POST /enrol", &body);
        let reply = send(ua(), &text("POST /enrol", PORTAL, &line, &body), 200)?;
        self.note(|records| {
            records
                .serials
                .push(serial(&openssl::x509::X509::from_pem(&reply.body).unwrap()).to_lowercase())
        });
        Some(())
    }

    /// Sends one of the latest overheard requests again.
    pub fn replay(&self, ub: Pick<'_>, ua: Pick<'_>) {
        let chosen = self.note(|records| {
            records
                .overheard
                .iter()
                .rev()
                .nth(rand::random_range(
                    0..200.min(records.overheard.len().max(1)),
                ))
                .cloned()
        });
        let Some((is_for_ub, request)) = chosen else {
            return;
        };
        self.note(|records| records.replays += 1);
        if is_for_ub {
            drop(self.answer(&request, ub()))
        } else {
            drop(send(ua(), &request, 200))
        }
    }

    /// Someone's B-TID, with a key that is not theirs.
    pub fn guess(&self, ua: Pick<'_>) -> Option<()> {
        let btid = self.note(|records| records.btids.last().cloned())?;
        let challenge = send(ua(), &text("GET /", XCAP, "", ""), 401).unwrap_or_else(|| Message {
            head: "WWW-Authenticate: Digest qop=auth".into(),
            body: Vec::new(),
        });
        let line = Login::new(&btid, b"wrong", &challenge).line("POST /nobody/1", "");
        self.note(|records| records.wrong += 1);
        send(ua(), &text("POST /nobody/1", XCAP, &line, ""), 200).map(drop)
    }

    /// Wrong admissions, accepted replays, repeated SQNs and lost certificates; and a line on what was tried.
    pub fn check(&self, seen: &[Message], listed: &str) -> ([usize; 4], String) {
        fn repeats<T: Eq + std::hash::Hash>(all: impl ExactSizeIterator<Item = T>) -> usize {
            all.len() - HashSet::<T>::from_iter(all).len()
        }
        let records = self.0.lock().unwrap();
        let is_right = |request: &&Message| {
            request.header(ASSERTED).map(|who| who.trim_matches('"'))
                == request.word(1).split('/').nth(1)
        };
        let (right, wrong): (Vec<&Message>, Vec<_>) = seen
            .iter()
            .filter(|request| request.word(0) == "POST")
            .partition(is_right);
        let replays =
            repeats(right.iter().map(|request| request.word(1))) + repeats(records.btids.iter());
        let lost = records
            .serials
            .iter()
            .filter(|serial| !listed.contains(*serial))
            .count();
        let sizes = [
            records.btids.len(),
            right.len(),
            records.serials.len(),
            records.replays,
            records.wrong,
        ];
        assert!(
            sizes.iter().all(|size| *size > 0),
            "some kind of client never got to work: {sizes:?}"
        );
        let [bootstraps, requests, certificates, tried, guesses] = sizes;
        let summary = format!(
            "{bootstraps} bootstraps, {requests} requests, {certificates} certificates; {tried} replays and {guesses} wrong keys tried"
        );
        (
            [wrong.len(), replays, repeats(records.sqns.iter()), lost],
            summary,
        )
    }
}
