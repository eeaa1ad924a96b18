pub mod application;
pub mod browser;
pub mod diameter;
pub mod handset;
pub mod lab;
mod nginx;
pub mod pki;
pub mod stores;
pub mod wire;

use std::{
    sync::atomic::{AtomicU16, Ordering},
    time::{Duration, Instant},
};

pub use handset::{Card, Login, Run};
pub use lab::Lab;
pub use wire::{Message, Wire};

pub const BSF: &str = "bsf.mnc001.mcc001.pub.3gppnetwork.org";
pub const BSF_ISIM: &str = "bsf.ims.mnc001.mcc001.pub.3gppnetwork.org";
pub const XCAP: &str = "xcap.ims.mnc001.mcc001.pub.3gppnetwork.org";
pub const OTHER: &str = "other.example.org";
pub const ASSERTED: &str = "X-3GPP-Asserted-Identity";

/// Waits for a condition. The limit only keeps a broken test from hanging.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "the condition never held");
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// A port on which nothing listens, below those that the system hands out for port 0.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let first = 20_000 + (std::process::id() % 100) as u16 * 100;
    let mut ports = std::iter::repeat_with(|| first + TAKEN.fetch_add(1, Ordering::Relaxed));
    ports
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

/// For programs that bind every interface. Runs the named test again where loopback is the only one, and says
/// whether this is that second run.
pub fn in_own_network(test: &str) -> bool {
    if std::env::var_os("SIMGATE_TEST_OWN_NETWORK").is_some() {
        return true;
    }
    let mut again = std::process::Command::new("unshare");
    again.args([
        "--net",
        "--mount",
        "sh",
        "-c",
        "ip link set lo up && exec \"$0\" --ignored --exact \"$1\"",
    ]);
    again
        .arg(std::env::current_exe().unwrap())
        .arg(test)
        .env("SIMGATE_TEST_OWN_NETWORK", "1");
    assert_has(&lab::run(&mut again, "").ok(), "1 passed");
    false
}
