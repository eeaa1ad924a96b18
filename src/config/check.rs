//! The values of an application's `check` key, such as `"xcap-user"` or `"json:/owner/id"`.

use std::str::FromStr;

use http::HeaderName;

/// A place in a request where the client may name a user (TS 33.222 6.5.2.4).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Check {
    /// The header `X-3GPP-Intended-Identity`.
    IntendedIdentity,
    /// The user in an XCAP path.
    XcapUser,
    /// Any other header.
    Header(HeaderName),
    /// A node of an XML body, by local names from the root down. The last may be `@attribute`.
    Xml(Vec<String>),
    /// A value of a JSON body, by the unescaped steps of a JSON pointer.
    Json(Vec<String>),
    /// A field of a form.
    Form(String),
}

impl FromStr for Check {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let check = match text.split_once(':') {
            None if text == "intended-identity" => Some(Self::IntendedIdentity),
            None if text == "xcap-user" => Some(Self::XcapUser),
            Some(("header", name)) => name.parse().ok().map(Self::Header),
            Some(("xml", path)) => parse_xml_path(path).map(Self::Xml),
            Some(("json", pointer)) => parse_json_pointer(pointer).map(Self::Json),
            Some(("form", name)) if !name.is_empty() => Some(Self::Form(name.into())),
            _ => None,
        };
        check.ok_or(
            "a check is intended-identity, xcap-user, header:NAME, form:NAME, json:/key/key, \
             or xml:/root/element with an optional /@attribute",
        )
    }
}

/// Splits `/a/b` into its steps, of which none may be empty.
fn split_steps(path: &str) -> Option<Vec<String>> {
    let relative = path.strip_prefix('/')?;
    let steps: Vec<String> = relative.split('/').map(String::from).collect();
    steps.iter().all(|step| !step.is_empty()).then_some(steps)
}

fn parse_xml_path(path: &str) -> Option<Vec<String>> {
    let steps = split_steps(path)?;
    let (last, ancestors) = steps.split_last()?;
    let last_name = match last.strip_prefix('@') {
        Some(attribute) if !ancestors.is_empty() => attribute,
        _ => last,
    };
    let is_valid = ancestors.iter().all(|name| is_local_name(name)) && is_local_name(last_name);
    is_valid.then_some(steps)
}

fn is_local_name(name: &str) -> bool {
    name.chars()
        .all(|c| c.is_alphanumeric() || "-_.".contains(c))
}

fn parse_json_pointer(pointer: &str) -> Option<Vec<String>> {
    let unescape = |step: &String| step.replace("~1", "/").replace("~0", "~");
    Some(split_steps(pointer)?.iter().map(unescape).collect())
}
