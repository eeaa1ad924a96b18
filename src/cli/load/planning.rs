//! Makes the plan of a run from the flags. Files are read and names are looked up here, and
//! whatever clap cannot check is checked, so that a mistake does not show only halfway through.

use std::{
    env,
    net::{SocketAddr, ToSocketAddrs},
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use http::{HeaderName, Uri, header};
use simgate_common::entry::Entry;
use simgate_net::{
    Origin,
    certificate::{self, CertifiedKey},
};
use simgate_proto::identity::Plmn;
use simgate_simfile::{Input, Options};
use zeroize::Zeroizing;

use super::arguments::{Arguments, ConnectionFlags, HandsetFlags, PaceFlags, RequestFlags};
use crate::{
    cli::{
        input,
        ue::curl::{self, HeaderFlag},
    },
    load::{
        ALL_BOOTSTRAPS, Dialer, HandsetSim, HeaderTemplate, HttpTarget, LoadAuth, LoadPlan,
        RequestTemplate, SimSeries, SimSet, TextTemplate, Workload, ZnPlan,
    },
};

const DEFAULT_DURATION: Duration = Duration::from_secs(10);

/// The generator writes these headers itself.
const RESERVED_HEADERS: [HeaderName; 4] = [
    header::HOST,
    header::USER_AGENT,
    header::CONTENT_LENGTH,
    header::TRANSFER_ENCODING,
];

pub(super) fn plan(arguments: &Arguments) -> Result<LoadPlan> {
    let Arguments {
        handsets,
        pace,
        requests,
        connections,
        ..
    } = arguments;
    let bootstrap_percent = match arguments.url {
        Some(_) => pace.bootstraps.unwrap_or(0),
        None => ALL_BOOTSTRAPS,
    };
    if requests.auth.needs_key() || bootstrap_percent > 0 {
        ensure!(
            handsets.seed.is_some() || handsets.sims.is_some(),
            "the handsets need SIMs: give --seed or --sims"
        );
        ensure!(
            arguments.bsf.is_some(),
            "the handsets need a BSF: give --bsf"
        );
    }
    let password = requests.password()?;
    let user = requests.user()?;
    let sims = handsets.sim_set()?;
    let bsf = match &arguments.bsf {
        Some(url) => Some(connections.target(url)?),
        None => None,
    };
    let workload = match &arguments.url {
        Some(url) => requests.workload(url, connections)?,
        None => Workload::Ub,
    };

    let plan = LoadPlan {
        sims,
        bsf,
        workload,
        auth: requests.auth,
        key_type: requests.key_type,
        user,
        password,
        dialer: connections.dialer()?,
        bootstrap_percent,
        rate: pace.rate,
        duration: pace.duration(),
        count: pace.count,
        connections: connections.connections,
        http2_streams: connections.http2,
        reconnect: connections.reconnect,
        hold: connections.hold,
        timeout: pace.timeout,
    };
    let needed = plan.workers();
    let given = plan.sims.count();
    ensure!(
        needed <= given,
        "{needed} operations at once need as many handsets, and there are {given}; \
         lower --connections"
    );
    Ok(plan)
}

impl HandsetFlags {
    /// The SIMs that follow from `--seed`.
    pub(super) fn series(&self) -> Result<SimSeries> {
        // An unset shell variable must not give keys that anyone can work out.
        let seed = self.seed.as_deref();
        ensure!(
            seed.is_none_or(|seed| !seed.trim().is_empty()),
            "--seed is empty; make one with `openssl rand -hex 16`"
        );
        let plmn = Plmn::of(&self.first_imsi, self.mnc_digits)?;
        let seed = seed.unwrap_or_default();
        SimSeries::new(seed, self.scheme, &self.first_imsi, &plmn, self.handsets)
    }

    fn sim_set(&self) -> Result<SimSet> {
        let Some(path) = &self.sims else {
            return Ok(SimSet::Seeded(self.series()?));
        };
        let list = self
            .read_sims(path)
            .with_context(|| format!("cannot use {}", path.display()))?;
        Ok(SimSet::Listed(list))
    }

    /// Fails at the first record that has a fault.
    fn read_sims(&self, path: &Path) -> Result<Vec<HandsetSim>> {
        let mut sims = Vec::new();
        simgate_simfile::read(Input::Path(path), &Options::default(), |record, _| {
            let record = record.map_err(|fault| anyhow!("{fault}"))?;
            sims.push(self.sim_of(record.entry)?);
            Ok(())
        })?;
        Ok(sims)
    }

    fn sim_of(&self, entry: Entry) -> Result<HandsetSim> {
        let impi = match entry.impi {
            Some(impi) => impi,
            None => Plmn::of(&entry.imsi, self.mnc_digits)?.impi(&entry.imsi),
        };
        Ok(HandsetSim {
            imsi: entry.imsi,
            impi,
            credential: entry.keys.context("a SIM has no keys")?,
            gba_u: entry.gba_u,
            sqn: entry.sqn.unwrap_or_default(),
        })
    }
}

impl PaceFlags {
    fn duration(&self) -> Option<Duration> {
        match (self.duration, self.count) {
            (None, None) => Some(DEFAULT_DURATION),
            (given, _) => given,
        }
    }
}

impl RequestFlags {
    fn password(&self) -> Result<Zeroizing<String>> {
        let password = env::var("SIMGATE_PASSWORD").map(Zeroizing::new);
        ensure!(
            self.auth != LoadAuth::Password || password.is_ok(),
            "--auth password needs SIMGATE_PASSWORD to be set"
        );
        Ok(password.unwrap_or_default())
    }

    /// The name goes into a header as it is.
    fn user(&self) -> Result<String> {
        let user = self.user.clone().unwrap_or_default();
        ensure!(
            !user.contains(char::is_control),
            "--user cannot hold a control character"
        );
        Ok(user)
    }

    fn workload(&self, url: &Uri, connections: &ConnectionFlags) -> Result<Workload> {
        let (Some(server), Some(origin_host)) = (&self.zn, &self.zn_peer) else {
            let template = self.request_template(url, connections)?;
            return Ok(Workload::Ua(Box::new(template)));
        };
        Ok(Workload::Zn(ZnPlan {
            address: look_up(server.as_str(), server)?,
            origin_host: origin_host.clone(),
            naf_name: url.host().unwrap_or_default().parse()?,
            service: self.zn_service.clone(),
        }))
    }

    fn request_template(
        &self,
        url: &Uri,
        connections: &ConnectionFlags,
    ) -> Result<RequestTemplate> {
        let target = connections.target(url)?;
        let needs_tls = self.auth.binds_connection() || self.auth == LoadAuth::Certificate;
        ensure!(
            target.origin.tls || !needs_tls,
            "--auth psk, web and certificate need an https URL"
        );
        ensure!(
            connections.http2.is_none() || !self.auth.binds_connection(),
            "--http2 does not go with --auth psk or web"
        );

        let headers = self.headers.iter().map(header_template);
        let headers = headers.collect::<Result<_>>()?;
        let body = match &self.data {
            Some(data) => curl::read_data(data)?.into(),
            None => Bytes::new(),
        };
        Ok(RequestTemplate {
            target,
            method: curl::method(self.method.as_ref(), self.data.as_deref()),
            headers,
            body,
            expected_body: self.expect.as_deref().map(input::bytes).transpose()?,
        })
    }
}

fn header_template(HeaderFlag { name, value }: &HeaderFlag) -> Result<HeaderTemplate> {
    ensure!(
        !RESERVED_HEADERS.contains(name),
        "the {name} header is not for -H to set"
    );
    Ok(HeaderTemplate {
        name: name.clone(),
        value: TextTemplate::new(str::from_utf8(value.as_bytes())?),
    })
}

impl ConnectionFlags {
    fn target(&self, url: &Uri) -> Result<HttpTarget> {
        let origin = Origin::of(url).map_err(|cause| anyhow!(cause))?;
        let path = match url.query() {
            Some(query) => format!("{}?{query}", url.path()),
            None => url.path().to_owned(),
        };
        Ok(HttpTarget {
            address: self.address_of(&origin)?,
            origin,
            authority: url.authority().map(ToString::to_string).unwrap_or_default(),
            path: TextTemplate::new(&path),
        })
    }

    /// From `--resolve`, or else from DNS.
    fn address_of(&self, origin: &Origin) -> Result<SocketAddr> {
        for entry in &self.resolve {
            if entry.host.eq_ignore_ascii_case(&origin.host) && entry.port == origin.port {
                return Ok(SocketAddr::new(entry.address, entry.port));
            }
        }
        look_up((origin.host.as_str(), origin.port), &origin.host)
    }

    fn dialer(&self) -> Result<Dialer> {
        let roots = match &self.cacert {
            Some(path) => certificate::read(path)?,
            None => Vec::new(),
        };
        let identity = match (&self.cert, &self.key) {
            (Some(chain), Some(key)) => Some(CertifiedKey::load(chain, key)?),
            _ => None,
        };
        Dialer::new(&roots, identity.as_ref())
    }
}

/// The first address of a host and port. `name` is what an error calls them.
fn look_up(host_and_port: impl ToSocketAddrs, name: &str) -> Result<SocketAddr> {
    let mut addresses = host_and_port
        .to_socket_addrs()
        .with_context(|| format!("cannot find the address of {name}"))?;
    addresses
        .next()
        .with_context(|| format!("{name} has no address"))
}
