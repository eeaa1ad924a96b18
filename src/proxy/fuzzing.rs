//! The proxy's reading of paths, for the targets in `fuzz/`.

use std::iter;

use http::Method;

use super::{inserted::xcap, path::RequestPath};

/// Whether a path falls under `prefix`, and the XCAP users that it names unless it is no one's.
/// `None` for a path that is refused.
pub(crate) fn fuzz(
    method: &Method,
    text: &str,
    prefix: &[String],
) -> Option<(bool, Option<Vec<String>>)> {
    let path = RequestPath::read(method, text).ok()?;
    let matching = path.first_matching_prefix(iter::once(prefix)).ok()?;
    let users = xcap::users(&path, method).ok();
    let users = users.map(|users| users.into_iter().map(String::from).collect());
    Some((matching.is_some(), users))
}
