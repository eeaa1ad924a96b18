//! Challenges that await their answer: in memory, or in Redis, where any node can take it.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use simgate_proto::{aka::Rand, identity::Impi, kdf::Ks, sip_digest::SipHa1};
use zeroize::Zeroizing;

use super::{refusal::UbRefusal, schemes::Secret};
use crate::{
    observe::{Diagnosis, Event, Recorder},
    source::keys::Scheme,
    store::{Counters, Redis, Subject},
};
use simgate_common::table::Table;

const LIFETIME: Duration = Duration::from_secs(60);
const HISTORY: Duration = Duration::from_secs(600);

/// One subscriber's share of the pending challenges, unless the table is small. One more pushes out their oldest.
/// Refusing it instead would let strangers at a few addresses lock the subscriber out.
const SHARE: usize = 256;

pub(super) struct AwaitingAnswer {
    pub scheme: Scheme,
    /// The first 16 octets of the nonce.
    pub rand: Rand,
    pub nonce: String,
    pub secret: Secret,
    pub generation: i64,
    pub key_lifetime: Duration,
    /// Whether it counts against its address until it is answered.
    pub is_charged: bool,
}

/// The scheme, nonce, generation, key's lifetime, charge and SIP realm. A line of these precedes the secret.
type Fields = (u32, String, i64, u64, bool, Option<String>);

impl AwaitingAnswer {
    fn pack(&self) -> Result<Zeroizing<Vec<u8>>> {
        let (realm, secret): (_, [&[u8]; 2]) = match &self.secret {
            Secret::Card { password, ks } => (None, [ks.expose(), password]),
            Secret::Sip { realm, ha1 } => (Some(realm.clone()), [ha1.expose(), b""]),
        };
        let fields: Fields = (
            self.scheme as u32,
            self.nonce.clone(),
            self.generation,
            self.key_lifetime.as_secs(),
            self.is_charged,
            realm,
        );
        Ok([
            &serde_json::to_vec(&fields)?[..],
            b"\n",
            secret[0],
            secret[1],
        ]
        .concat()
        .into())
    }

    fn unpack(rand: Rand, packed: &[u8]) -> Option<Self> {
        let mut parts = packed.splitn(2, |byte| *byte == b'\n');
        let (scheme, nonce, generation, seconds, is_charged, realm): Fields =
            serde_json::from_slice(parts.next()?).ok()?;
        let secret = match realm {
            Some(realm) => Secret::Sip {
                realm,
                ha1: SipHa1::new(parts.next()?.try_into().ok()?),
            },
            None => parts
                .next()?
                .split_first_chunk()
                .map(|(ks, password)| Secret::Card {
                    ks: Ks::new(*ks),
                    password: password.to_vec().into(),
                })?,
        };
        Some(Self {
            scheme: Scheme::numbered(scheme)?,
            rand,
            nonce,
            secret,
            generation,
            key_lifetime: Duration::from_secs(seconds),
            is_charged,
        })
    }
}

pub(super) struct Challenges {
    shared: Option<Arc<Redis>>,
    /// The identity is part of the key, so an answer under another name finds nothing to use up.
    pending: Table<(Impi, Rand), AwaitingAnswer>,
    /// Each subscriber's keys into `pending`, the oldest first, by the IMPI's normal form.
    queues: Table<Impi, VecDeque<(Impi, Rand)>>,
    share: usize,
    /// For diagnosis: challenges since the last answer, and recent AUTS.
    silences: Counters,
    resynchronisations: Counters,
}

fn shared_name(impi: &Impi, rand: Rand) -> String {
    format!(" {impi} {}", hex::encode(rand.0))
}

impl Challenges {
    pub(super) fn new(capacity: usize, shared: Option<&Arc<Redis>>) -> Self {
        let [silences, resynchronisations] = ["silences", "resynchronisations"]
            .map(|name| Counters::new(name, shared.cloned(), capacity.min(65_536)));
        Self {
            shared: shared.cloned(),
            pending: Table::new(capacity),
            queues: Table::new(capacity),
            share: (capacity / 16).clamp(1, SHARE),
            silences,
            resynchronisations,
        }
    }

    pub(super) async fn add(
        &self,
        impi: &Impi,
        challenge: AwaitingAnswer,
        now: Instant,
    ) -> Result<(), UbRefusal> {
        if let Some(redis) = &self.shared {
            let store = async {
                let name = shared_name(impi, challenge.rand);
                redis
                    .put_once(
                        &name,
                        &challenge.pack()?,
                        LIFETIME,
                        &impi.normalised(),
                        self.share,
                    )
                    .await
            };
            return Box::pin(store).await.map_err(UbRefusal::Store);
        }
        let key = (impi.clone(), challenge.rand);
        if let Some(oldest) = self.enqueue(key.clone(), now) {
            self.pending.lock(&oldest).remove(&oldest);
        }
        self.pending
            .lock(&key)
            .insert(key, challenge, now + LIFETIME, now, |_| false)
            .map_err(|_| UbRefusal::Overloaded)
    }

    /// Gives the challenge that must make way, if the subscriber's share is full.
    fn enqueue(&self, key: (Impi, Rand), now: Instant) -> Option<(Impi, Rand)> {
        let owner = key.0.normalised();
        let mut queues = self.queues.lock(&owner);
        let mut queue = queues.remove(&owner).unwrap_or_default();
        queue.push_back(key);
        let oldest = if queue.len() > self.share {
            queue.pop_front()
        } else {
            None
        };
        queues.force(owner, queue, now + LIFETIME, now);
        oldest
    }

    fn dequeue(&self, key: &(Impi, Rand), now: Instant) {
        let owner = key.0.normalised();
        let mut queues = self.queues.lock(&owner);
        let Some(queue) = queues.get(&owner, now) else {
            return;
        };
        queue.retain(|waiting| waiting != key);
        if queue.is_empty() {
            queues.remove(&owner);
        }
    }

    /// A challenge takes one answer, right or wrong.
    pub(super) async fn take(
        &self,
        impi: &Impi,
        rand: Rand,
        now: Instant,
    ) -> Result<Option<AwaitingAnswer>> {
        let found = match &self.shared {
            Some(redis) => {
                let packed = Box::pin(redis.take_once(&shared_name(impi, rand))).await?;
                packed
                    .map(|packed| {
                        AwaitingAnswer::unpack(rand, &packed)
                            .context("a stored challenge is unreadable")
                    })
                    .transpose()?
            }
            None => {
                let key = (impi.clone(), rand);
                self.dequeue(&key, now);
                let mut shard = self.pending.lock(&key);
                shard
                    .get(&key, now)
                    .is_some()
                    .then(|| shard.remove(&key))
                    .flatten()
            }
        };
        if found.is_some() {
            self.silences.clear(&Subject::impi(impi)).await?;
        }
        Ok(found)
    }

    /// Counts a new challenge. Gives how many before it went unanswered, and if it follows an AUTS, how many have lately.
    pub(super) async fn note(&self, impi: &Impi, follows_auts: bool) -> Result<(u32, u32)> {
        let resynchronisations = if follows_auts {
            self.resynchronisations
                .add(&Subject::impi(impi), HISTORY)
                .await?
        } else {
            0
        };
        Ok((
            self.silences.add(&Subject::impi(impi), HISTORY).await? - 1,
            resynchronisations,
        ))
    }

    pub(super) fn sweep(&self, now: Instant, recorder: &Recorder) {
        self.pending.sweep_with(now, |(impi, _)| {
            if self.silences.has_here(&Subject::impi(impi)) && recorder.may_diagnose(impi.as_str())
            {
                recorder.record_about(impi, Event::Diagnosed(&Diagnosis::unanswered()));
            }
        });
        self.queues.sweep(now);
        [&self.silences, &self.resynchronisations]
            .iter()
            .for_each(|counters| counters.sweep(now));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_challenge_lives_sixty_seconds() {
        let (challenges, start, impi) = (
            Challenges::new(6400, None),
            Instant::now(),
            "a@b".parse().unwrap(),
        );
        for (seconds, lives) in [(59, true), (60, false)] {
            let (rand, secret) = (
                Rand([seconds; 16]),
                Secret::Card {
                    password: Vec::new().into(),
                    ks: Ks::new([0; 32]),
                },
            );
            let pending = AwaitingAnswer {
                scheme: Scheme::GbaMe,
                rand,
                nonce: String::new(),
                secret,
                generation: 0,
                key_lifetime: LIFETIME,
                is_charged: true,
            };
            challenges.add(&impi, pending, start).await.unwrap();
            assert_eq!(
                challenges
                    .take(&impi, rand, start + Duration::from_secs(seconds.into()))
                    .await
                    .unwrap()
                    .is_some(),
                lives
            );
        }
    }
}
