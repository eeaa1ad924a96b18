//! Says which hosts a certificate is for.

use std::net::IpAddr;

use openssl::{
    nid::Nid,
    x509::{GeneralNameRef, X509},
};

/// The hosts that a certificate is for: names, wildcards and addresses, all as text.
pub struct CertifiedNames(Vec<String>);

impl CertifiedNames {
    /// For a connection with a pre-shared key, which is good for one host and has no certificate.
    pub(crate) fn only(host: &str) -> Self {
        Self(vec![host.into()])
    }

    /// The hosts among the alternative names. Common names count only if there is no such list.
    pub(crate) fn of(certificate: &X509) -> Self {
        if let Some(alternatives) = certificate.subject_alt_names() {
            return Self(alternatives.iter().filter_map(host_in).collect());
        }
        let common_names = certificate
            .subject_name()
            .entries_by_nid(Nid::COMMONNAME)
            .map(|entry| String::from_utf8_lossy(entry.data().as_slice()).into());
        Self(common_names.collect())
    }

    /// Whether it has this very name. Peers are held to this, since a wildcard would let one pose
    /// as its neighbours.
    pub fn include(&self, host: &str) -> bool {
        self.0.iter().any(|name| name.eq_ignore_ascii_case(host))
    }

    /// Whether it has this name, or a wildcard for the name's first label.
    pub fn cover(&self, host: &str) -> bool {
        self.0.iter().any(|name| covers(name, host))
    }
}

fn covers(name: &str, host: &str) -> bool {
    let Some(domain) = name.strip_prefix("*.") else {
        return name.eq_ignore_ascii_case(host);
    };
    host.split_once('.')
        .is_some_and(|(_first_label, rest)| rest.eq_ignore_ascii_case(domain))
}

/// The DNS name or IP address in an alternative name, if it is of either kind.
fn host_in(name: &GeneralNameRef) -> Option<String> {
    if let Some(dns_name) = name.dnsname() {
        return Some(dns_name.into());
    }
    let octets = name.ipaddress()?;
    let address = match <[u8; 4]>::try_from(octets) {
        Ok(ipv4) => IpAddr::from(ipv4),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(octets).ok()?),
    };
    Some(address.to_string())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_wildcard_covers_exactly_one_label() {
        let names = super::CertifiedNames(vec!["*.Example.org".into()]);
        assert!(names.cover("a.example.org"));
        assert!(!names.cover("example.org"));
        assert!(!names.cover("a.b.example.org"));
    }
}
