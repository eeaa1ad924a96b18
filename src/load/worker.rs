//! One operation at a time, for each of a share of the handsets in turn.

use std::{sync::Arc, time::Instant};

use anyhow::{Context, Result, anyhow};
use parking_lot::Mutex;

use super::{
    Plan, Work,
    handset::Handset,
    schedule::Schedule,
    tally::{Operation, Tally},
    ua::Ua,
    ub::Ub,
    zn::Zn,
};

/// What the workers of one phase share.
pub(super) struct Crew {
    pub plan: Arc<Plan>,
    pub zn: Option<Arc<Zn>>,
    pub tally: Mutex<Tally>,
}

pub(super) struct Worker {
    crew: Arc<Crew>,
    pub handsets: Vec<Handset>,
    /// The handset that made the last request, and the one that made the last bootstrap of the mix.
    requester: usize,
    bootstrapper: usize,
    ub: Ub,
    pub ua: Ua,
}

pub(super) async fn in_time<T>(plan: &Plan, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(plan.timeout, work)
        .await
        .map_err(|_| anyhow!("no answer came within --timeout"))?
}

impl Worker {
    pub(super) fn new(crew: Arc<Crew>, handsets: Vec<Handset>, ua: Ua) -> Self {
        Self {
            crew,
            handsets,
            requester: 0,
            bootstrapper: 0,
            ub: Ub::default(),
            ua,
        }
    }

    async fn bootstrap(&mut self, place: usize) -> Result<()> {
        let plan = &*self.crew.plan;
        let outcome = in_time(plan, async {
            self.ub.bootstrap(plan, &mut self.handsets[place]).await?;
            if plan.reconnect {
                self.ub.close().await;
            }
            if plan.auth.binds_connection() && place == self.requester {
                self.ua.close().await;
            }
            Ok(())
        });
        Box::pin(outcome).await
    }

    async fn request(&mut self) -> Result<()> {
        let (plan, handset) = (&*self.crew.plan, &mut self.handsets[self.requester]);
        match &plan.work {
            Work::Ub => Ok(()),
            Work::Ua(request) => in_time(plan, self.ua.request(plan, request, handset)).await,
            Work::Zn(zn) => {
                in_time(
                    plan,
                    self.crew
                        .zn
                        .as_ref()
                        .context("Zn is not open")?
                        .request(plan, zn, handset),
                )
                .await
            }
        }
    }

    fn lacks_key(&self) -> bool {
        self.crew.plan.auth.needs_key() && !self.handsets[self.requester].has_live_key()
    }

    async fn first_request(&mut self) -> Result<()> {
        if self.lacks_key() {
            self.bootstrap(self.requester).await?;
        }
        self.request().await
    }

    /// Gets each handset a key and a nonce, by a first request.
    pub(super) async fn prepare(mut self) -> Result<Self> {
        for place in 0..self.handsets.len() {
            self.requester = place;
            self.first_request().await?;
            self.crew
                .tally
                .lock()
                .succeed(Operation::Request, Default::default());
        }
        self.ub.close().await;
        self.ua.close().await;
        Ok(self)
    }

    /// Opens the connection that requests will keep, so that its handshake is in no latency. It makes a request,
    /// since servers soon close a connection that has had none.
    pub(super) async fn connect(&mut self) -> Result<()> {
        let plan = &*self.crew.plan;
        if !matches!(plan.work, Work::Ua(_)) || plan.reconnect || plan.bootstraps == 100 {
            return Ok(());
        }
        self.first_request().await
    }

    async fn take_turn(&mut self, is_bootstrap: bool, due: Instant) -> Result<Operation> {
        if is_bootstrap {
            self.bootstrapper = (self.bootstrapper + 1) % self.handsets.len();
            return self
                .bootstrap(self.bootstrapper)
                .await
                .map(|()| Operation::Bootstrap);
        }
        if !(self.crew.plan.auth.binds_connection() && self.ua.is_connected()) {
            self.requester = (self.requester + 1) % self.handsets.len();
        }
        if self.lacks_key() {
            self.bootstrap(self.requester).await?;
            self.crew
                .tally
                .lock()
                .succeed(Operation::Bootstrap, due.elapsed());
        }
        self.request().await.map(|()| Operation::Request)
    }

    pub(super) async fn run(mut self, schedule: Arc<Schedule>) -> Self {
        while let Some(turn) = schedule.next().await {
            match self.take_turn(turn.is_bootstrap, turn.due).await {
                Ok(operation) => self
                    .crew
                    .tally
                    .lock()
                    .succeed(operation, turn.due.elapsed()),
                Err(error) => {
                    self.crew.tally.lock().fail(&error);
                    // Some failures come without any waiting, and would keep the thread for good.
                    tokio::task::yield_now().await;
                }
            }
            if self.crew.plan.reconnect {
                let _ = tokio::time::timeout(self.crew.plan.timeout, self.ua.close()).await;
            }
        }
        self
    }
}
