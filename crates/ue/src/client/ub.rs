//! Bootstraps the client's card (TS 33.220 4.5.2).
//!
//! [`UbRun`] decides what to send. This file carries the messages, takes each challenge to the
//! card, and chooses between the IMPI and the TMPI.

use std::net::IpAddr;

use bytes::Bytes;
use http::{Request, Response, StatusCode, header};
use simgate_net::{Origin, client::ClientConnection};
use simgate_proto::{digest::Credentials, identity::NafId, kdf::KsNaf, ub};

use super::builder::Client;
use crate::{
    bootstrap::Bootstrap,
    card::TmpiSupport,
    error::{Error, ErrorKind},
    protocol::{
        USER_AGENT,
        ub::{AgreedKey, UbError, UbRun, UbStep},
    },
    request::PreparedRequest,
};

/// Where a bootstrap stands after its opening request.
struct UbOpening {
    /// The IMPI or the TMPI, whichever the BSF answered to.
    username: String,
    connection: ClientConnection,
    reply: Response<Bytes>,
}

impl Client {
    /// The card's key if it has not expired, and else a new one.
    pub async fn current(&mut self) -> Result<Bootstrap, Error> {
        match self.card.live_bootstrap() {
            Some(bootstrap) => Ok(bootstrap.clone()),
            None => self.bootstrap().await,
        }
    }

    /// The current bootstrap's key for one NAF and Ua protocol. It bootstraps if need be.
    ///
    /// ```no_run
    /// use simgate_ue::proto::identity::{NafId, UaProtocol};
    ///
    /// # async fn show(mut client: simgate_ue::Client) -> Result<(), Box<dyn std::error::Error>> {
    /// let naf = NafId {
    ///     fqdn: "app.example.org".parse()?,
    ///     protocol: UaProtocol::HTTP_DIGEST,
    /// };
    /// let (bootstrap, key) = client.key(&naf).await?;
    /// let username = bootstrap.btid();
    /// let password = key.password();
    /// # Ok(())
    /// # }
    /// ```
    pub async fn key(&mut self, naf: &NafId) -> Result<(Bootstrap, KsNaf), Error> {
        let bootstrap = self.current().await?;
        let key = self.card.naf_key(&bootstrap, self.key_type, naf)?;
        Ok((bootstrap, key))
    }

    /// Runs Ub with the BSF for a new key, even if the card's present one is still good.
    pub async fn bootstrap(&mut self) -> Result<Bootstrap, Error> {
        let request = self.ub_request()?;
        let UbOpening {
            username,
            mut connection,
            mut reply,
        } = self.open_ub(&request).await?;

        let mut run = UbRun::new(self.card.scheme(), &username, request.target());
        loop {
            let challenge = match run.receive(&reply) {
                Ok(UbStep::Challenged(challenge)) => challenge,
                Ok(UbStep::Finished(key)) => return self.keep_key(key, &reply),
                Err(error) => return Err(ub_error(error, reply.status())),
            };
            // The connection comes first, since under GBA_Digest the answer is bound to it.
            connection = self
                .transport
                .reuse_or_connect(Some(connection), &request.origin)
                .await?;
            let answer = self
                .card
                .answer(&challenge.nonce, connection.exported.as_ref())?;
            let authorization = run.answer(&challenge, answer);
            reply = self
                .transport
                .send(&mut connection, &request, Some(&authorization))
                .await?;
        }
    }

    /// The request that is sent in each round of Ub.
    fn ub_request(&self) -> Result<PreparedRequest, Error> {
        let scheme = self.card.scheme();
        let url = match &self.bsf {
            Some(url) => url.to_string(),
            None if scheme.needs_tls() => format!("https://{}/", self.card.bsf_name()),
            None => format!("http://{}/", self.card.bsf_name()),
        };
        let mut products = vec![USER_AGENT];
        products.extend(scheme.product_token());
        products.push(ub::TMPI_TOKEN);

        let request = Request::get(url)
            .header(header::USER_AGENT, products.join(" "))
            .body(Bytes::new())
            .map_err(ErrorKind::Input.with("the BSF's URL is unusable"))?;
        let request = PreparedRequest::new(request)?;
        if scheme.needs_tls() && !request.origin.tls {
            return Err(Error::new(ErrorKind::Input, UbError::NeedsTls));
        }
        Ok(request)
    }

    /// Sends the opening request under the TMPI, if there is one, and under the IMPI if there is
    /// none or the BSF no longer knows it.
    async fn open_ub(&mut self, request: &PreparedRequest) -> Result<UbOpening, Error> {
        let opening = self.send_opening(request, None).await?;
        // A BSF that is busy or down has not lost the TMPI, so that is no reason to show the IMPI.
        let may_know_name = matches!(
            opening.reply.status(),
            StatusCode::UNAUTHORIZED
                | StatusCode::TOO_MANY_REQUESTS
                | StatusCode::SERVICE_UNAVAILABLE
        );
        if may_know_name || self.card.tmpi().is_none() {
            return Ok(opening);
        }
        self.card.forget_tmpi();
        self.send_opening(request, Some(opening.connection)).await
    }

    async fn send_opening(
        &mut self,
        request: &PreparedRequest,
        kept: Option<ClientConnection>,
    ) -> Result<UbOpening, Error> {
        let username = self.card.tmpi().unwrap_or(self.card.impi()).to_string();
        let realm = self.opening_realm(&request.origin);
        let authorization = Credentials::opening(&username, realm, request.target()).to_string();

        let mut connection = self
            .transport
            .reuse_or_connect(kept, &request.origin)
            .await?;
        let reply = self
            .transport
            .send(&mut connection, request, Some(&authorization))
            .await?;
        Ok(UbOpening {
            username,
            connection,
            reply,
        })
    }

    fn opening_realm<'a>(&'a self, bsf: &'a Origin) -> &'a str {
        let is_address = bsf.host.parse::<IpAddr>().is_ok();
        let bsf_name = if is_address {
            self.card.bsf_name().as_str()
        } else {
            &bsf.host
        };
        self.card.scheme().opening_realm(self.card.impi(), bsf_name)
    }

    /// Gives the card the key that `reply` has confirmed.
    fn keep_key(&mut self, key: AgreedKey, reply: &Response<Bytes>) -> Result<Bootstrap, Error> {
        let bootstrap = Bootstrap {
            btid: key.btid,
            expires: key.expires,
            salt: self.card.scheme().salt(&key.rand),
            ks: key.ks,
        };
        let tmpi_support = match reply.headers().get(header::SERVER) {
            Some(server) if ub::has_token(server.as_bytes(), ub::TMPI_TOKEN) => {
                TmpiSupport::Offered
            }
            _ => TmpiSupport::NotOffered,
        };
        self.card.set_bootstrap(&bootstrap, tmpi_support)?;
        Ok(bootstrap)
    }
}

/// `status` is that of the reply which ended the run.
fn ub_error(error: UbError, status: StatusCode) -> Error {
    let kind = match error {
        UbError::Refused(_) => return refusal(status),
        UbError::NeedsTls => ErrorKind::Input,
        UbError::TooManyChallenges => ErrorKind::Refused,
        UbError::WrongRspauth => ErrorKind::Unproven,
        UbError::NoChallenge | UbError::UnreadableProof(_) | UbError::MalformedBody(_) => {
            ErrorKind::Protocol
        }
    };
    Error::new(kind, error)
}

fn refusal(status: StatusCode) -> Error {
    let hint = match status {
        StatusCode::FORBIDDEN => "; it does not know this IMPI, or rejected the card's answer",
        StatusCode::TOO_MANY_REQUESTS => "; wait a few seconds",
        StatusCode::SERVICE_UNAVAILABLE => "; its HSS may be down",
        _ => "",
    };
    let message = format!("the BSF answered {status}{hint}");
    Error::new(ErrorKind::Refused, message)
}
