//! Finds the user in an XCAP path (RFC 4825 6.2) without knowing the server's root.

use http::Method;

use super::path::{Path, bare};
use crate::naf::UaRefusal;

/// Every segment that some server might take for the user. Fails if the path is no one's.
pub(super) fn users<'p>(path: &'p Path<'_>, method: &Method) -> Result<Vec<&'p str>, UaRefusal> {
    let mut users = Vec::new();
    for reading in path.readings() {
        let is = |index: usize, word: &str| bare(&reading[index]).trim().eq_ignore_ascii_case(word);
        let document = reading
            .iter()
            .position(|segment| segment == "~~")
            .unwrap_or(reading.len());
        let is_global = (0..document).any(|index| is(index, "global"));
        if is_global && !matches!(*method, Method::GET | Method::HEAD) {
            return Err(UaRefusal::Forbidden("the global XCAP tree is read-only"));
        }
        // An application id comes before either word, and a name after it.
        if !(1..document.saturating_sub(1)).any(|index| is(index, "users") || is(index, "global")) {
            return Err(UaRefusal::Forbidden(
                "the path is in neither an XCAP users tree nor a global one",
            ));
        }
        for index in (0..reading.len()).filter(|index| is(*index, "users")) {
            let next = reading.get(index + 1).map_or("", |segment| segment);
            // In a node selector, `users` may be just an element's name.
            if index < document || looks_like_a_user(next) {
                users.push(next);
            }
        }
    }
    Ok(users)
}

fn looks_like_a_user(segment: &str) -> bool {
    let name = segment
        .split('[')
        .next()
        .unwrap_or_default()
        .to_ascii_lowercase();
    ["sip:", "sips:", "tel:"]
        .iter()
        .any(|scheme| name.starts_with(scheme))
        || name.find('@').is_some_and(|at| at > 0)
}

/// The prefix that a path falls under, and the users that it names. `None` for a path that is refused.
#[cfg(fuzzing)]
pub(crate) fn fuzz(
    method: &Method,
    text: &str,
    prefix: &[String],
) -> Option<(bool, Option<Vec<String>>)> {
    let path = Path::read(method, text).ok()?;
    let is_under = path.choose([prefix].into_iter()).ok()?.is_some();
    Some((
        is_under,
        users(&path, method)
            .ok()
            .map(|users| users.into_iter().map(String::from).collect()),
    ))
}
