//! Makes vectors from the keys of stored subscribers (TS 33.102 6.3.2).
//!
//! Subscribers come from the [`Directory`]. The only thing written is each card's last SQN.

use std::sync::Arc;

use anyhow::Result;
use simgate_common::{BoxFuture, credential::Credential};
use simgate_proto::{
    aka::{Algorithm, Amf, Rand, Sqn, Vector},
    gsm::Triplet,
    identity::Impi,
};

use super::sqn::SqnRule;
use crate::{
    config,
    observe::{Event, IssuedVector, Recorder},
    source::vectors::{
        Resynchronisation, SipDigest, SubscriberProfile, VectorAnswer, VectorError, VectorMaterial,
        VectorResult, VectorSource,
    },
    store::{StateDb, StoredSubscriber, Worker},
    subscribers::Directory,
};

/// Samsung handsets mistake a RES that starts with these octets for a synchronisation failure.
const MISREAD_RES_PREFIX: [u8; 2] = [0x64, 0x63];

/// The built-in HSS.
pub(crate) struct Hss {
    sqn_rule: SqnRule,
    directory: Arc<Directory>,
    /// Holds each card's last SQN.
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
            sqn_rule: SqnRule::new(config),
            directory,
            state,
            recorder,
        }
    }

    /// The subscriber with this IMPI, unless they are unknown or barred.
    async fn active_subscriber(&self, impi: &Impi) -> Result<StoredSubscriber, VectorError> {
        match self.directory.subscriber(impi).await? {
            None => Err(VectorError::UnknownSubscriber),
            Some(subscriber) if subscriber.barred => Err(VectorError::Barred),
            Some(subscriber) => Ok(subscriber),
        }
    }

    async fn aka_vector(
        &self,
        subscriber: &StoredSubscriber,
        keys: &Algorithm,
        resync: Option<Resynchronisation>,
    ) -> Result<Vector, VectorError> {
        let card_sqn = resync
            .map(|resync| keys.open_auts(&resync.rand, &resync.auts))
            .transpose()
            .map_err(|_| VectorError::WrongAuts)?;
        let sqn = self.next_sqn(subscriber, card_sqn).await?;
        let vector = random_vector(keys, sqn, subscriber.amf);
        self.record_issue(IssuedVector::Aka(sqn));
        Ok(vector)
    }

    /// Takes the card's next SQN. It is on disk when this returns, so a crash cannot repeat it.
    async fn next_sqn(&self, subscriber: &StoredSubscriber, card_sqn: Option<Sqn>) -> Result<Sqn> {
        let imsi = subscriber.imsi.clone();
        let provisioned = subscriber.sqn;
        let rule = self.sqn_rule;
        let step = move |last| rule.next(last, card_sqn);
        self.state
            .run(move |state| state.advance_sqn(&imsi, provisioned, step))
            .await
    }

    fn record_issue(&self, issued: IssuedVector) {
        self.recorder.record(Event::VectorIssued(issued));
    }

    fn answer<V>(&self, vector: V, subscriber: &StoredSubscriber) -> VectorAnswer<V> {
        VectorAnswer {
            vector,
            profile: self.directory.profile(subscriber),
        }
    }
}

/// Makes a vector with a random RAND, drawing again if a handset would misread its RES.
fn random_vector(keys: &Algorithm, sqn: Sqn, amf: Amf) -> Vector {
    loop {
        let vector = keys.vector(Rand(rand::random()), sqn, amf);
        if !vector.outputs.res.expose().starts_with(&MISREAD_RES_PREFIX) {
            return vector;
        }
    }
}

impl VectorSource for Hss {
    fn vector<'a>(
        &'a self,
        impi: &'a Impi,
        resync: Option<Resynchronisation>,
    ) -> BoxFuture<'a, VectorResult<VectorMaterial>> {
        Box::pin(async move {
            let subscriber = self.active_subscriber(impi).await?;
            let vector = match &subscriber.keys {
                Some(Credential::Aka(keys)) => {
                    VectorMaterial::Aka(self.aka_vector(&subscriber, keys, resync).await?)
                }
                Some(Credential::Gsm(keys)) => {
                    self.record_issue(IssuedVector::Triplet);
                    VectorMaterial::Gsm(Triplet::new(keys, Rand(rand::random())))
                }
                _ => {
                    let cause = "the subscriber has no card's keys here";
                    return Err(VectorError::Refused(cause.into()));
                }
            };
            Ok(self.answer(vector, &subscriber))
        })
    }

    fn stale_vector<'a>(&'a self, impi: &'a Impi) -> BoxFuture<'a, VectorResult<VectorMaterial>> {
        Box::pin(async move {
            let subscriber = self.active_subscriber(impi).await?;
            // Only AKA has an SQN that could be stale.
            let Some(Credential::Aka(keys)) = &subscriber.keys else {
                return self.vector(impi, None).await;
            };
            let lowest_sqn = Sqn::default();
            let vector = keys.vector(Rand(rand::random()), lowest_sqn, subscriber.amf);
            Ok(self.answer(VectorMaterial::Aka(vector), &subscriber))
        })
    }

    fn sip_digest<'a>(&'a self, impi: &'a Impi) -> BoxFuture<'a, VectorResult<SipDigest>> {
        Box::pin(async move {
            let subscriber = self.active_subscriber(impi).await?;
            let Some(Credential::Sip(ha1)) = &subscriber.keys else {
                let cause = "the subscriber has no SIP Digest credentials";
                return Err(VectorError::Refused(cause.into()));
            };
            self.record_issue(IssuedVector::SipDigest);
            let credentials = SipDigest {
                realm: impi.domain().into(),
                ha1: ha1.clone(),
            };
            Ok(self.answer(credentials, &subscriber))
        })
    }

    fn profile<'a>(&'a self, impi: &'a Impi) -> BoxFuture<'a, Result<Option<SubscriberProfile>>> {
        Box::pin(async move {
            let subscriber = self.directory.subscriber(impi).await?;
            Ok(subscriber.map(|subscriber| self.directory.profile(&subscriber)))
        })
    }

    fn revision(&self) -> u64 {
        self.directory.revision()
    }
}
