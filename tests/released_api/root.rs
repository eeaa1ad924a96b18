//! The items at the root of `simgate_proto`, as released.

use std::{
    error::Error as StdError,
    fmt::{Debug, Display},
    hash::Hash,
    str::FromStr,
    time::Duration,
};

use simgate_proto::{ParseError, UnixTime};

use crate::assertions::{AutoTraits, implements};

fn parse_error() {
    implements!(ParseError: AutoTraits + Debug + Clone + PartialEq + Eq + StdError + Display);
}

fn unix_time() {
    implements!(UnixTime: AutoTraits + Debug + Clone + Copy + PartialEq + Eq + PartialOrd + Ord);
    implements!(UnixTime: Hash + Display + FromStr<Err = ParseError>);
    let _: fn(i64) -> UnixTime = UnixTime::from_seconds;
    let _: fn(UnixTime) -> i64 = UnixTime::seconds;
    let _: fn(UnixTime, Duration) -> UnixTime = UnixTime::plus;
    let _: fn(UnixTime, UnixTime) -> Duration = UnixTime::since;
}
