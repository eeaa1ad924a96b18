//! The templates of `hss.identities`, from which subscribers get their public identities.

use std::str::FromStr;

use simgate_proto::identity::PublicId;

/// Open5GS issues the forms without a plus.
const DEFAULTS: [&str; 5] = [
    "sip:+{msisdn}@{domain}",
    "tel:+{msisdn}",
    "sip:{msisdn}@{domain}",
    "tel:{msisdn}",
    "sip:{impi}",
];

/// A public identity with `{imsi}`, `{impi}`, `{msisdn}` or `{domain}` left open.
#[derive(Debug, Clone)]
pub(crate) struct IdentityTemplate(String);

impl IdentityTemplate {
    pub(crate) fn defaults() -> Vec<Self> {
        DEFAULTS.iter().map(|&text| Self(text.into())).collect()
    }

    /// One subscriber's identity, or `None` if it needs a number or an IMSI and there is none.
    pub(crate) fn fill(
        &self,
        imsi: Option<&str>,
        impi: &str,
        msisdn: Option<&str>,
        domain: &str,
    ) -> Option<String> {
        let mut text = if self.0.contains("{msisdn}") {
            self.0.replace("{msisdn}", msisdn?)
        } else {
            self.0.clone()
        };
        if text.contains("{imsi}") {
            text = text.replace("{imsi}", imsi?);
        }
        Some(text.replace("{domain}", domain).replace("{impi}", impi))
    }

    /// The identity of a made-up subscriber, whose IMSI, number and user name are all `digits`.
    fn sample(&self, digits: &str) -> String {
        let impi = format!("{digits}@d");
        self.fill(Some(digits), &impi, Some(digits), "d")
            .unwrap_or_default()
    }
}

impl FromStr for IdentityTemplate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let template = Self(text.into());
        let sample = template.sample("1");
        let has_unknown_placeholder = sample.contains(['{', '}']);
        let is_same_for_everyone = sample == template.sample("2");
        if has_unknown_placeholder || is_same_for_everyone {
            let cause = "a template needs {imsi}, {impi} or {msisdn}, may use {domain}, \
                         and knows no others";
            return Err(cause.into());
        }
        match sample.parse::<PublicId>() {
            Ok(_) => Ok(template),
            Err(error) => Err(error.to_string()),
        }
    }
}
