//! The certificates that handsets and the operator's browser see.

use anyhow::Result;
use openssl::x509::X509;
use simgate_net::{certificate, tls::Acceptor};

use crate::config::{Config, Listen};

/// One of the node's own certificates, whose expiry the operator must watch.
pub(super) struct OwnCertificate {
    /// The path of its file.
    pub name: String,
    pub certificate: X509,
}

/// Reads the `[[certificate]]` tables' files, and writes nothing.
pub(super) fn load(config: &Config) -> Result<Acceptor> {
    let files = Vec::from_iter(config.certificate.iter().map(Into::into));
    Ok(Acceptor::load(&files, config.tls.profile.into())?)
}

/// As [`load`], and opens the key log if there is to be one.
pub(super) fn load_to_serve(config: &Config) -> Result<Acceptor> {
    let mut acceptor = load(config)?;
    if let Some(path) = &config.tls.key_log {
        acceptor.log_keys(path)?;
    }
    Ok(acceptor)
}

/// The configuration's own warnings, and one for each name on TLS that no certificate covers.
pub(super) fn warnings(config: &Config, acceptor: &Acceptor) -> Vec<String> {
    let has_tls = |listens: &[Listen]| listens.iter().any(|listen| listen.tls);
    let mut warnings = config.warnings();
    if let Some(bsf) = config.bsf().filter(|bsf| has_tls(&bsf.listen)) {
        for name in &bsf.names {
            if !acceptor.covers(name.as_str()) {
                warnings.push(format!("no certificate covers the BSF's name {name}"));
            }
        }
    }
    if let Some(proxy) = config.proxy().filter(|proxy| has_tls(&proxy.listen)) {
        let portal_host = config.portal().map(|portal| &portal.host);
        for host in proxy.apps().map(|app| &app.host).chain(portal_host) {
            if !acceptor.covers(host.as_str()) {
                warnings.push(format!(
                    "no certificate covers {host}, so https will answer 421"
                ));
            }
        }
    }
    warnings
}

/// The first certificate in each of the node's own files.
pub(super) fn own_certificates(config: &Config) -> Result<Vec<OwnCertificate>> {
    let mut certificates = Vec::new();
    for path in config.own_certificates() {
        // `read` refuses a file without any.
        let certificate = certificate::read(path)?.swap_remove(0);
        certificates.push(OwnCertificate {
            name: path.display().to_string(),
            certificate,
        });
    }
    Ok(certificates)
}
