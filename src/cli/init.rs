//! `init`: a configuration that works as written.

use std::{
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use simgate_proto::identity::Plmn;

use super::{say, shell};
use simgate_common::files;
use simgate_net::{Origin, certificate::CertifiedKey};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Where to write [default: the configuration file's folder]
    dir: Option<PathBuf>,
    /// The network's country code
    #[arg(long, default_value = "001")]
    mcc: String,
    /// The network's own code, with as many digits as in its IMSIs
    #[arg(long, default_value = "01")]
    mnc: String,
    /// Your XCAP server
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:9000")]
    upstream: Origin,
    /// The address for the BSF and the proxy; 0.0.0.0 lets handsets reach them
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1")]
    listen: IpAddr,
    /// The BSF's port; most handsets expect 80 or 8080
    #[arg(long, value_name = "PORT", default_value = "8080")]
    bsf_port: u16,
    /// The proxy's port for HTTPS; most handsets expect 443
    #[arg(long, value_name = "PORT", default_value = "8443")]
    https_port: u16,
    /// The proxy's port for plain HTTP
    #[arg(long, value_name = "PORT", default_value = "8081")]
    http_port: u16,
}

pub(super) struct Setup<'a> {
    pub mcc: &'a str,
    pub mnc: &'a str,
    pub upstream: &'a Origin,
    pub listen: IpAddr,
    /// For Ub, HTTPS, HTTP and the admin listener.
    pub ports: [u16; 4],
    pub checks: &'a str,
}

pub(super) fn run(arguments: &Arguments, config: &Path) -> Result<()> {
    let Arguments {
        dir,
        mcc,
        mnc,
        upstream,
        listen,
        bsf_port,
        https_port,
        http_port,
    } = arguments;
    let ports = [*bsf_port, *https_port, *http_port, 9090];
    ensure!(
        (1..ports.len()).all(|at| ports[at] == 0 || !ports[..at].contains(&ports[at])),
        "each listener needs a port of its own, and 9090 is the admin listener's"
    );
    let path = dir
        .as_ref()
        .map_or(config.into(), |dir| dir.join("simgate.toml"));
    let checks = r#""intended-identity", "xcap-user""#;
    write(
        &path,
        &Setup {
            mcc,
            mnc,
            upstream,
            listen: *listen,
            ports,
            checks,
        },
    )?;
    let option = if path == Path::new("simgate.toml") {
        String::new()
    } else {
        format!(" -c {}", shell(path.display()))
    };
    say(format!(
        "Wrote {}, with server.pem, server.key and ca.pem beside it.\n",
        path.display()
    ))?;
    say(dns_records(&Plmn::new(mcc, mnc)?, *listen, ports))?;
    say(format!(
        "Next:\n  \
         simgate{option} subscriber import sims.csv    # your vendor's file, or columns imsi,k,opc,msisdn\n  \
         simgate{option} check\n  \
         simgate{option} serve"
    ))?;
    let ([bsf, _, xcap], plmn) = (host_names(&Plmn::new(mcc, mnc)?), format!("{mcc}{mnc}"));
    let address = if listen.is_unspecified() {
        IpAddr::from([127, 0, 0, 1])
    } else {
        *listen
    };
    let ca = shell(path.with_file_name("ca.pem").display());
    say(format!(
        "\nTo try it with no handset or DNS, while it serves:\n  \
simgate{option} subscriber add {plmn:9<15} --msisdn 15550100 --generate --sim-file sim.toml\n  \
simgate ue request -i --cacert {ca} --bsf http://{bsf}:{bsf_port} \\\n    \
--resolve {bsf}:{bsf_port}:{address} --resolve {xcap}:{https_port}:{address} \\\n    \
https://{xcap}:{https_port}/simservs.ngn.etsi.org/users/tel:+15550100/simservs.xml"
    ))
}

/// The BSF's names for a USIM and for an ISIM, then the proxy's (TS 23.003 16.2 and 13.9.1).
fn host_names(plmn: &Plmn) -> [String; 3] {
    let xcap = plmn.xcap_name().to_string();
    [
        plmn.bsf_name().to_string(),
        xcap.replacen("xcap", "bsf", 1),
        xcap,
    ]
}

fn dns_records(plmn: &Plmn, listen: IpAddr, [ub, https, http, _]: [u16; 4]) -> String {
    let kind = if listen.is_ipv4() { "A" } else { "AAAA" };
    let (address, note) = match listen {
        _ if listen.is_unspecified() => (
            "ADDRESS".into(),
            ", with this machine's address for ADDRESS",
        ),
        _ if listen.is_loopback() => (
            listen.to_string(),
            ". Other machines need another address in `listen`",
        ),
        _ => (listen.to_string(), ""),
    };
    let [usim, isim, xcap] =
        host_names(plmn).map(|name| format!("{:44} IN {kind} {address}", name + "."));
    format!(
        "Handsets need these DNS records{note}:\n  \
         {usim}    ; BSF for a USIM, port {ub}\n  \
         {isim}    ; BSF for an ISIM, port {ub}\n  \
         {xcap}    ; XCAP, ports {https} (HTTPS) and {http}\n"
    )
}

/// Writes the configuration at `path` and certificates beside it, unless any of them exists.
pub(super) fn write(path: &Path, setup: &Setup<'_>) -> Result<()> {
    let (plmn, folder) = (Plmn::new(setup.mcc, setup.mnc)?, files::folder_of(path));
    let [bsf, bsf_isim, xcap] = host_names(&plmn);
    let (ca, server) = CertifiedKey::for_lab(&[&xcap, &bsf, &bsf_isim])?;
    let [ub, https, http, _] = setup.ports.map(|port| SocketAddr::new(setup.listen, port));
    let values = [
        ("{mcc}", setup.mcc.into()),
        ("{mnc}", setup.mnc.into()),
        ("{bsf}", bsf),
        ("{bsf_isim}", bsf_isim),
        ("{xcap}", xcap),
        ("{ub}", format!("http://{ub}")),
        ("{https}", format!("https://{https}")),
        ("{http}", format!("http://{http}")),
        ("{admin}", format!("127.0.0.1:{}", setup.ports[3])),
        ("{upstream}", setup.upstream.to_string()),
        ("{checks}", setup.checks.into()),
    ];
    let text = values.iter().fold(
        include_str!("init.toml").to_owned(),
        |text, (name, value)| text.replace(name, value),
    );
    let outputs = [
        (path.to_owned(), text.into_bytes()),
        (folder.join("ca.pem"), ca.to_pem()?),
        (folder.join("server.pem"), server.leaf.to_pem()?),
        (
            folder.join("server.key"),
            server.key.private_key_to_pem_pkcs8()?,
        ),
    ];
    for (path, _) in &outputs {
        ensure!(
            path.symlink_metadata().is_err(),
            "{} already exists, so nothing was written",
            path.display()
        );
    }
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot create {}", folder.display()))?;
    outputs.iter().try_for_each(|(path, content)| {
        files::create(path, content).with_context(|| format!("cannot write {}", path.display()))
    })
}
