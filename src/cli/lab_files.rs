//! Writes a configuration that works as it is, with certificates for a lab, for `init` and `demo`.

use std::{
    net::{IpAddr, SocketAddr},
    path::Path,
};

use anyhow::{Context, Result, ensure};
use simgate_common::files;
use simgate_net::{Origin, certificate::CertifiedKey};
use simgate_proto::identity::Plmn;

const TEMPLATE: &str = include_str!("init.toml");

/// What the template leaves open.
pub(super) struct Setup<'a> {
    pub mcc: &'a str,
    pub mnc: &'a str,
    pub upstream: &'a Origin,
    /// The address for Ub and Ua. The admin listener is always on loopback.
    pub listen: IpAddr,
    pub ports: Ports,
    /// The items of the application's `checks`, in TOML.
    pub checks: &'a str,
}

/// A port for each listener. With 0, the system chooses.
#[derive(Clone, Copy, Default)]
pub(super) struct Ports {
    pub ub: u16,
    pub https: u16,
    pub http: u16,
    pub admin: u16,
}

/// The names that handsets derive from their card (TS 23.003 16.2 and 13.9.1).
pub(super) struct HostNames {
    pub bsf_for_usim: String,
    pub bsf_for_isim: String,
    pub xcap: String,
}

impl HostNames {
    pub(super) fn of(plmn: &Plmn) -> Self {
        let xcap = plmn.xcap_name().to_string();
        Self {
            bsf_for_usim: plmn.bsf_name().to_string(),
            bsf_for_isim: xcap.replacen("xcap", "bsf", 1),
            xcap,
        }
    }
}

/// Writes the configuration at `path` and certificates beside it, unless any of them exists.
pub(super) fn write(path: &Path, setup: &Setup<'_>) -> Result<()> {
    let names = HostNames::of(&Plmn::new(setup.mcc, setup.mnc)?);
    let (ca, server) =
        CertifiedKey::for_lab(&[&names.xcap, &names.bsf_for_usim, &names.bsf_for_isim])?;
    let folder = files::folder_of(path);
    let outputs = [
        (path.to_owned(), configuration(setup, names).into_bytes()),
        (folder.join("ca.pem"), ca.to_pem()?),
        (folder.join("server.pem"), server.leaf.to_pem()?),
        (
            folder.join("server.key"),
            server.key.private_key_to_pem_pkcs8()?,
        ),
    ];
    for (path, _) in &outputs {
        let exists = path.symlink_metadata().is_ok();
        ensure!(
            !exists,
            "{} already exists, so nothing was written",
            path.display()
        );
    }
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot create {}", folder.display()))?;
    for (path, content) in &outputs {
        files::create(path, content).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

fn configuration(setup: &Setup<'_>, names: HostNames) -> String {
    let at = |port| SocketAddr::new(setup.listen, port);
    let ports = setup.ports;
    TEMPLATE
        .replace("{mcc}", setup.mcc)
        .replace("{mnc}", setup.mnc)
        .replace("{bsf}", &names.bsf_for_usim)
        .replace("{bsf_isim}", &names.bsf_for_isim)
        .replace("{xcap}", &names.xcap)
        .replace("{ub}", &format!("http://{}", at(ports.ub)))
        .replace("{https}", &format!("https://{}", at(ports.https)))
        .replace("{http}", &format!("http://{}", at(ports.http)))
        .replace("{admin}", &format!("127.0.0.1:{}", ports.admin))
        .replace("{upstream}", &setup.upstream.to_string())
        .replace("{checks}", setup.checks)
}
