//! The challenges that await their answer: in memory, or in Redis, where any node can take one.
//!
//! A challenge is given out of the table once, so an answer cannot be replayed or guessed at twice.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use simgate_common::table::Table;
use simgate_proto::{aka::Rand, identity::Impi};

use super::{pending::PendingChallenge, refusal::UbRefusal};
use crate::store::Redis;

/// How long a handset has to answer.
const LIFETIME: Duration = Duration::from_secs(60);

/// The most challenges that one subscriber may have pending.
///
/// One more pushes out their oldest. Refusing it instead would let strangers at a few addresses
/// lock the subscriber out.
const MAX_SHARE: usize = 256;

/// In a small table a share is less than [`MAX_SHARE`], so that this many still fit.
const MIN_SHARES_IN_TABLE: usize = 16;

/// What a challenge is filed under. The IMPI is part of it, so an answer under another name finds
/// nothing to use up.
#[derive(Clone, PartialEq, Eq, Hash)]
struct ChallengeId {
    impi: Impi,
    rand: Rand,
}

/// All pending challenges.
pub(super) struct Challenges {
    /// If present, it holds the challenges, and the two tables stay empty.
    redis: Option<Arc<Redis>>,
    pending: Table<ChallengeId, PendingChallenge>,
    /// Each subscriber's challenges, the oldest first, by the normal form of the IMPI.
    queues: Table<Impi, VecDeque<ChallengeId>>,
    /// How many one subscriber may have.
    share: usize,
}

impl Challenges {
    pub(super) fn new(capacity: usize, redis: Option<&Arc<Redis>>) -> Self {
        Self {
            redis: redis.cloned(),
            pending: Table::new(capacity),
            queues: Table::new(capacity),
            share: (capacity / MIN_SHARES_IN_TABLE).clamp(1, MAX_SHARE),
        }
    }

    /// Keeps a challenge until it is answered or expires.
    pub(super) async fn add(
        &self,
        impi: &Impi,
        challenge: PendingChallenge,
        now: Instant,
    ) -> Result<(), UbRefusal> {
        match &self.redis {
            Some(redis) => Box::pin(self.add_to_redis(redis, impi, &challenge))
                .await
                .map_err(UbRefusal::Store),
            None => self.add_to_memory(impi, challenge, now),
        }
    }

    /// Removes a challenge and returns it. So it takes one answer, right or wrong.
    pub(super) async fn take(
        &self,
        impi: &Impi,
        rand: Rand,
        now: Instant,
    ) -> Result<Option<PendingChallenge>> {
        match &self.redis {
            Some(redis) => Box::pin(take_from_redis(redis, impi, rand)).await,
            None => Ok(self.take_from_memory(impi, rand, now)),
        }
    }

    /// Forgets the expired challenges in memory, and tells `on_expired` whose each one was.
    pub(super) fn sweep(&self, now: Instant, on_expired: impl Fn(&Impi)) {
        self.pending.sweep_with(now, |id| on_expired(&id.impi));
        self.queues.sweep(now);
    }

    fn add_to_memory(
        &self,
        impi: &Impi,
        challenge: PendingChallenge,
        now: Instant,
    ) -> Result<(), UbRefusal> {
        let id = ChallengeId {
            impi: impi.clone(),
            rand: challenge.rand,
        };
        if let Some(oldest) = self.enqueue(id.clone(), now) {
            self.pending.lock(&oldest).remove(&oldest);
        }
        let evict_none = |_: &_| false;
        let mut shard = self.pending.lock(&id);
        shard
            .insert(id, challenge, now + LIFETIME, now, evict_none)
            .map_err(|_| UbRefusal::Overloaded)
    }

    fn take_from_memory(&self, impi: &Impi, rand: Rand, now: Instant) -> Option<PendingChallenge> {
        let id = ChallengeId {
            impi: impi.clone(),
            rand,
        };
        self.dequeue(&id, now);
        let mut shard = self.pending.lock(&id);
        // `remove` alone would also give out one that has expired but has not been swept.
        shard.get(&id, now)?;
        shard.remove(&id)
    }

    /// Adds to a subscriber's queue. If their share is full, gives the one that must make way.
    fn enqueue(&self, id: ChallengeId, now: Instant) -> Option<ChallengeId> {
        let owner = id.impi.normalised();
        let mut queues = self.queues.lock(&owner);
        let mut queue = queues.remove(&owner).unwrap_or_default();
        queue.push_back(id);
        let oldest = if queue.len() > self.share {
            queue.pop_front()
        } else {
            None
        };
        queues.force(owner, queue, now + LIFETIME, now);
        oldest
    }

    fn dequeue(&self, id: &ChallengeId, now: Instant) {
        let owner = id.impi.normalised();
        let mut queues = self.queues.lock(&owner);
        let Some(queue) = queues.get(&owner, now) else {
            return;
        };
        queue.retain(|waiting| waiting != id);
        if queue.is_empty() {
            queues.remove(&owner);
        }
    }

    async fn add_to_redis(
        &self,
        redis: &Redis,
        impi: &Impi,
        challenge: &PendingChallenge,
    ) -> Result<()> {
        let name = name_in_redis(impi, challenge.rand);
        let packed = challenge.pack()?;
        let owner = impi.normalised();
        redis
            .put_once(&name, &packed, LIFETIME, &owner, self.share)
            .await
    }
}

async fn take_from_redis(
    redis: &Redis,
    impi: &Impi,
    rand: Rand,
) -> Result<Option<PendingChallenge>> {
    let Some(packed) = redis.take_once(&name_in_redis(impi, rand)).await? else {
        return Ok(None);
    };
    let challenge =
        PendingChallenge::unpack(rand, &packed).context("a stored challenge is unreadable")?;
    Ok(Some(challenge))
}

/// What [`ChallengeId`] is to the table in memory.
fn name_in_redis(impi: &Impi, rand: Rand) -> String {
    format!(" {impi} {}", hex::encode(rand.0))
}

#[cfg(test)]
mod tests {
    use simgate_proto::kdf::Ks;

    use super::*;
    use crate::{
        bsf::{allowance::AddressCharge, pending::ChallengeSecret},
        source::keys::Scheme,
    };

    fn challenge_with(rand: Rand) -> PendingChallenge {
        PendingChallenge {
            scheme: Scheme::GbaMe,
            rand,
            nonce: String::new(),
            secret: ChallengeSecret::Card {
                password: Vec::new().into(),
                ks: Ks::new([0; 32]),
            },
            generation: 0,
            key_lifetime: LIFETIME,
            charge: AddressCharge::Charged,
        }
    }

    #[tokio::test]
    async fn a_challenge_lives_sixty_seconds() {
        let challenges = Challenges::new(6400, None);
        let start = Instant::now();
        let impi = "a@b".parse().unwrap();
        for (seconds, lives) in [(59, true), (60, false)] {
            let rand = Rand([seconds; 16]);
            let challenge = challenge_with(rand);
            challenges.add(&impi, challenge, start).await.unwrap();

            let later = start + Duration::from_secs(seconds.into());
            let taken = challenges.take(&impi, rand, later).await.unwrap();
            assert_eq!(taken.is_some(), lives);
        }
    }
}
