//! `ue enrol`.

use std::{
    io::{ErrorKind, IsTerminal},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use openssl::{
    pkey::{PKey, Private},
    rsa::Rsa,
    x509::{CrlStatus, X509, X509Crl},
};
use zeroize::Zeroizing;

use super::{confirm, say};
use simgate_common::{clock, files};
use simgate_net::{
    Origin,
    certificate::{self, CertifiedKey},
    pki,
};
use simgate_ue::{Client, Enrolment, Transport};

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
    /// Accept the CA with this SHA-256 fingerprint without being asked, or `any` that proves itself by the SIM's key
    #[arg(long, value_name = "FINGERPRINT")]
    accept_ca: Option<String>,
    /// The kind of key to make
    #[arg(long, default_value = "ecdsa")]
    algorithm: Algorithm,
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
enum Algorithm {
    Ecdsa,
    Rsa,
    Ed25519,
}

impl Algorithm {
    fn generate(self) -> Result<PKey<Private>> {
        Ok(match self {
            Self::Ecdsa => pki::new_ec_key()?,
            Self::Rsa => PKey::from_rsa(Rsa::generate(3072)?)?,
            Self::Ed25519 => PKey::generate_ed25519()?,
        })
    }
}

fn pem<'a>(certificates: impl IntoIterator<Item = &'a X509>) -> Result<Vec<u8>> {
    Ok(certificates
        .into_iter()
        .map(|certificate| certificate.to_pem())
        .collect::<Result<Vec<_>, _>>()?
        .concat())
}

fn cannot_write(path: &Path) -> impl Fn() -> String {
    move || format!("cannot write {}", path.display())
}

impl Arguments {
    /// When the pair on disk needs renewing, if there is a pair.
    fn due(&self) -> Option<simgate_proto::UnixTime> {
        let leaf = CertifiedKey::load(&self.cert, &self.key).ok()?.leaf;
        let (start, end) = (
            pki::time(leaf.not_before()).ok()?,
            pki::time(leaf.not_after()).ok()?,
        );
        Some(start.plus(end.since(start) * 2 / 3))
    }

    /// Only a CRL on the portal itself is looked at, and only one that verifies counts.
    async fn is_revoked(&self, transport: &mut Transport) -> Result<bool> {
        let known = [certificate::read(&self.cert)?, certificate::read(&self.ca)?].concat();
        let points = pki::extension(&known[0], "2.5.29.31")?.context("it names no CRL")?;
        let url = http::Uri::try_from(points.at(&[0, 0, 0, 0])?.content()?)?;
        let list = X509Crl::from_der(
            &transport
                .get(&format!("{}{}", self.url, url.path()))
                .await?,
        )?;
        let is_signed = known[1..]
            .iter()
            .flat_map(|ca| ca.public_key())
            .any(|key| list.verify(&key).unwrap_or(false));
        Ok(is_signed && matches!(list.get_by_cert(&known[0]), CrlStatus::Revoked(_)))
    }

    /// TS 33.221 4.4.2: the user must know of a new CA, and accept it.
    fn accept(&self, anchor: &X509) -> Result<()> {
        let mut known = match self.ca.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            _ => certificate::read(&self.ca)?,
        };
        if known.contains(anchor) {
            return Ok(());
        }
        let fingerprint = pki::fingerprint(anchor)?;
        let shown = format!(
            "{}\nSHA-256: {fingerprint}",
            pki::name::readable(anchor.subject_name())
        );
        match self
            .accept_ca
            .as_ref()
            .map(|given| given.replace(':', "").to_ascii_lowercase())
        {
            Some(given) if given == fingerprint || given == "any" => {
                say(format!("new CA: {shown}"))?
            }
            Some(_) => bail!("--accept-ca names another CA than the portal's: {shown}"),
            None if std::io::stdin().is_terminal() => {
                ensure!(
                    confirm(&format!("The portal has a new CA: {shown}\nTrust it?"))?,
                    "the CA was not accepted"
                );
            }
            None => bail!(
                "the portal has a new CA: {shown}\nTo trust it, add --accept-ca {fingerprint}"
            ),
        }
        known.push(anchor.clone());
        files::StagedFile::new(&self.ca, &pem(&known)?, false)
            .and_then(files::StagedFile::commit)
            .with_context(cannot_write(&self.ca))
    }

    pub(super) async fn run(
        &self,
        mut transport: Transport,
        client: impl FnOnce() -> Result<Client>,
    ) -> Result<()> {
        let places = [&self.cert, &self.key, &self.ca].map(|path| std::path::absolute(path).ok());
        ensure!(
            places[0] != places[1] && places[1] != places[2] && places[0] != places[2],
            "--cert, --key and --ca must be three files"
        );
        if let Some(due) = self
            .due()
            .filter(|due| self.when_due && clock::now() < *due)
            && !self.is_revoked(&mut transport).await.unwrap_or(false)
        {
            return say(format!("{} is not due until {due}", self.cert.display()));
        }
        // A certificate may be charged for, so find out first whether it could be kept.
        let key = self.algorithm.generate()?;
        let private = files::StagedFile::new(
            &self.key,
            &Zeroizing::new(key.private_key_to_pem_pkcs8()?),
            true,
        )
        .with_context(cannot_write(&self.key))?;
        files::StagedFile::new(&self.cert, b"", false).with_context(cannot_write(&self.cert))?;

        let mut enrolment = Enrolment::new(client()?, self.url.clone());
        let anchor = enrolment.anchor().await?;
        self.accept(&anchor)?;
        let chain = enrolment
            .certify(&anchor, &key, &self.name, self.non_repudiation)
            .await?;
        let leaf = chain.first().context("the portal's chain is empty")?;
        files::StagedFile::new(&self.cert, &pem(&chain)?, false)
            .and_then(files::StagedFile::commit)
            .with_context(cannot_write(&self.cert))?;
        private.commit().with_context(cannot_write(&self.key))?;
        let (subject, expires) = (
            pki::name::readable(leaf.subject_name()),
            pki::time(leaf.not_after())?,
        );
        say(format!(
            "wrote {} and {}: {subject}, serial {}, valid until {expires}",
            self.cert.display(),
            self.key.display(),
            pki::serial(leaf)?
        ))
    }
}
