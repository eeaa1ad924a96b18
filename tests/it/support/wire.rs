//! HTTP/1.1 as raw bytes.

use std::{
    io::{BufRead, BufReader, ErrorKind, Read, Write},
    net::TcpStream,
    time::Duration,
};

pub trait Duplex: Read + Write + Send {}
impl<T: Read + Write + Send> Duplex for T {}

#[derive(Debug, Clone, Default)]
pub struct Message {
    pub head: String,
    pub body: Vec<u8>,
}

impl Message {
    pub fn word(&self, index: usize) -> &str {
        self.head.split_whitespace().nth(index).unwrap()
    }

    pub fn status(&self) -> u16 {
        self.word(1).parse().unwrap()
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    /// By exact spelling, as some handsets look.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head
            .lines()
            .find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim_start()))
    }

    /// A parameter of a header, found the naive way that handsets find it.
    pub fn parameter(&self, header: &str, name: &str) -> String {
        let value = self
            .header(header)
            .unwrap_or_else(|| panic!("no {header} in {}", self.head));
        let found = value
            .trim_start_matches("Digest")
            .split(',')
            .find_map(|part| part.trim().strip_prefix(name)?.strip_prefix('='));
        found.unwrap_or_default().trim_matches('"').into()
    }

    pub fn offered(&self, name: &str) -> String {
        self.parameter("WWW-Authenticate", name)
    }
}

pub struct Wire {
    pub stream: BufReader<Box<dyn Duplex>>,
    /// The Ua protocol identifier of this connection.
    pub protocol: [u8; 5],
}

pub fn socket(port: u16) -> TcpStream {
    let socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(30)))
        .unwrap();
    socket.set_nodelay(true).unwrap();
    socket
}

impl Wire {
    pub fn over(stream: impl Duplex + 'static) -> Self {
        Self {
            stream: BufReader::new(Box::new(stream)),
            protocol: [1, 0, 0, 0, 2],
        }
    }

    pub fn open(port: u16) -> Self {
        Self::over(socket(port))
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        let _ = self.stream.get_mut().write_all(bytes.as_ref());
        self
    }

    fn line(&mut self) -> Option<String> {
        let mut line = String::new();
        let outcome = self.stream.read_line(&mut line);
        // Otherwise a peer that hangs would pass for one that has closed.
        assert!(
            !outcome
                .as_ref()
                .is_err_and(|error| error.kind() == ErrorKind::WouldBlock),
            "silence"
        );
        (outcome.ok()? > 0).then_some(line)
    }

    pub fn head(&mut self) -> Option<Message> {
        let mut message = Message::default();
        while !message.head.ends_with("\r\n\r\n") {
            message.head += &self.line()?;
        }
        Some(message)
    }

    /// Reads a body. Any trailers are added to the head.
    pub fn body(&mut self, mut message: Message) -> Option<Message> {
        if message.header("Transfer-Encoding").is_none() {
            message.body = vec![
                0;
                message
                    .header("Content-Length")
                    .map_or(0, |length| length.parse().unwrap())
            ];
            return self
                .stream
                .read_exact(&mut message.body)
                .ok()
                .map(|()| message);
        }
        while let size @ 1.. = usize::from_str_radix(self.line()?.trim(), 16).unwrap() {
            let mut chunk = vec![0; size + 2];
            self.stream.read_exact(&mut chunk).ok()?;
            message.body.extend(&chunk[..size]);
        }
        while let Some(trailer) = self.line().filter(|line| line != "\r\n") {
            message.head += &trailer;
        }
        Some(message)
    }

    pub fn read(&mut self) -> Option<Message> {
        self.head().and_then(|head| self.body(head))
    }

    /// `line` is the method and target; each of `headers` ends in a line break.
    pub fn ask(&mut self, line: &str, host: &str, headers: &str, body: &str) -> Message {
        let length = if body.is_empty() {
            String::new()
        } else {
            format!("Content-Length: {}\r\n", body.len())
        };
        self.write(format!(
            "{line} HTTP/1.1\r\nHost: {host}\r\n{headers}{length}\r\n{body}"
        ));
        if line.starts_with("HEAD") {
            self.head()
        } else {
            self.read()
        }
        .expect("closed without a reply")
    }

    /// Reads to the end, and says whether the peer closed before our time-out.
    pub fn closes(&mut self) -> bool {
        !self
            .stream
            .read_to_end(&mut Vec::new())
            .is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }
}
