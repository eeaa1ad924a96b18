//! The handler of Ua's listeners. It leads each request to the portal or the proxy by its host.

use std::{sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use http::{Request, Response, request::Parts};
use simgate_net::{Body, ConnectionInfo, Handler, message, tls::HandshakePolicy};

use super::virtual_hosts::VirtualHosts;
use crate::{
    naf::{Authenticator, UaRefusal, UaRequest},
    portal::Portal,
};

/// Serves Ua under whichever configuration is in force.
pub(super) struct UaServer {
    pub authenticator: Arc<Authenticator>,
    pub hosts: ArcSwap<VirtualHosts>,
}

impl UaServer {
    pub(super) fn new(authenticator: Arc<Authenticator>, hosts: VirtualHosts) -> Self {
        hosts.put_in_force(&authenticator);
        Self {
            authenticator,
            hosts: ArcSwap::from_pointee(hosts),
        }
    }

    /// Requests under way finish with the hosts that they began with.
    pub(super) fn replace_hosts(&self, hosts: VirtualHosts) {
        hosts.put_in_force(&self.authenticator);
        self.hosts.store(Arc::new(hosts));
    }
}

impl Handler for UaServer {
    fn response_timeout(&self) -> Duration {
        self.hosts.load().response_timeout
    }

    fn hosts(&self) -> Option<Arc<dyn HandshakePolicy>> {
        Some(self.hosts.load().handshake_policy.clone())
    }

    async fn handle(&self, request: Request<Body>, connection: &ConnectionInfo) -> Response<Body> {
        let hosts = self.hosts.load_full();
        let (mut head, mut body) = request.into_parts();
        let client = hosts.proxy.client_address(&head, connection);
        let mut request = UaRequest::new(&self.authenticator, connection, client, &head);
        let outcome = match hosts.portal.as_ref().filter(|portal| is_for(portal, &head)) {
            // Boxed, so that a request to the proxy does not carry the portal's state.
            Some(portal) if connection.serves(portal.policy.host.as_str()) => {
                Box::pin(portal.serve(&mut request, &head, &mut body)).await
            }
            Some(_) => Err(UaRefusal::Misdirected(
                "this connection's certificate does not cover Host",
            )),
            None => hosts.proxy.serve(&mut request, &mut head, &mut body).await,
        };
        request.finish(outcome, &head, &mut body).await
    }
}

fn is_for(portal: &Portal, head: &Parts) -> bool {
    message::host(head).is_ok_and(|host| host.eq_ignore_ascii_case(portal.policy.host.as_str()))
}
