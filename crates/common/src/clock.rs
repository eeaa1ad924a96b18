//! Wall-clock time, for what is stored or sent. Everything else uses the monotonic clock.

use std::time::{Instant, SystemTime};

use simgate_proto::UnixTime;

/// The time of day, in whole seconds. A clock that is set before 1970 reads as 1970.
pub fn now() -> UnixTime {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    UnixTime::from_seconds(0).plus(since_1970)
}

/// When `time` will come on the monotonic clock, up to a second late.
pub fn instant(time: UnixTime) -> Instant {
    Instant::now() + time.since(now())
}
