//! `ue enrol`: makes a key pair, and gets it certified by a PKI portal (TS 33.221).
//!
//! `simgate_ue` speaks to the portal. This file keeps the files, and decides whether a certificate
//! is due and whether the portal's CA is accepted. The comments on the fields are the help text.

use std::{
    io::{self, ErrorKind, IsTerminal},
    path::{self, Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use http::Uri;
use openssl::{
    pkey::{PKey, Private},
    rsa::Rsa,
    x509::{CrlStatus, X509, X509Crl},
};
use simgate_common::{
    clock,
    files::{Readers, StagedFile},
};
use simgate_net::{
    Origin,
    certificate::{self, CertifiedKey},
    pki,
};
use simgate_proto::UnixTime;
use simgate_ue::{
    Client,
    internal::{Enrolment, KeyPurpose, Transport},
};
use zeroize::Zeroizing;

use super::output::{confirm, say};

const RSA_BITS: u32 = 3072;

/// The OID of the extension that says where a certificate's CRL is.
const CRL_DISTRIBUTION_POINTS: &str = "2.5.29.31";

/// The way to a URL in that extension: the first point, its name, the full form of that, and the
/// first name there.
const FIRST_CRL_URL: [usize; 4] = [0, 0, 0, 0];

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The portal, such as http://pki.example.org
    url: Origin,
    /// Where to write the certificate and its chain
    #[arg(long, value_name = "FILE", default_value = "client.pem")]
    cert: PathBuf,
    /// Where to write the private key
    #[arg(long, value_name = "FILE", default_value = "client.key")]
    key: PathBuf,
    /// The CAs that you have accepted; a new one is added to it
    #[arg(long, value_name = "FILE", default_value = "client-ca.pem")]
    ca: PathBuf,
    /// Accept the CA with this SHA-256 fingerprint without being asked, or `any` that proves
    /// itself by the SIM's key
    #[arg(long, value_name = "FINGERPRINT")]
    accept_ca: Option<String>,
    /// The kind of key to make
    #[arg(long, default_value = "ecdsa")]
    algorithm: KeyAlgorithm,
    /// An identity to certify, such as tel:+15550100; repeatable [default: the portal's choice]
    #[arg(long, value_name = "URI")]
    name: Vec<String>,
    /// Ask for a certificate for signing, in place of one for signing in
    #[arg(long)]
    non_repudiation: bool,
    /// Do nothing until two thirds of the certificate's life have passed, unless it is revoked
    #[arg(long)]
    when_due: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum KeyAlgorithm {
    Ecdsa,
    Rsa,
    Ed25519,
}

impl KeyAlgorithm {
    fn generate(self) -> Result<PKey<Private>> {
        Ok(match self {
            Self::Ecdsa => pki::new_ec_key()?,
            Self::Rsa => PKey::from_rsa(Rsa::generate(RSA_BITS)?)?,
            Self::Ed25519 => PKey::generate_ed25519()?,
        })
    }
}

impl Arguments {
    /// `open_client` is called only if a certificate is to be fetched, so that a run which finds
    /// none due leaves the card alone.
    pub(super) async fn run(
        &self,
        mut transport: Transport,
        open_client: impl FnOnce() -> Result<Client>,
    ) -> Result<()> {
        self.check_files_differ()?;
        if self.when_due
            && let Some(due) = self.renewal_time()
            && clock::now() < due
            && !self.is_revoked(&mut transport).await.unwrap_or(false)
        {
            return say(format!("{} is not due until {due}", self.cert.display()));
        }

        // A certificate may be charged for, so find out first whether it could be kept.
        let key = self.algorithm.generate()?;
        let key_file = stage_private_key(&self.key, &key)?;
        stage_certificates(&self.cert, &[])?;

        let mut enrolment = Enrolment::new(open_client()?, self.url.clone());
        let anchor = enrolment.anchor().await?;
        self.accept_anchor(&anchor)?;
        let chain = enrolment
            .certify(&anchor, &key, &self.name, self.purpose())
            .await?;
        let leaf = chain.first().context("the portal's chain is empty")?;

        write_certificates(&self.cert, &chain)?;
        key_file.commit().with_context(|| cannot_write(&self.key))?;
        self.report(leaf)
    }

    fn check_files_differ(&self) -> Result<()> {
        let cert = path::absolute(&self.cert).ok();
        let key = path::absolute(&self.key).ok();
        let ca = path::absolute(&self.ca).ok();
        ensure!(
            cert != key && key != ca && cert != ca,
            "--cert, --key and --ca must be three files"
        );
        Ok(())
    }

    fn purpose(&self) -> KeyPurpose {
        if self.non_repudiation {
            KeyPurpose::NonRepudiation
        } else {
            KeyPurpose::Authentication
        }
    }

    /// When two thirds of the certificate's life will have passed. `None` unless a certificate and
    /// its key are on disk.
    fn renewal_time(&self) -> Option<UnixTime> {
        let leaf = CertifiedKey::load(&self.cert, &self.key).ok()?.leaf;
        let start = pki::time(leaf.not_before()).ok()?;
        let end = pki::time(leaf.not_after()).ok()?;
        Some(start.plus(end.since(start) * 2 / 3))
    }

    /// Only a CRL on the portal itself is looked at, and only one that verifies counts.
    async fn is_revoked(&self, transport: &mut Transport) -> Result<bool> {
        let chain = certificate::read(&self.cert)?;
        let accepted_cas = certificate::read(&self.ca)?;
        let (leaf, issuers) = chain.split_first().context("there is no certificate")?;

        let url = format!("{}{}", self.url, crl_url(leaf)?.path());
        let crl = X509Crl::from_der(&transport.get(&url).await?)?;
        let is_signed = issuers
            .iter()
            .chain(&accepted_cas)
            .filter_map(|ca| ca.public_key().ok())
            .any(|key| crl.verify(&key).unwrap_or(false));
        Ok(is_signed && matches!(crl.get_by_cert(leaf), CrlStatus::Revoked(_)))
    }

    /// Adds the portal's CA to the accepted ones, if it is new and the user agrees.
    fn accept_anchor(&self, anchor: &X509) -> Result<()> {
        let mut accepted = match self.ca.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            _ => certificate::read(&self.ca)?,
        };
        if accepted.contains(anchor) {
            return Ok(());
        }
        self.require_consent(anchor)?;
        accepted.push(anchor.clone());
        write_certificates(&self.ca, &accepted)
    }

    /// The user must know of a new CA, and accept it (TS 33.221 4.4.2).
    fn require_consent(&self, anchor: &X509) -> Result<()> {
        let fingerprint = pki::fingerprint(anchor)?;
        let subject = pki::name::readable(anchor.subject_name());
        let shown = format!("{subject}\nSHA-256: {fingerprint}");

        if let Some(given) = &self.accept_ca {
            let given = given.replace(':', "").to_ascii_lowercase();
            ensure!(
                given == fingerprint || given == "any",
                "--accept-ca names another CA than the portal's: {shown}"
            );
            return say(format!("new CA: {shown}"));
        }
        if !io::stdin().is_terminal() {
            bail!("the portal has a new CA: {shown}\nTo trust it, add --accept-ca {fingerprint}");
        }
        let is_accepted = confirm(&format!("The portal has a new CA: {shown}\nTrust it?"))?;
        ensure!(is_accepted, "the CA was not accepted");
        Ok(())
    }

    fn report(&self, leaf: &X509) -> Result<()> {
        let subject = pki::name::readable(leaf.subject_name());
        let expires = pki::time(leaf.not_after())?;
        let serial = pki::serial(leaf)?;
        say(format!(
            "wrote {} and {}: {subject}, serial {serial}, valid until {expires}",
            self.cert.display(),
            self.key.display(),
        ))
    }
}

fn crl_url(certificate: &X509) -> Result<Uri> {
    let points =
        pki::extension(certificate, CRL_DISTRIBUTION_POINTS)?.context("it names no CRL")?;
    Ok(Uri::try_from(points.at(&FIRST_CRL_URL)?.content()?)?)
}

fn stage_private_key(path: &Path, key: &PKey<Private>) -> Result<StagedFile> {
    let pem = Zeroizing::new(key.private_key_to_pem_pkcs8()?);
    StagedFile::write(path, &pem, Readers::Owner).with_context(|| cannot_write(path))
}

fn stage_certificates(path: &Path, certificates: &[X509]) -> Result<StagedFile> {
    let mut pem = Vec::new();
    for certificate in certificates {
        pem.extend(certificate.to_pem()?);
    }
    StagedFile::write(path, &pem, Readers::Everyone).with_context(|| cannot_write(path))
}

fn write_certificates(path: &Path, certificates: &[X509]) -> Result<()> {
    let file = stage_certificates(path, certificates)?;
    file.commit().with_context(|| cannot_write(path))
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
