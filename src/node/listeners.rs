//! Binds every port in the configuration.

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use tokio::net::TcpListener;

use crate::config::{Config, Listen};
use simgate_net::{Admission, Listener, tls::Acceptor};

pub(super) struct Listeners {
    /// The count that Ub and Ua share.
    pub handsets: Arc<Admission>,
    pub ub: Vec<Listener>,
    pub ua: Vec<Listener>,
    pub nbsp: Vec<Listener>,
    pub admin: Option<Listener>,
    /// Each with whether it speaks TLS.
    pub diameter: Vec<(TcpListener, bool)>,
}

fn bind(
    listens: &[Listen],
    admission: &Arc<Admission>,
    tls: Option<&Arc<ArcSwap<Acceptor>>>,
) -> Result<Vec<Listener>> {
    let bind_one = |listen: &Listen| {
        let mut listener = Listener::bind(listen.address, admission.clone())?;
        listener.tls = tls.filter(|_| listen.tls).cloned();
        Ok(listener)
    };
    listens.iter().map(bind_one).collect()
}

impl Listeners {
    pub(super) fn bind(
        config: &Config,
        tls: &Arc<ArcSwap<Acceptor>>,
        nbsp_tls: Option<&Arc<ArcSwap<Acceptor>>>,
    ) -> Result<Self> {
        // Only Ub and Ua share a count, so that peers and health checks get through when handsets fill it.
        let admission = || Admission::new(&(&config.limits).into());
        let handsets = admission();
        let mut ua = Vec::new();
        if let Some(proxy) = config.proxy() {
            ua = bind(&proxy.listen, &handsets, Some(tls))?;
            for listener in &mut ua {
                listener.balancers.clone_from(&proxy.proxy_protocol_from);
            }
        }
        let diameter = config
            .diameter()
            .into_iter()
            .flat_map(|diameter| &diameter.listen)
            .map(|listen| {
                let address = SocketAddr::new(
                    listen.address().context("a listener needs an IP address")?,
                    listen.0.port,
                );
                Ok((simgate_net::listen(address)?, listen.0.tls))
            });
        let mut ub = bind(
            config.bsf().map_or(&[], |bsf| &bsf.listen),
            &handsets,
            Some(tls),
        )?;
        let exports = config
            .bsf()
            .is_some_and(|bsf| bsf.schemes.contains(&crate::config::Scheme::Digest));
        for (listener, bsf) in ub.iter_mut().zip(config.bsf().into_iter().cycle()) {
            (listener.exports, listener.balancers) = (exports, bsf.proxy_protocol_from.clone());
        }
        Ok(Self {
            handsets,
            ub,
            ua,
            nbsp: bind(
                config.nbsp().map_or(&[], |nbsp| &nbsp.listen),
                &admission(),
                nbsp_tls,
            )?,
            admin: bind(
                config
                    .admin
                    .as_ref()
                    .map(|admin| Listen {
                        tls: admin.tls,
                        address: admin.listen,
                    })
                    .as_slice(),
                &admission(),
                Some(tls),
            )?
            .pop(),
            diameter: diameter.collect::<Result<_>>()?,
        })
    }

    /// Logs where each ended up, which for port 0 only the system knows. Returns those of Ub and Ua.
    pub(super) fn announce(&self) -> Result<(Vec<Listen>, Vec<Listen>)> {
        let announce = |role: &str, listeners: &[Listener]| -> Result<Vec<Listen>> {
            let describe = |listener: &Listener| {
                Ok(Listen {
                    tls: listener.tls.is_some(),
                    address: listener.address()?,
                })
            };
            let listens: Vec<Listen> = listeners.iter().map(describe).collect::<Result<_>>()?;
            listens
                .iter()
                .for_each(|listen| tracing::info!("{role} listens on {listen}"));
            Ok(listens)
        };
        announce("Nbsp", &self.nbsp)?;
        announce("admin", self.admin.as_slice())?;
        for (socket, tls) in &self.diameter {
            tracing::info!(
                "Diameter listens on {}://{}",
                if *tls { "tls" } else { "tcp" },
                socket.local_addr()?
            );
        }
        Ok((announce("BSF", &self.ub)?, announce("proxy", &self.ua)?))
    }
}
