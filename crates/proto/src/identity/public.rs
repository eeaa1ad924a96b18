use std::str::FromStr;

use percent_encoding::percent_decode_str;

use crate::{ParseError, error::fail};

/// A public user identity. `sip:` and `tel:` URIs compare by their own rules, and any other text exactly.
///
/// The call-barring PIN that handsets put after the user or number is dropped on parsing.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublicId(String, Form);
text_type!(PublicId);

type Parameters = Vec<(String, String)>;

#[derive(Debug, Clone, PartialEq, Eq)]
enum Form {
    Sip {
        secure: bool,
        user: String,
        host: String,
        parameters: Parameters,
    },
    Tel {
        number: String,
        parameters: Parameters,
    },
    Other,
}

impl PublicId {
    /// Whether both name one user (RFC 3261 19.1.4, RFC 3966 4).
    ///
    /// `user=phone` on one side alone is ignored, since handsets add it to an identity issued without it.
    pub fn matches(&self, other: &Self) -> bool {
        match (&self.1, &other.1) {
            (Form::Other, Form::Other) => self.0 == other.0,
            (
                Form::Sip {
                    secure,
                    user,
                    host,
                    parameters,
                },
                Form::Sip {
                    secure: s,
                    user: u,
                    host: h,
                    parameters: p,
                },
            ) => (secure, user, host) == (s, u, h) && agree(parameters, p) && agree(p, parameters),
            (left, right) => left == right,
        }
    }
}

fn agree(left: &Parameters, right: &Parameters) -> bool {
    left.iter().all(
        |(name, value)| match right.iter().find(|(other, _)| other == name) {
            Some((_, other)) => value == other,
            None if name == "user" => value == "phone",
            None => !matches!(name.as_str(), "ttl" | "method" | "maddr" | "transport"),
        },
    )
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

fn without_separators(number: &str) -> String {
    number.replace(['-', '.', '(', ')'], "")
}

/// Splits `head;name=value;…`, with everything in lower case and the parameters sorted.
fn split_parameters(text: &str) -> Result<(String, Parameters), ParseError> {
    let mut parts = text.split(';');
    let head = parts.next().unwrap_or_default().to_ascii_lowercase();
    let mut parameters = Parameters::new();
    for part in parts {
        let (name, value) = part.split_once('=').unwrap_or((part, ""));
        let (name, value) = (
            unescape(name)?.to_ascii_lowercase(),
            unescape(value)?.to_ascii_lowercase(),
        );
        // These would let a second identity ride along in a parameter that comparison ignores.
        if name.contains([':', '@', '/']) || value.contains(['@', '/']) || value.contains("tel:") {
            return fail("an identity's parameter cannot hold another identity");
        }
        let is_number = name == "ext" || (name == "phone-context" && value.starts_with('+'));
        parameters.push((
            name,
            if is_number {
                without_separators(&value)
            } else {
                value
            },
        ));
    }
    parameters.sort();
    // RFC 3261 19.1.1, RFC 3966 3. Which of the two counts would be anyone's guess.
    if parameters
        .windows(2)
        .any(|pair| pair[0].0 == pair[1].0 && pair[0].1 != pair[1].1)
    {
        return fail("an identity cannot give one parameter two values");
    }
    Ok((head, parameters))
}

fn sip(scheme: &str, rest: &str) -> Result<PublicId, ParseError> {
    let (user_info, place) = rest.split_once('@').unwrap_or(("", rest));
    let (user, pin) = user_info.split_once(':').unwrap_or((user_info, ""));
    let (host, parameters) = split_parameters(place)?;
    if host.is_empty() || place.contains(['@', '?', '/']) || !is_pin(pin) {
        return fail("a SIP identity must look like sip:user@host");
    }
    let text = if user.is_empty() {
        format!("{scheme}:{place}")
    } else {
        format!("{scheme}:{user}@{place}")
    };
    Ok(PublicId(
        text,
        Form::Sip {
            secure: scheme.len() == 4,
            user: unescape(user)?,
            host,
            parameters,
        },
    ))
}

impl FromStr for PublicId {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.is_empty() || text.len() > 512 || text.chars().any(char::is_control) {
            return fail("an identity must be 1 to 512 octets, with no control character");
        }
        let (scheme, rest) = text.split_once(':').unwrap_or_default();
        let kind = scheme.to_ascii_lowercase();
        if !matches!(kind.as_str(), "sip" | "sips" | "tel") {
            return Ok(Self(text.into(), Form::Other));
        }
        if rest.contains([' ', '"', '<', '>', ',', '\\']) {
            return fail("a sip: or tel: identity cannot hold a space or any of \" < > , \\");
        }
        if kind != "tel" {
            return sip(scheme, rest);
        }
        let (number, tail) = rest.split_at(rest.find(';').unwrap_or(rest.len()));
        let number = number
            .split_once(':')
            .filter(|(_, pin)| is_pin(pin))
            .map_or(number, |(number, _)| number);
        let text = format!("{scheme}:{number}{tail}");
        let (number, parameters) = split_parameters(&text[scheme.len() + 1..])?;
        let number = without_separators(&unescape(&number)?);
        let digits = number.strip_prefix('+').unwrap_or(&number);
        if digits.is_empty()
            || !digits
                .bytes()
                .all(|b| b.is_ascii_hexdigit() || b"*#".contains(&b))
        {
            return fail("a tel: identity must hold a number");
        }
        Ok(Self(text, Form::Tel { number, parameters }))
    }
}
