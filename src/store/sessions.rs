//! Bootstraps, TMPIs, and what another HSS said of their subscribers.

use std::{
    hash::{BuildHasher, RandomState},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use anyhow::Result;
use simgate_proto::{
    guss::Guss,
    identity::{Btid, Impi},
};

use super::{Redis, RemoteProfile, StateDb, StoredBootstrap, Worker, state::KEYS_PER_SUBSCRIBER};
use simgate_common::clock;

/// Counts keys that ended early, in stripes, so that one ending makes few cached keys doubtful.
pub(super) struct Endings {
    stripes: Vec<AtomicU64>,
    all: AtomicU64,
    hasher: RandomState,
}

impl Default for Endings {
    fn default() -> Self {
        Self {
            stripes: (0..16_384).map(|_| 0.into()).collect(),
            all: 0.into(),
            hasher: RandomState::new(),
        }
    }
}

impl Endings {
    fn stripe(&self, btid: &Btid) -> &AtomicU64 {
        &self.stripes[self.hasher.hash_one(btid) as usize % self.stripes.len()]
    }

    pub(super) fn one(&self, btid: &Btid) {
        self.stripe(btid).fetch_add(1, Ordering::AcqRel);
    }

    pub(super) fn all(&self) {
        self.all.fetch_add(1, Ordering::AcqRel);
    }
}

/// They are in Redis if there is one, and else in the database.
pub(crate) struct Sessions {
    pub shared: Option<Arc<Redis>>,
    reader: Arc<Worker<StateDb>>,
    writer: Arc<Worker<StateDb>>,
    endings: Arc<Endings>,
}

impl Sessions {
    pub(crate) fn new(
        reader: Arc<Worker<StateDb>>,
        writer: Arc<Worker<StateDb>>,
        shared: Option<Arc<Redis>>,
    ) -> Self {
        Self {
            reader,
            writer,
            endings: shared
                .as_ref()
                .map(|redis| redis.endings.clone())
                .unwrap_or_default(),
            shared,
        }
    }

    /// Rises whenever this key may have ended, or its subscriber's settings at another HSS have changed.
    pub(crate) fn revision(&self, btid: &Btid) -> u64 {
        self.endings.all.load(Ordering::Acquire) + self.endings.stripe(btid).load(Ordering::Acquire)
    }

    /// Both are stored when this returns.
    pub(crate) async fn add(&self, bootstrap: StoredBootstrap, tmpi: Option<Impi>) -> Result<()> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.add(&bootstrap, tmpi.as_ref())).await;
        }
        let write = move |state: &StateDb| {
            tmpi.map_or(Ok(()), |tmpi| state.set_tmpi(&bootstrap.impi, &tmpi))?;
            state.add_bootstrap(&bootstrap)
        };
        let endings = self.endings.clone();
        self.writer
            .run_then(write, move |ended| {
                ended.iter().for_each(|btid| endings.one(btid))
            })
            .await
            .map(drop)
    }

    pub(crate) async fn bootstrap(&self, btid: &Btid) -> Result<Option<StoredBootstrap>> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.bootstrap(btid)).await;
        }
        let btid = btid.clone();
        self.reader
            .run(move |state| state.bootstrap(&btid, clock::now()))
            .await
    }

    /// Up to `limit` live ones, the newest first: one subscriber's, or anyone's.
    pub(crate) async fn newest(
        &self,
        impi: Option<Impi>,
        limit: usize,
    ) -> Result<Vec<StoredBootstrap>> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.newest(impi.as_ref(), limit)).await;
        }
        self.reader
            .run(move |state| state.newest_bootstraps(impi.as_ref(), clock::now(), limit as i64))
            .await
    }

    /// False if there is no such key.
    pub(crate) async fn end(&self, btid: &Btid) -> Result<bool> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.end(btid)).await;
        }
        let (endings, [btid, copy]) = (self.endings.clone(), [btid.clone(), btid.clone()]);
        self.writer
            .run_then(
                move |state| state.end_bootstrap(&btid),
                move |_| endings.one(&copy),
            )
            .await
    }

    pub(crate) async fn behind_tmpi(&self, tmpi: Impi) -> Result<Option<Impi>> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.behind_tmpi(&tmpi)).await;
        }
        self.reader.run(move |state| state.behind_tmpi(&tmpi)).await
    }

    pub(crate) async fn remote(&self, impi: &Impi) -> Result<Option<RemoteProfile>> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.remote(impi)).await;
        }
        let impi = impi.clone();
        self.reader.run(move |state| state.remote(&impi)).await
    }

    pub(crate) async fn put_remote(
        &self,
        impi: &Impi,
        guss: Option<Guss>,
        has_changed: bool,
    ) -> Result<RemoteProfile> {
        if let Some(redis) = &self.shared {
            return redis
                .put_remote(impi, guss, has_changed)
                .await
                .inspect(|_| {
                    if has_changed {
                        self.endings.all()
                    }
                });
        }
        let (impi, endings) = (impi.clone(), has_changed.then(|| self.endings.clone()));
        let tell = move |_: &RemoteProfile| endings.iter().for_each(|endings| endings.all());
        self.writer
            .run_then(
                move |state| state.put_remote(&impi, guss, clock::now()),
                tell,
            )
            .await
    }

    /// Ends the subscriber's keys, and forgets what an HSS on Zh said of them.
    pub(crate) async fn end_all_of(&self, impi: &Impi) -> Result<()> {
        if self.remote(impi).await?.is_some() {
            self.forget_remote(impi).await?;
        }
        for key in self
            .newest(Some(impi.clone()), KEYS_PER_SUBSCRIBER as usize)
            .await?
        {
            self.end(&key.btid).await?;
        }
        Ok(())
    }

    /// This also voids the subscriber's pending challenges, whose generation goes with it.
    async fn forget_remote(&self, impi: &Impi) -> Result<()> {
        if let Some(redis) = &self.shared {
            return redis.forget_remote(impi).await.map(|()| self.endings.all());
        }
        let (impi, endings) = (impi.clone(), self.endings.clone());
        self.writer
            .run_then(
                move |state| state.forget_remote(&impi),
                move |()| endings.all(),
            )
            .await
    }

    pub(crate) async fn sweep(&self) -> Result<()> {
        while self.writer.run(|state| state.sweep(clock::now())).await? {}
        self.writer
            .run(|state| state.sweep_remote(clock::now()))
            .await
    }
}
