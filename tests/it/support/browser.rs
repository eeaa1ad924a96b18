//! Headless Chromium, driven by WebDriver.

use std::process::{Command, Stdio};

use serde_json::{Value, json};

use super::{Wire, eventually, free_port, lab::Daemon};

pub const ENTER: &str = "\u{e007}";
pub const TAB: &str = "\u{e004}";

pub struct Browser {
    port: u16,
    session: String,
    _driver: Daemon,
    pub folder: tempfile::TempDir,
}

impl Browser {
    /// Every name leads to loopback.
    pub fn start() -> Self {
        let port = free_port();
        let folder = tempfile::tempdir().unwrap();
        let driver = Command::new("chromedriver")
            .arg(format!("--port={port}"))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn();
        let mut this = Self {
            port,
            session: String::new(),
            _driver: Daemon(driver.expect("chromedriver")),
            folder,
        };
        eventually(|| std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update \
            --disable-sync --no-proxy-server --disable-dev-shm-usage --ignore-certificate-errors --hide-scrollbars";
        let mut flags: Vec<&str> = flags
            .split_whitespace()
            .chain(["--host-resolver-rules=MAP * 127.0.0.1"])
            .collect();
        flags.extend(
            rustix::process::geteuid()
                .is_root()
                .then_some("--no-sandbox"),
        );
        let options =
            json!({ "args": flags, "prefs": { "download.default_directory": this.folder.path() } });
        let answer = this.post(
            "",
            json!({ "capabilities": { "alwaysMatch": { "goog:chromeOptions": options } } }),
        );
        this.session = format!(
            "/{}",
            answer["sessionId"]
                .as_str()
                .unwrap_or_else(|| panic!("{answer}"))
        );
        this
    }

    fn post(&self, path: &str, content: Value) -> Value {
        let reply = Wire::open(self.port).ask(
            &format!("POST /session{}{path}", self.session),
            "127.0.0.1",
            "",
            &content.to_string(),
        );
        serde_json::from_slice::<Value>(&reply.body).unwrap()["value"].take()
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    /// The value of an expression, awaited if it is a promise.
    pub fn eval(&self, expression: &str) -> Value {
        self.post(
            "/execute/sync",
            json!({ "script": format!("return {expression}"), "args": [] }),
        )
    }

    pub fn text(&self) -> String {
        self.eval("document.body.innerText")
            .as_str()
            .unwrap_or_default()
            .into()
    }

    #[track_caller]
    pub fn shows(&self, part: &str) {
        let deadline = std::time::Instant::now() + std::time::Duration::from_secs(30);
        while !self.text().contains(part) {
            assert!(
                std::time::Instant::now() < deadline,
                "no {part:?} in:\n{}",
                self.text()
            );
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
    }

    #[track_caller]
    fn act(&self, xpath: &str, action: &str, content: Value) {
        eventually(|| {
            let found = self.post("/element", json!({ "using": "xpath", "value": xpath }));
            let id = found["element-6066-11e4-a52e-4f735466cecf"].as_str();
            id.is_some_and(|id| {
                self.post(&format!("/element/{id}/{action}"), content.clone())
                    .is_null()
            })
        });
    }

    #[track_caller]
    pub fn click(&self, xpath: &str) {
        self.act(xpath, "click", json!({}));
    }

    #[track_caller]
    pub fn fill(&self, name: &str, text: &str) {
        self.act(
            &format!("//*[@name='{name}']"),
            "value",
            json!({ "text": text }),
        );
    }

    /// Types into whatever has the focus.
    pub fn press(&self, keys: &str) {
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })));
        self.post(
            "/actions",
            json!({ "actions": [{ "type": "key", "id": "keys", "actions": Vec::from_iter(strokes) }] }),
        );
    }

    /// Checks that the page fits a desktop and a phone. With SIMGATE_SCREENSHOTS set to a folder, also saves pictures.
    #[track_caller]
    pub fn look(&self, name: &str) {
        let devtools = |command: &str, parameters: Value| {
            self.post(
                "/goog/cdp/execute",
                json!({ "cmd": command, "params": parameters }),
            )
        };
        for (width, theme) in [
            (390, "dark"),
            (390, "light"),
            (1200, "dark"),
            (1200, "light"),
        ] {
            devtools(
                "Emulation.setDeviceMetricsOverride",
                json!({ "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false }),
            );
            devtools(
                "Emulation.setEmulatedMedia",
                json!({ "features": [{ "name": "prefers-color-scheme", "value": theme }] }),
            );
            assert_eq!(
                self.eval("document.documentElement.scrollWidth <= innerWidth"),
                true,
                "{name} is too wide for {width}"
            );
            if let Ok(folder) = std::env::var("SIMGATE_SCREENSHOTS") {
                let picture = openssl::base64::decode_block(
                    devtools("Page.captureScreenshot", json!({}))["data"]
                        .as_str()
                        .unwrap(),
                );
                std::fs::write(
                    format!("{folder}/{name}-{width}-{theme}.png"),
                    picture.unwrap(),
                )
                .unwrap();
            }
        }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        Wire::open(self.port)
            .write(format!(
                "DELETE /session{} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n",
                self.session
            ))
            .read();
    }
}
