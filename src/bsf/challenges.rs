//! Challenges that await their answer, and how often a client may ask for one.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use simgate_proto::{aka::Rand, identity::Impi};

use super::schemes::Secret;
use crate::{
    observe::diagnosis::{self, Diagnosis},
    seam::keys::Scheme,
    table::{Full, Rate, Table},
};

const LIFETIME: Duration = Duration::from_secs(60);
const RATE: Rate = Rate { burst: 20, interval: Duration::from_secs(3) };

pub(super) struct AwaitingAnswer {
    pub scheme: Scheme,
    /// The first 16 octets of the nonce.
    pub rand: Rand,
    pub nonce: String,
    pub secret: Secret,
    pub generation: i64,
    pub key_lifetime: Duration,
}

pub(super) struct Challenges {
    /// The identity is part of the key, so an answer under another name finds nothing to use up.
    pending: Table<(Impi, Rand), AwaitingAnswer>,
    /// When each client's allowance will be whole again. It is by address too, so that a stranger who
    /// knows an IMSI cannot lock its owner out.
    allowances: Table<(Impi, IpAddr), Instant>,
    /// For diagnosis: challenges in a row with no answer, and resynchronisations.
    history: Table<Impi, [u32; 2]>,
}

impl Challenges {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            pending: Table::new(capacity),
            allowances: Table::new(capacity),
            history: Table::new(capacity.min(65_536)),
        }
    }

    /// Takes one challenge from the allowance, or says how long to wait.
    pub(super) fn allow(&self, impi: &Impi, network: IpAddr, now: Instant) -> Result<(), Duration> {
        let key = (impi.clone(), network);
        let mut shard = self.allowances.lock(&key);
        let whole = RATE.take(shard.get(&key, now).copied(), now)?;
        shard.force(key, whole, whole, now);
        Ok(())
    }

    pub(super) fn add(&self, impi: &Impi, challenge: AwaitingAnswer, now: Instant) -> Result<(), Full> {
        let key = (impi.clone(), challenge.rand);
        self.pending.lock(&key).insert(key, challenge, now + LIFETIME, now, |_| false)
    }

    /// A challenge takes one answer, right or wrong.
    pub(super) fn take(&self, impi: &Impi, rand: Rand, now: Instant) -> Option<AwaitingAnswer> {
        let key = (impi.clone(), rand);
        let mut shard = self.pending.lock(&key);
        shard.get(&key, now)?;
        self.history.lock(impi).get(impi, now).into_iter().for_each(|[unanswered, _]| *unanswered = 0);
        shard.remove(&key)
    }

    /// Counts a new challenge. Gives how many before it went unanswered, and if it follows an AUTS, how many have lately.
    pub(super) fn note(&self, impi: &Impi, follows_auts: bool, now: Instant) -> (u32, u32) {
        let mut shard = self.history.lock(impi);
        let [unanswered, resynchronisations] = shard.get(impi, now).copied().unwrap_or_default();
        let resynchronisations = resynchronisations.saturating_add(follows_auts.into());
        shard.force(
            impi.clone(),
            [unanswered.saturating_add(1), resynchronisations],
            now + LIFETIME * 10,
            now,
        );
        (unanswered, if follows_auts { resynchronisations } else { 0 })
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.pending.sweep_with(now, |(impi, _)| {
            let is_silent =
                self.history.lock(impi).get(impi, now).is_some_and(|[unanswered, _]| *unanswered > 0);
            if is_silent && diagnosis::is_allowed(impi.as_str()) {
                Diagnosis::unanswered().logged(Some(impi));
            }
        });
        self.history.sweep(now);
        self.allowances.sweep(now);
    }
}

#[cfg(test)]
mod tests {
    use simgate_proto::kdf::Ks;

    use super::*;

    #[test]
    fn a_burst_of_twenty_is_followed_by_one_every_three_seconds() {
        let (challenges, start, impi) = (Challenges::new(6400), Instant::now(), "a@b".parse().unwrap());
        let allow = |host, seconds| {
            challenges.allow(&impi, [192, 0, 2, host].into(), start + Duration::from_secs(seconds))
        };
        assert_eq!((0..30).filter(|_| allow(1, 0).is_ok()).count(), 20);
        assert_eq!([allow(1, 1), allow(2, 1)], [Err(Duration::from_secs(2)), Ok(())]);
        assert_eq!([allow(1, 3), allow(1, 3)], [Ok(()), Err(Duration::from_secs(3))]);
    }

    #[test]
    fn a_challenge_lives_sixty_seconds() {
        let (challenges, start, impi) = (Challenges::new(6400), Instant::now(), "a@b".parse().unwrap());
        for (seconds, lives) in [(59, true), (60, false)] {
            let rand = Rand([seconds; 16]);
            let secret = Secret::Card { password: Vec::new().into(), ks: Ks::new([0; 32]) };
            let pending = AwaitingAnswer {
                scheme: Scheme::GbaMe,
                rand,
                nonce: String::new(),
                secret,
                generation: 0,
                key_lifetime: LIFETIME,
            };
            challenges.add(&impi, pending, start).unwrap();
            assert_eq!(
                challenges.take(&impi, rand, start + Duration::from_secs(seconds.into())).is_some(),
                lives
            );
        }
    }
}
