//! Wall-clock time as the protocols carry it: in whole seconds, and in UTC.

use std::{fmt, str::FromStr, time::Duration};

use jiff::Timestamp;

use crate::error::ParseError;

/// An instant, in whole seconds since 1970. It prints as `YYYY-MM-DDThh:mm:ssZ`, the one form that
/// all handsets read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnixTime(i64);

/// Late in the year 9999, where four digits end.
const LATEST: i64 = 253_402_000_000;

impl UnixTime {
    /// Clamps to the years 1970 to 9999.
    pub fn from_seconds(seconds: i64) -> Self {
        Self(seconds.clamp(0, LATEST))
    }

    /// Seconds since 1970.
    pub fn seconds(self) -> i64 {
        self.0
    }

    /// The instant `duration` later.
    #[must_use]
    pub fn plus(self, duration: Duration) -> Self {
        Self::from_seconds(self.0.saturating_add_unsigned(duration.as_secs()))
    }

    /// The time since `earlier`, or zero if that is later.
    pub fn since(self, earlier: Self) -> Duration {
        let seconds = (self.0 - earlier.0).max(0);
        Duration::from_secs(seconds.unsigned_abs())
    }
}

impl fmt::Display for UnixTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let timestamp = Timestamp::from_second(self.0).map_err(|_| fmt::Error)?;
        write!(f, "{timestamp}")
    }
}

impl FromStr for UnixTime {
    type Err = ParseError;

    /// Reads an XML dateTime. A fraction is dropped, and no zone means UTC.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.parse::<Timestamp>()
            .or_else(|_| format!("{text}Z").parse())
            .map(|instant| Self::from_seconds(instant.as_second()))
            .map_err(|_| ParseError::new("a time must look like 2030-01-01T12:00:00Z"))
    }
}
