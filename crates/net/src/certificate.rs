//! Certificates: loading them, what they cover, and making some for a lab.

use std::{
    fs, io,
    net::IpAddr,
    path::{Path, PathBuf},
};

use openssl::{
    asn1::Asn1Time,
    error::ErrorStack,
    hash::MessageDigest,
    nid::Nid,
    pkey::{PKey, Private},
    ssl::SslContextBuilder,
    x509::{
        X509, X509Name, extension as ext,
        store::{X509Store, X509StoreBuilder},
    },
};
use zeroize::Zeroizing;

use crate::pki;

/// The hosts that a certificate is for.
pub struct CertifiedNames(Vec<String>);

impl CertifiedNames {
    pub(super) fn only(host: &str) -> Self {
        Self(vec![host.into()])
    }

    pub(super) fn of(certificate: &X509) -> Self {
        let address = |bytes: &[u8]| {
            let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
            v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
                .ok()
                .map(|address| address.to_string())
        };
        Self(match certificate.subject_alt_names() {
            Some(names) => names
                .iter()
                .filter_map(|name| {
                    name.dnsname()
                        .map(String::from)
                        .or_else(|| address(name.ipaddress()?))
                })
                .collect(),
            None => {
                let common = certificate.subject_name().entries_by_nid(Nid::COMMONNAME);
                common
                    .map(|entry| String::from_utf8_lossy(entry.data().as_slice()).into())
                    .collect()
            }
        })
    }

    /// Whether it has this very name. A wildcard would let one peer pose as its neighbours.
    pub fn include(&self, host: &str) -> bool {
        self.0.iter().any(|name| name.eq_ignore_ascii_case(host))
    }

    pub fn cover(&self, host: &str) -> bool {
        self.0.iter().any(|name| match name.strip_prefix("*.") {
            Some(parent) => host
                .split_once('.')
                .is_some_and(|(_, rest)| rest.eq_ignore_ascii_case(parent)),
            None => name.eq_ignore_ascii_case(host),
        })
    }
}

/// Why a certificate or a key could not be loaded.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// The certificate's file cannot be read.
    #[error("cannot read the certificate {0}")]
    UnreadableCertificate(PathBuf, #[source] io::Error),
    /// The file holds something else.
    #[error("{0} holds no certificate in PEM form")]
    NoCertificate(PathBuf),
    /// The key's file cannot be read.
    #[error("cannot read the key {0}")]
    UnreadableKey(PathBuf, #[source] io::Error),
    /// The file holds something else, or a key with a passphrase.
    #[error("{0} holds no unencrypted private key in PEM form")]
    NoKey(PathBuf),
    /// The certificate is for another key.
    #[error("the certificate {chain} does not match the key {key}")]
    Mismatch {
        /// The certificate's file.
        chain: PathBuf,
        /// The key's file.
        key: PathBuf,
    },
    /// OpenSSL cannot use what the files hold.
    #[error(transparent)]
    OpenSsl(#[from] ErrorStack),
}

/// The certificates in a PEM file, of which there is at least one.
pub fn read(path: &Path) -> Result<Vec<X509>, LoadError> {
    let pem =
        fs::read(path).map_err(|error| LoadError::UnreadableCertificate(path.into(), error))?;
    let certificates = X509::stack_from_pem(&pem).unwrap_or_default();
    if certificates.is_empty() {
        return Err(LoadError::NoCertificate(path.into()));
    }
    Ok(certificates)
}

fn read_key(path: &Path) -> Result<PKey<Private>, LoadError> {
    let pem = fs::read(path)
        .map(Zeroizing::new)
        .map_err(|error| LoadError::UnreadableKey(path.into(), error))?;
    // An empty passphrase keeps OpenSSL from prompting on the terminal.
    PKey::private_key_from_pem_passphrase(&pem, b"").map_err(|_| LoadError::NoKey(path.into()))
}

pub(super) fn store(roots: &[X509]) -> Result<X509Store, ErrorStack> {
    let mut store = X509StoreBuilder::new()?;
    roots
        .iter()
        .try_for_each(|root| store.add_cert(root.clone()))?;
    Ok(store.build())
}

/// What TLS with certificates on both sides takes.
pub struct Mutual {
    pub identity: CertifiedKey,
    pub roots: Vec<X509>,
}

impl Mutual {
    pub fn load(files: &crate::settings::MutualTlsFiles) -> Result<Self, LoadError> {
        Ok(Self {
            identity: CertifiedKey::load(&files.chain, &files.key)?,
            roots: read(&files.ca)?,
        })
    }
}

/// A certificate with its chain and its key.
pub struct CertifiedKey {
    pub leaf: X509,
    pub chain: Vec<X509>,
    pub key: PKey<Private>,
}

impl CertifiedKey {
    pub fn load(chain_path: &Path, key_path: &Path) -> Result<Self, LoadError> {
        let mut chain = read(chain_path)?;
        let leaf = chain.remove(0);
        let key = read_key(key_path)?;
        if !leaf.public_key()?.public_eq(&key) {
            return Err(LoadError::Mismatch {
                chain: chain_path.into(),
                key: key_path.into(),
            });
        }
        Ok(Self { leaf, chain, key })
    }

    pub fn names(&self) -> CertifiedNames {
        CertifiedNames::of(&self.leaf)
    }

    pub fn has_expired(&self) -> bool {
        Asn1Time::days_from_now(0).is_ok_and(|now| self.leaf.not_after() < now)
    }

    pub fn install(&self, context: &mut SslContextBuilder) -> Result<(), ErrorStack> {
        context.set_certificate(&self.leaf)?;
        context.set_private_key(&self.key)?;
        self.chain
            .iter()
            .try_for_each(|certificate| context.add_extra_chain_cert(certificate.clone()))
    }

    /// A throwaway CA, and a server certificate from it. The CA's key is not kept, so trusting the CA
    /// trusts nothing else.
    pub fn for_lab(hosts: &[&str]) -> Result<(X509, Self), ErrorStack> {
        let authority = Self::issue("simgate lab CA", &[], None)?;
        let server = Self::issue("simgate lab server", hosts, Some(&authority))?;
        Ok((authority.leaf, server))
    }

    fn issue(subject: &str, hosts: &[&str], issuer: Option<&Self>) -> Result<Self, ErrorStack> {
        let key = pki::new_ec_key()?;
        let (mut name, mut builder) = (X509Name::builder()?, X509::builder()?);
        name.append_entry_by_nid(Nid::COMMONNAME, subject)?;
        let name = name.build();

        builder.set_version(2)?;
        builder.set_serial_number(&*pki::random_serial()?)?;
        builder.set_subject_name(&name)?;
        builder.set_issuer_name(issuer.map_or(&*name, |issuer| issuer.leaf.subject_name()))?;
        builder.set_pubkey(&key)?;
        // A day back for handsets with a slow clock; Apple's devices take at most 825 days in all.
        builder.set_not_before(&*Asn1Time::from_unix(
            simgate_common::clock::now().seconds() - 86_400,
        )?)?;
        builder.set_not_after(&*Asn1Time::days_from_now(820)?)?;

        let context = builder.x509v3_context(issuer.map(|issuer| &*issuer.leaf), None);
        let mut extensions = vec![ext::SubjectKeyIdentifier::new().build(&context)?];
        if issuer.is_some() {
            let mut names = ext::SubjectAlternativeName::new();
            hosts.iter().for_each(|host| _ = names.dns(host));
            extensions.push(names.build(&context)?);
            extensions.push(
                ext::AuthorityKeyIdentifier::new()
                    .keyid(true)
                    .build(&context)?,
            );
            extensions.push(
                ext::KeyUsage::new()
                    .critical()
                    .digital_signature()
                    .build()?,
            );
            extensions.push(ext::ExtendedKeyUsage::new().server_auth().build()?);
        } else {
            extensions.push(
                ext::BasicConstraints::new()
                    .critical()
                    .ca()
                    .pathlen(0)
                    .build()?,
            );
            extensions.push(ext::KeyUsage::new().critical().key_cert_sign().build()?);
        }
        extensions
            .into_iter()
            .try_for_each(|extension| builder.append_extension(extension))?;
        builder.sign(
            issuer.map_or(&key, |issuer| &issuer.key),
            MessageDigest::sha256(),
        )?;
        Ok(Self {
            leaf: builder.build(),
            chain: Vec::new(),
            key,
        })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_wildcard_covers_exactly_one_label() {
        let names = super::CertifiedNames(vec!["*.Example.org".into()]);
        assert_eq!(
            ["a.example.org", "example.org", "a.b.example.org"].map(|host| names.cover(host)),
            [true, false, false]
        );
    }
}
