//! `init`: writes a configuration that works as it is, and says what to do next.

use std::{
    net::{IpAddr, Ipv4Addr},
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};
use simgate_net::Origin;
use simgate_proto::identity::Plmn;

use super::{
    lab_files::{self, HostNames, Ports, Setup},
    output::{say, shell},
};

const DEFAULT_FILE: &str = "simgate.toml";
const ADMIN_PORT: u16 = 9090;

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

/// `config` is the path in the global `--config` flag.
pub(super) fn run(arguments: &Arguments, config: &Path) -> Result<()> {
    let ports = Ports {
        ub: arguments.bsf_port,
        https: arguments.https_port,
        http: arguments.http_port,
        admin: ADMIN_PORT,
    };
    ensure!(
        are_distinct(ports),
        "each listener needs a port of its own, and {ADMIN_PORT} is the admin listener's"
    );
    let path = match &arguments.dir {
        Some(folder) => folder.join(DEFAULT_FILE),
        None => config.to_owned(),
    };
    let setup = Setup {
        mcc: &arguments.mcc,
        mnc: &arguments.mnc,
        upstream: &arguments.upstream,
        listen: arguments.listen,
        ports,
        checks: r#""intended-identity", "xcap-user""#,
    };
    lab_files::write(&path, &setup)?;

    let names = HostNames::of(&Plmn::new(setup.mcc, setup.mnc)?);
    say(format!(
        "Wrote {}, with server.pem, server.key and ca.pem beside it.\n",
        path.display()
    ))?;
    say(dns_records(&setup, &names))?;
    say(next_steps(&path))?;
    say(trial(&setup, &names, &path))
}

fn are_distinct(
    Ports {
        ub,
        https,
        http,
        admin,
    }: Ports,
) -> bool {
    let mut chosen = vec![ub, https, http, admin];
    chosen.retain(|port| *port != 0);
    chosen.sort_unstable();
    chosen.windows(2).all(|pair| pair[0] != pair[1])
}

fn dns_records(setup: &Setup<'_>, names: &HostNames) -> String {
    let listen = setup.listen;
    let kind = if listen.is_ipv4() { "A" } else { "AAAA" };
    let mut address = listen.to_string();
    let mut note = "";
    if listen.is_unspecified() {
        address = "ADDRESS".into();
        note = ", with this machine's address for ADDRESS";
    } else if listen.is_loopback() {
        note = ". Other machines need another address in `listen`";
    }
    let record = |name: &str| format!("{:44} IN {kind} {address}", format!("{name}."));
    let Ports {
        ub, https, http, ..
    } = setup.ports;
    format!(
        "Handsets need these DNS records{note}:\n  \
         {}    ; BSF for a USIM, port {ub}\n  \
         {}    ; BSF for an ISIM, port {ub}\n  \
         {}    ; XCAP, ports {https} (HTTPS) and {http}\n",
        record(&names.bsf_for_usim),
        record(&names.bsf_for_isim),
        record(&names.xcap),
    )
}

/// The start of a command that uses the configuration at `path`.
fn command_with(path: &Path) -> String {
    if path == Path::new(DEFAULT_FILE) {
        "simgate".into()
    } else {
        format!("simgate -c {}", shell(path.display()))
    }
}

fn next_steps(path: &Path) -> String {
    let simgate = command_with(path);
    format!(
        "Next:\n  \
         {simgate} subscriber import sims.csv    \
         # your vendor's file, or columns imsi,k,opc,msisdn\n  \
         {simgate} check\n  \
         {simgate} serve"
    )
}

/// The commands that sign a software SIM in.
fn trial(setup: &Setup<'_>, names: &HostNames, path: &Path) -> String {
    let simgate = command_with(path);
    // The MCC and the MNC, filled up with nines to 15 digits.
    let imsi = format!("{:9<15}", format!("{}{}", setup.mcc, setup.mnc));
    let address = if setup.listen.is_unspecified() {
        Ipv4Addr::LOCALHOST.into()
    } else {
        setup.listen
    };
    let ca = shell(path.with_file_name("ca.pem").display());
    let bsf = format!("{}:{}", names.bsf_for_usim, setup.ports.ub);
    let xcap = format!("{}:{}", names.xcap, setup.ports.https);
    format!(
        "\nTo try it with no handset or DNS, while it serves:\n  \
         {simgate} subscriber add {imsi} --msisdn 15550100 --generate --sim-file sim.toml\n  \
         simgate ue request -i --cacert {ca} --bsf http://{bsf} \\\n    \
         --resolve {bsf}:{address} --resolve {xcap}:{address} \\\n    \
         https://{xcap}/simservs.ngn.etsi.org/users/tel:+15550100/simservs.xml"
    )
}
