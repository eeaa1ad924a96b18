//! Finds the user in an XCAP path (RFC 4825 6.2), without knowing the server's root.
//!
//! Such a path is `root/AUID/users/USER/document` or `root/AUID/global/document`. A segment `~~`
//! may follow, and then a node selector, which picks a part of the document.

use std::borrow::Cow;

use http::Method;

use crate::{
    naf::UaRefusal,
    proxy::path::{self, RequestPath},
};

const USERS_TREE: &str = "users";
const GLOBAL_TREE: &str = "global";
const NODE_SELECTOR_SEPARATOR: &str = "~~";
const USER_SCHEMES: [&str; 3] = ["sip:", "sips:", "tel:"];

/// Every segment that some server might take for the user.
///
/// Refuses a path that is in neither tree, and a write to the global one.
pub(in crate::proxy) fn users<'p>(
    path: &'p RequestPath<'_>,
    method: &Method,
) -> Result<Vec<&'p str>, UaRefusal> {
    let mut users = Vec::new();
    for segments in path.readings() {
        let document = document_selector(segments);
        check_tree(document, method)?;
        for (index, segment) in segments.iter().enumerate() {
            if !names_tree(segment, USERS_TREE) {
                continue;
            }
            let next = segments.get(index + 1).map_or("", Cow::as_ref);
            // In a node selector, `users` may be just an element's name.
            if index < document.len() || looks_like_a_user(next) {
                users.push(next);
            }
        }
    }
    Ok(users)
}

/// The segments before any node selector.
fn document_selector<'s, 'a>(segments: &'s [Cow<'a, str>]) -> &'s [Cow<'a, str>] {
    let separator = segments
        .iter()
        .position(|segment| segment == NODE_SELECTOR_SEPARATOR);
    &segments[..separator.unwrap_or(segments.len())]
}

fn check_tree(document: &[Cow<'_, str>], method: &Method) -> Result<(), UaRefusal> {
    let may_be_global = document
        .iter()
        .any(|segment| names_tree(segment, GLOBAL_TREE));
    if may_be_global && !matches!(*method, Method::GET | Method::HEAD) {
        return Err(UaRefusal::Forbidden("the global XCAP tree is read-only"));
    }
    // An application id comes before the tree's name, and a user or a document after it.
    let is_in_a_tree = match document {
        [_, inner @ .., _] => inner
            .iter()
            .any(|segment| names_tree(segment, USERS_TREE) || names_tree(segment, GLOBAL_TREE)),
        _ => false,
    };
    if !is_in_a_tree {
        return Err(UaRefusal::Forbidden(
            "the path is in neither an XCAP users tree nor a global one",
        ));
    }
    Ok(())
}

fn names_tree(segment: &str, tree: &str) -> bool {
    let name = path::without_parameters(segment).trim();
    name.eq_ignore_ascii_case(tree)
}

/// Tells a user from a step of a node selector. Such a step may have a URI in its predicate, and
/// starts with `@` if it picks an attribute.
fn looks_like_a_user(segment: &str) -> bool {
    let before_predicate = segment.split('[').next().unwrap_or_default();
    let name = before_predicate.to_ascii_lowercase();
    let has_scheme = USER_SCHEMES.iter().any(|scheme| name.starts_with(scheme));
    has_scheme || name.find('@').is_some_and(|at| at > 0)
}
