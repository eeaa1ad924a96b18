//! The limit on open files, which bounds the connections of `serve` and of `load`.

use rustix::process::{Resource, getrlimit, setrlimit};

/// Lifts the soft limit, usually 1024, to the hard one. If that fails, the old limit stays.
pub(super) fn raise_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Nofile, limit);
}
