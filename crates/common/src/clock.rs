//! Wall-clock time, for what is stored or sent. Everything else uses the monotonic clock.

use std::time::{Instant, SystemTime};

use simgate_proto::UnixTime;

pub fn now() -> UnixTime {
    UnixTime::from_seconds(0).plus(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
}

/// When `time` will come on the monotonic clock, up to a second late.
pub fn instant(time: UnixTime) -> Instant {
    Instant::now() + time.since(now())
}
