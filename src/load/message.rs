//! A request and as much of its reply as is verified, whichever HTTP carries them.

use anyhow::{Result, ensure};
use http::{HeaderName, Method};
use simgate_proto::digest::{AuthenticationInfo, Challenge};

const LONGEST_BODY: usize = 64 << 20;

pub(super) const USER_AGENT: &str = concat!("simgate/", env!("CARGO_PKG_VERSION"));

#[derive(Clone, Copy)]
pub(super) struct Call<'a> {
    pub method: &'a Method,
    pub authority: &'a str,
    pub path: &'a str,
    /// What follows our name in `User-Agent`.
    pub token: &'a str,
    pub headers: &'a [(HeaderName, String)],
    pub authorization: Option<&'a str>,
    pub body: &'a [u8],
}

impl Call<'_> {
    pub(super) fn content_length(&self) -> Option<usize> {
        (!self.body.is_empty() || !self.method.is_safe()).then_some(self.body.len())
    }
}

/// Its buffers serve one reply after another.
#[derive(Default)]
pub(super) struct Reply {
    pub status: u16,
    pub body: Vec<u8>,
    challenges: Vec<String>,
    info: String,
}

impl Reply {
    pub(super) fn begin(&mut self, status: u16) {
        self.status = status;
        self.body.clear();
        self.challenges.clear();
        self.info.clear();
    }

    pub(super) fn note_header(&mut self, name: &str, value: &[u8]) {
        if name.eq_ignore_ascii_case("www-authenticate") {
            self.challenges.push(String::from_utf8_lossy(value).into());
        } else if name.eq_ignore_ascii_case("authentication-info") {
            self.info
                .extend([",", str::from_utf8(value).unwrap_or("?")]);
        }
    }

    pub(super) fn make_room(&mut self, more: usize) -> Result<()> {
        ensure!(
            more <= LONGEST_BODY.saturating_sub(self.body.len()),
            "a reply's body is over 64 MiB"
        );
        self.body.reserve(more);
        Ok(())
    }

    pub(super) fn challenges(&self) -> impl Iterator<Item = Challenge<'_>> {
        self.challenges
            .iter()
            .filter_map(|header| Challenge::parse(header).ok())
    }

    pub(super) fn info(&self) -> Result<AuthenticationInfo<'_>> {
        AuthenticationInfo::parse(&self.info)
            .map_err(|cause| anyhow::anyhow!("Authentication-Info is malformed: {cause}"))
    }
}
