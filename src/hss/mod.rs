//! The built-in HSS: makes vectors for the subscribers in the store.

mod home;
pub(crate) mod import;

use std::sync::{
    Arc,
    atomic::{AtomicI64, AtomicU64, Ordering},
};

use anyhow::{Context, Result};
pub(crate) use home::Home;
use simgate_proto::{
    aka::{Auts, IndBits, Rand, Sqn, Vector},
    identity::Impi,
};

use crate::{
    config,
    seam::{
        Pending,
        vectors::{Profile, VectorError, VectorSource},
    },
    store::{State, Subscriber, Subscribers, Worker},
};

/// How far ahead of its own a card accepts a SEQ (TS 33.102 C.3.2).
const CARD_WINDOW: u64 = 1 << 28;

pub(crate) struct Hss {
    home: Home,
    ind_bits: IndBits,
    ind: Option<u16>,
    subscribers: Worker<Subscribers>,
    state: Arc<Worker<State>>,
    data_version: AtomicI64,
    revision: AtomicU64,
}

impl Hss {
    pub(crate) fn new(
        config: &config::Hss,
        subscribers: Subscribers,
        state: Arc<Worker<State>>,
    ) -> Result<Self> {
        Ok(Self {
            home: Home::new(config)?,
            ind_bits: config.ind_bits,
            ind: config.ind,
            data_version: subscribers.data_version()?.into(),
            subscribers: Worker::reader(subscribers)?,
            state,
            revision: 0.into(),
        })
    }

    /// Notices what commands have written. While the store cannot say, everything counts as changed.
    pub(crate) async fn refresh(&self) -> Result<()> {
        let version = self.subscribers.run(Subscribers::data_version).await;
        if !version
            .as_ref()
            .is_ok_and(|version| self.data_version.swap(*version, Ordering::AcqRel) == *version)
        {
            self.revision.fetch_add(1, Ordering::AcqRel);
        }
        version.map(drop)
    }

    async fn subscriber(&self, impi: &Impi) -> Result<Option<Subscriber>> {
        let impi = impi.clone();
        self.subscribers.run(move |subscribers| subscribers.by_impi(&impi)).await
    }

    /// The number is on disk when this returns.
    async fn next_sqn(&self, subscriber: &Subscriber, card: Option<Sqn>) -> Result<Sqn> {
        let (imsi, provisioned, bits, ind) =
            (subscriber.imsi.clone(), subscriber.sqn, self.ind_bits, self.ind);
        let allocate = move |state: &State| {
            let last = resynchronised(state.sqn(&imsi, provisioned)?, card, bits);
            // Moving through the slots lets a card accept concurrent challenges in any order.
            let ind = ind.unwrap_or(last.ind(bits) + 1);
            let next = last.next(bits, ind).context("the subscriber's sequence numbers are used up")?;
            state.set_sqn(&imsi, next, provisioned).map(|()| next)
        };
        self.state.run(allocate).await
    }

    fn profile_of(&self, subscriber: &Subscriber) -> Profile {
        Profile { generation: subscriber.generation, guss: self.home.guss(subscriber) }
    }
}

/// TS 33.102 6.3.5: take the card's number only if it would refuse our next one.
fn resynchronised(ours: Sqn, card: Option<Sqn>, bits: IndBits) -> Sqn {
    card.filter(|card| *card > ours || ours.seq(bits) - card.seq(bits) >= CARD_WINDOW).unwrap_or(ours)
}

impl VectorSource for Hss {
    fn vector<'a>(
        &'a self,
        impi: &'a Impi,
        resync: Option<(Rand, Auts)>,
    ) -> Pending<'a, Result<(Vector, Profile), VectorError>> {
        Box::pin(async move {
            let subscriber = self.subscriber(impi).await?.ok_or(VectorError::UnknownSubscriber)?;
            let card = resync.map(|(rand, auts)| subscriber.keys.open_auts(&rand, &auts)).transpose();
            let sqn = self.next_sqn(&subscriber, card.map_err(|_| VectorError::WrongAuts)?).await?;
            loop {
                let vector = subscriber.keys.vector(Rand(rand::random()), sqn, subscriber.amf);
                // Samsung handsets mistake a RES that starts so for a synchronisation failure.
                if !vector.outputs.res.expose().starts_with(&[0x64, 0x63]) {
                    step!("HSS", "BSF", "vector with SQN {}, and the GUSS", sqn.value());
                    return Ok((vector, self.profile_of(&subscriber)));
                }
            }
        })
    }

    fn profile<'a>(&'a self, impi: &'a Impi) -> Pending<'a, Result<Option<Profile>>> {
        Box::pin(
            async move { Ok(self.subscriber(impi).await?.map(|subscriber| self.profile_of(&subscriber))) },
        )
    }

    fn revision(&self) -> u64 {
        self.revision.load(Ordering::Acquire)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counter_goes_back_only_when_the_card_could_never_accept_it() {
        let sqn = |seq: u64| Sqn::new(seq << 5).unwrap();
        let after = |ours, card| resynchronised(sqn(ours), Some(sqn(card)), IndBits::default());
        assert_eq!([after(5, 9), after(9, 5), after(CARD_WINDOW + 5, 5)], [sqn(9), sqn(9), sqn(5)]);
    }
}
