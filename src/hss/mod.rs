//! The built-in HSS: makes vectors for the subscribers in the store.

mod zh;

use std::sync::Arc;

use anyhow::{Context, Result};
use simgate_proto::{
    aka::{Auts, IndBits, Rand, Sqn},
    gsm::Triplet,
    identity::Impi,
};
pub(crate) use zh::ZhServer;

use crate::{
    config,
    observe::{Event, IssuedVector, Recorder},
    source::vectors::{SipDigest, SubscriberProfile, VectorError, VectorMaterial, VectorSource},
    store::{StateDb, StoredSubscriber, Worker},
    subscribers::Directory,
};
use simgate_common::{BoxFuture, credential::Credential};

/// How far ahead of its own a card accepts a SEQ (TS 33.102 C.3.2).
const CARD_WINDOW: u64 = 1 << 28;

pub(crate) struct Hss {
    ind_bits: IndBits,
    ind: Option<u16>,
    directory: Arc<Directory>,
    state: Arc<Worker<StateDb>>,
    recorder: Arc<Recorder>,
}

impl Hss {
    pub(crate) fn new(
        config: &config::Hss,
        directory: Arc<Directory>,
        state: Arc<Worker<StateDb>>,
        recorder: Arc<Recorder>,
    ) -> Self {
        Self {
            ind_bits: config.ind_bits,
            ind: config.ind,
            directory,
            state,
            recorder,
        }
    }

    async fn admitted(&self, impi: &Impi) -> Result<StoredSubscriber, VectorError> {
        let subscriber = self
            .directory
            .subscriber(impi)
            .await?
            .ok_or(VectorError::UnknownSubscriber)?;
        if subscriber.barred {
            Err(VectorError::Barred)
        } else {
            Ok(subscriber)
        }
    }

    /// The number is on disk when this returns.
    async fn next_sqn(&self, subscriber: &StoredSubscriber, card: Option<Sqn>) -> Result<Sqn> {
        let (imsi, provisioned, bits, ind) = (
            subscriber.imsi.clone(),
            subscriber.sqn,
            self.ind_bits,
            self.ind,
        );
        let step = move |last| {
            let last = resynchronised(last, card, bits);
            // Moving through the slots lets a card accept concurrent challenges in any order.
            last.next(bits, ind.unwrap_or(last.ind(bits) + 1))
                .context("the subscriber's sequence numbers are used up")
        };
        self.state
            .run(move |state| state.advance_sqn(&imsi, provisioned, step))
            .await
    }
}

/// TS 33.102 6.3.5: take the card's number only if it would refuse our next one.
fn resynchronised(ours: Sqn, card: Option<Sqn>, bits: IndBits) -> Sqn {
    card.filter(|card| *card > ours || ours.seq(bits) - card.seq(bits) >= CARD_WINDOW)
        .unwrap_or(ours)
}

impl VectorSource for Hss {
    fn vector<'a>(
        &'a self,
        impi: &'a Impi,
        resync: Option<(Rand, Auts)>,
    ) -> BoxFuture<'a, Result<(VectorMaterial, SubscriberProfile), VectorError>> {
        Box::pin(async move {
            let subscriber = self.admitted(impi).await?;
            let keys = match &subscriber.keys {
                Some(Credential::Aka(keys)) => keys,
                Some(Credential::Gsm(keys)) => {
                    self.recorder
                        .record(Event::VectorIssued(IssuedVector::Triplet));
                    return Ok((
                        VectorMaterial::Gsm(Triplet::new(keys, Rand(rand::random()))),
                        self.directory.profile(&subscriber),
                    ));
                }
                _ => {
                    return Err(VectorError::Refused(
                        "the subscriber has no card's keys here".into(),
                    ));
                }
            };
            let card = resync
                .map(|(rand, auts)| keys.open_auts(&rand, &auts))
                .transpose();
            let sqn = self
                .next_sqn(&subscriber, card.map_err(|_| VectorError::WrongAuts)?)
                .await?;
            loop {
                let vector = keys.vector(Rand(rand::random()), sqn, subscriber.amf);
                // Samsung handsets mistake a RES that starts so for a synchronisation failure.
                if !vector.outputs.res.expose().starts_with(&[0x64, 0x63]) {
                    self.recorder
                        .record(Event::VectorIssued(IssuedVector::Aka(sqn)));
                    return Ok((
                        VectorMaterial::Aka(vector),
                        self.directory.profile(&subscriber),
                    ));
                }
            }
        })
    }

    fn stale_vector<'a>(
        &'a self,
        impi: &'a Impi,
    ) -> BoxFuture<'a, Result<(VectorMaterial, SubscriberProfile), VectorError>> {
        Box::pin(async move {
            let subscriber = self.admitted(impi).await?;
            let Some(Credential::Aka(keys)) = &subscriber.keys else {
                return self.vector(impi, None).await;
            };
            Ok((
                VectorMaterial::Aka(keys.vector(
                    Rand(rand::random()),
                    Sqn::default(),
                    subscriber.amf,
                )),
                self.directory.profile(&subscriber),
            ))
        })
    }

    fn sip_digest<'a>(
        &'a self,
        impi: &'a Impi,
    ) -> BoxFuture<'a, Result<(SipDigest, SubscriberProfile), VectorError>> {
        Box::pin(async move {
            let subscriber = self.admitted(impi).await?;
            let Some(Credential::Sip(ha1)) = &subscriber.keys else {
                return Err(VectorError::Refused(
                    "the subscriber has no SIP Digest credentials".into(),
                ));
            };
            self.recorder
                .record(Event::VectorIssued(IssuedVector::SipDigest));
            Ok((
                (impi.domain().into(), ha1.clone()),
                self.directory.profile(&subscriber),
            ))
        })
    }

    fn profile<'a>(&'a self, impi: &'a Impi) -> BoxFuture<'a, Result<Option<SubscriberProfile>>> {
        Box::pin(async move {
            Ok(self
                .directory
                .subscriber(impi)
                .await?
                .map(|subscriber| self.directory.profile(&subscriber)))
        })
    }

    fn revision(&self) -> u64 {
        self.directory.revision()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counter_goes_back_only_when_the_card_could_never_accept_it() {
        let sqn = |seq: u64| Sqn::new(seq << 5).unwrap();
        let after = |ours, card| resynchronised(sqn(ours), Some(sqn(card)), IndBits::default());
        assert_eq!(
            [after(5, 9), after(9, 5), after(CARD_WINDOW + 5, 5)],
            [sqn(9), sqn(9), sqn(5)]
        );
    }
}
