//! Bootstraps, TMPIs, and what another HSS said of their subscribers, behind one async interface.
//!
//! They are in Redis if there is one, and else in the database. On the paths of requests the call
//! to Redis is boxed, so that its large future is no part of the caller's.

use std::sync::Arc;

use anyhow::Result;
use simgate_common::clock;
use simgate_proto::{
    guss::Guss,
    identity::{Btid, Impi},
};

use super::{
    endings::Endings,
    redis::Redis,
    state::{GussChange, KEYS_PER_SUBSCRIBER, RemoteProfile, StateDb, StoredBootstrap},
    worker::Worker,
};

/// The BSF's records of the bootstraps that it has run.
pub(crate) struct Sessions {
    /// With this, the database holds none of them.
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
        // Those of Redis also count the keys that other nodes end.
        let endings = match &shared {
            Some(redis) => redis.endings.clone(),
            None => Arc::default(),
        };
        Self {
            shared,
            reader,
            writer,
            endings,
        }
    }

    /// A number that rises whenever this key may have ended, or its subscriber's settings at
    /// another HSS have changed.
    pub(crate) fn revision(&self, btid: &Btid) -> u64 {
        self.endings.revision(btid)
    }

    /// Stores a bootstrap and the subscriber's new TMPI, and ends their oldest key if they now have
    /// too many. All of it is stored when this returns.
    pub(crate) async fn add(&self, bootstrap: StoredBootstrap, tmpi: Option<Impi>) -> Result<()> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.add_bootstrap(&bootstrap, tmpi.as_ref())).await;
        }
        let write = move |state: &StateDb| {
            if let Some(tmpi) = tmpi {
                state.set_tmpi(&bootstrap.impi, &tmpi)?;
            }
            state.add_bootstrap(&bootstrap)
        };
        let endings = self.endings.clone();
        let invalidate = move |displaced: &Vec<Btid>| {
            for btid in displaced {
                endings.invalidate(btid);
            }
        };
        self.writer.run_then(write, invalidate).await?;
        Ok(())
    }

    /// The bootstrap with this B-TID, unless it has expired or was ended.
    pub(crate) async fn bootstrap(&self, btid: &Btid) -> Result<Option<StoredBootstrap>> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.bootstrap(btid)).await;
        }
        let btid = btid.clone();
        self.reader
            .run(move |state| state.bootstrap(&btid, clock::now()))
            .await
    }

    /// Up to `limit` live bootstraps, the newest first: one subscriber's, or anyone's.
    pub(crate) async fn newest(
        &self,
        impi: Option<Impi>,
        limit: usize,
    ) -> Result<Vec<StoredBootstrap>> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.newest_bootstraps(impi.as_ref(), limit)).await;
        }
        self.reader
            .run(move |state| state.newest_bootstraps(impi.as_ref(), clock::now(), limit))
            .await
    }

    /// Ends one key, and says whether there was such a key.
    pub(crate) async fn end(&self, btid: &Btid) -> Result<bool> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.end_bootstrap(btid)).await;
        }
        let to_delete = btid.clone();
        let to_invalidate = btid.clone();
        let endings = self.endings.clone();
        self.writer
            .run_then(
                move |state| state.end_bootstrap(&to_delete),
                move |_| endings.invalidate(&to_invalidate),
            )
            .await
    }

    /// The IMPI for which a TMPI stands.
    pub(crate) async fn resolve_tmpi(&self, tmpi: Impi) -> Result<Option<Impi>> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.resolve_tmpi(&tmpi)).await;
        }
        self.reader
            .run(move |state| state.resolve_tmpi(&tmpi))
            .await
    }

    /// What an HSS on Zh last said of a subscriber.
    pub(crate) async fn remote(&self, impi: &Impi) -> Result<Option<RemoteProfile>> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.remote(impi)).await;
        }
        let impi = impi.clone();
        self.reader.run(move |state| state.remote(&impi)).await
    }

    /// Stores what an HSS on Zh has just said. If the GUSS has changed, every cached key is looked
    /// up again, since a cache cannot be told of one subscriber's.
    pub(crate) async fn put_remote(
        &self,
        impi: &Impi,
        guss: Option<Guss>,
        change: GussChange,
    ) -> Result<RemoteProfile> {
        let has_changed = change == GussChange::Changed;
        if let Some(redis) = &self.shared {
            let profile = redis.put_remote(impi, guss, change).await?;
            if has_changed {
                self.endings.invalidate_all();
            }
            return Ok(profile);
        }
        let impi = impi.clone();
        let write = move |state: &StateDb| state.put_remote(&impi, guss, clock::now());
        let endings = has_changed.then(|| self.endings.clone());
        let invalidate = move |_: &RemoteProfile| {
            if let Some(endings) = endings {
                endings.invalidate_all();
            }
        };
        self.writer.run_then(write, invalidate).await
    }

    /// Ends the subscriber's keys, and forgets what an HSS on Zh said of them.
    pub(crate) async fn end_all_of(&self, impi: &Impi) -> Result<()> {
        if self.remote(impi).await?.is_some() {
            self.forget_remote(impi).await?;
        }
        let bootstraps = self.newest(Some(impi.clone()), KEYS_PER_SUBSCRIBER).await?;
        for bootstrap in bootstraps {
            self.end(&bootstrap.btid).await?;
        }
        Ok(())
    }

    /// This also voids the subscriber's pending challenges, since they carry the generation of the
    /// profile that is forgotten.
    async fn forget_remote(&self, impi: &Impi) -> Result<()> {
        if let Some(redis) = &self.shared {
            redis.forget_remote(impi).await?;
            self.endings.invalidate_all();
            return Ok(());
        }
        let impi = impi.clone();
        let endings = self.endings.clone();
        self.writer
            .run_then(
                move |state| state.forget_remote(&impi),
                move |()| endings.invalidate_all(),
            )
            .await
    }

    /// Deletes what has expired from the database. Redis does that by itself.
    pub(crate) async fn sweep(&self) -> Result<()> {
        // Each batch is a job of its own, so that other writes get in between.
        let sweep_batch = |state: &StateDb| state.sweep_bootstraps(clock::now());
        while self.writer.run(sweep_batch).await? {}
        self.writer
            .run(|state| state.sweep_remote(clock::now()))
            .await
    }
}
