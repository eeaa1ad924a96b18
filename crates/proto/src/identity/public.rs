//! Public user identities, and the rules by which two of them name one user (RFC 3261 19.1.4 for
//! `sip:`, and RFC 3966 4 for `tel:`).
//!
//! Access to a subscriber's documents rests on this comparison. So parsing refuses whatever two
//! readers could take for different users.

use std::str::FromStr;

use percent_encoding::percent_decode_str;

use crate::error::{ParseError, fail};

const MAX_OCTETS: usize = 512;

/// A public user identity. `sip:` and `tel:` URIs compare by their own rules, and any other text
/// exactly.
///
/// The call-barring PIN that handsets put after the user or number is dropped on parsing.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublicId {
    /// As it was written, but for the PIN.
    text: String,
    form: Form,
}
text_type!(PublicId, text);

/// The parts of an identity that count in a comparison, in their normal forms.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Form {
    Sip(SipUri),
    Tel(TelUri),
    Other,
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct SipUri {
    /// Whether the scheme is `sips`.
    is_secure: bool,
    /// Unescaped. Its letter case counts.
    user: String,
    /// In lower case, and with any port.
    host: String,
    parameters: Vec<UriParameter>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct TelUri {
    /// Without visual separators.
    number: String,
    parameters: Vec<UriParameter>,
}

/// One `;name=value` of a URI, unescaped and in lower case.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct UriParameter {
    name: String,
    value: String,
}

impl PublicId {
    /// Whether both name one user (RFC 3261 19.1.4, RFC 3966 4).
    ///
    /// `user=phone` on one side alone is ignored, since handsets add it to an identity issued
    /// without it.
    pub fn matches(&self, other: &Self) -> bool {
        match (&self.form, &other.form) {
            (Form::Sip(ours), Form::Sip(theirs)) => ours.matches(theirs),
            (Form::Tel(ours), Form::Tel(theirs)) => ours == theirs,
            (Form::Other, Form::Other) => self.text == other.text,
            _ => false,
        }
    }
}

impl SipUri {
    fn matches(&self, other: &Self) -> bool {
        self.is_secure == other.is_secure
            && self.user == other.user
            && self.host == other.host
            && self.parameters.iter().all(|ours| other.agrees_with(ours))
            && other
                .parameters
                .iter()
                .all(|theirs| self.agrees_with(theirs))
    }

    /// Whether this URI has the other's parameter with the same value, or may do without it.
    fn agrees_with(&self, theirs: &UriParameter) -> bool {
        match self.parameters.iter().find(|ours| ours.name == theirs.name) {
            Some(ours) => ours.value == theirs.value,
            None => theirs.may_be_on_one_side_only(),
        }
    }
}

impl UriParameter {
    fn may_be_on_one_side_only(&self) -> bool {
        match self.name.as_str() {
            "user" => self.value == "phone",
            "ttl" | "method" | "maddr" | "transport" => false,
            _ => true,
        }
    }

    fn parse(text: &str) -> Result<Self, ParseError> {
        let (name, value) = text.split_once('=').unwrap_or((text, ""));
        let name = unescape(name)?.to_ascii_lowercase();
        let mut value = unescape(value)?.to_ascii_lowercase();
        // These would let a second identity ride along in a parameter that comparison ignores.
        if name.contains([':', '@', '/']) || value.contains(['@', '/']) || value.contains("tel:") {
            return fail("an identity's parameter cannot hold another identity");
        }
        let is_number = name == "ext" || (name == "phone-context" && value.starts_with('+'));
        if is_number {
            value = without_separators(&value);
        }
        Ok(Self { name, value })
    }
}

impl FromStr for PublicId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.is_empty() || text.len() > MAX_OCTETS || text.chars().any(char::is_control) {
            return fail("an identity must be 1 to 512 octets, with no control character");
        }
        let (scheme, rest) = text.split_once(':').unwrap_or_default();
        let parse_uri = match scheme.to_ascii_lowercase().as_str() {
            "sip" | "sips" => parse_sip,
            "tel" => parse_tel,
            _ => {
                return Ok(Self {
                    text: text.into(),
                    form: Form::Other,
                });
            }
        };
        if rest.contains([' ', '"', '<', '>', ',', '\\']) {
            return fail("a sip: or tel: identity cannot hold a space or any of \" < > , \\");
        }
        parse_uri(scheme, rest)
    }
}

/// Reads `user:PIN@host;parameters`, of which only the host must be there.
fn parse_sip(scheme: &str, rest: &str) -> Result<PublicId, ParseError> {
    let (user_info, after_at) = rest.split_once('@').unwrap_or(("", rest));
    let (user, pin) = user_info.split_once(':').unwrap_or((user_info, ""));
    let (host, parameter_text) = split_before_parameters(after_at);
    let parameters = parse_parameters(parameter_text)?;
    if host.is_empty() || after_at.contains(['@', '?', '/']) || !is_pin(pin) {
        return fail("a SIP identity must look like sip:user@host");
    }

    let text = if user.is_empty() {
        format!("{scheme}:{after_at}")
    } else {
        format!("{scheme}:{user}@{after_at}")
    };
    let form = Form::Sip(SipUri {
        is_secure: scheme.eq_ignore_ascii_case("sips"),
        user: unescape(user)?,
        host: host.to_ascii_lowercase(),
        parameters,
    });
    Ok(PublicId { text, form })
}

/// Reads `number:PIN;parameters`, of which only the number must be there.
fn parse_tel(scheme: &str, rest: &str) -> Result<PublicId, ParseError> {
    let (number_and_pin, parameter_text) = split_before_parameters(rest);
    let written_number = match number_and_pin.split_once(':') {
        Some((number, pin)) if is_pin(pin) => number,
        _ => number_and_pin,
    };
    let parameters = parse_parameters(parameter_text)?;
    let number = without_separators(&unescape(&written_number.to_ascii_lowercase())?);
    if !is_telephone_number(&number) {
        return fail("a tel: identity must hold a number");
    }
    Ok(PublicId {
        text: format!("{scheme}:{written_number}{parameter_text}"),
        form: Form::Tel(TelUri { number, parameters }),
    })
}

/// Splits at the first semicolon, which stays with the parameters.
fn split_before_parameters(text: &str) -> (&str, &str) {
    text.split_at(text.find(';').unwrap_or(text.len()))
}

/// Reads any number of `;name=value`, and sorts them so that their order does not count.
fn parse_parameters(text: &str) -> Result<Vec<UriParameter>, ParseError> {
    let mut parameters = Vec::new();
    for part in text.split(';').skip(1) {
        parameters.push(UriParameter::parse(part)?);
    }
    parameters.sort();
    // RFC 3261 19.1.1, RFC 3966 3. Which of the two counts would be anyone's guess.
    for [first, second] in parameters.array_windows() {
        if first.name == second.name && first.value != second.value {
            return fail("an identity cannot give one parameter two values");
        }
    }
    Ok(parameters)
}

fn unescape(text: &str) -> Result<String, ParseError> {
    match percent_decode_str(text).decode_utf8() {
        Ok(text) => Ok(text.into_owned()),
        Err(_) => fail("an identity must be UTF-8"),
    }
}

fn is_pin(text: &str) -> bool {
    text.bytes().all(|b| b.is_ascii_alphanumeric())
}

fn is_telephone_number(text: &str) -> bool {
    let digits = text.strip_prefix('+').unwrap_or(text);
    let is_digit = |b: u8| b.is_ascii_hexdigit() || matches!(b, b'*' | b'#');
    !digits.is_empty() && digits.bytes().all(is_digit)
}

fn without_separators(number: &str) -> String {
    number.replace(['-', '.', '(', ')'], "")
}
