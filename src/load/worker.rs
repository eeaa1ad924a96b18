//! One operation at a time, for each of a share of the handsets in turn.
//!
//! A worker owns its handsets and its connections to the BSF and the NAF, so that it needs no lock
//! but the tally's. Under HTTP/2 and on Zn it has a part in a shared connection instead.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::{
    handset::Handset,
    plan::{LoadPlan, Workload},
    schedule::{DueOperation, Schedule},
    tally::{LoadTally, OperationKind},
    transport::{diameter::ZnConnection, http2::SharedHttp2},
    ua::UaDriver,
    ub::UbDriver,
    zn,
};

/// What the workers of one phase share.
pub(super) struct WorkerContext {
    pub plan: Arc<LoadPlan>,
    zn: Option<Arc<ZnConnection>>,
    pub tally: Mutex<LoadTally>,
}

impl WorkerContext {
    pub(super) fn new(plan: Arc<LoadPlan>, zn: Option<Arc<ZnConnection>>) -> Result<Arc<Self>> {
        let tally = Mutex::new(LoadTally::new()?);
        Ok(Arc::new(Self { plan, zn, tally }))
    }
}

/// A task that acts for some of the handsets.
pub(super) struct LoadWorker {
    context: Arc<WorkerContext>,
    handsets: Vec<Handset>,
    /// The position in `handsets` of the one that made the last request.
    requester: usize,
    /// The position of the one that made the last bootstrap which the schedule called for.
    bootstrapper: usize,
    ub: UbDriver,
    ua: UaDriver,
}

impl LoadWorker {
    /// `http2` is used only if the plan calls for HTTP/2.
    pub(super) fn new(
        context: Arc<WorkerContext>,
        handsets: Vec<Handset>,
        http2: SharedHttp2,
    ) -> Self {
        Self {
            context,
            handsets,
            requester: 0,
            bootstrapper: 0,
            ub: UbDriver::default(),
            ua: UaDriver::new(http2),
        }
    }

    pub(super) fn into_handsets(self) -> Vec<Handset> {
        self.handsets
    }

    /// Gets each handset a key and a nonce, by a first request.
    pub(super) async fn prepare(mut self) -> Result<Self> {
        for position in 0..self.handsets.len() {
            self.requester = position;
            self.untimed_request().await?;
            self.count_success(OperationKind::Request, Duration::ZERO);
        }
        self.ub.close().await;
        self.ua.connection.close().await;
        Ok(self)
    }

    /// Opens the connection that requests will keep, so that its handshake is in no latency.
    ///
    /// It makes a request, since servers soon close a connection that has had none.
    pub(super) async fn connect(&mut self) -> Result<()> {
        let plan = &self.context.plan;
        let uses_ua = matches!(plan.workload, Workload::Ua(_)) && !plan.has_only_bootstraps();
        if uses_ua && !plan.reconnect {
            self.untimed_request().await?;
        }
        Ok(())
    }

    /// Carries out operations until the schedule has no more.
    pub(super) async fn run(mut self, schedule: Arc<Schedule>) -> Self {
        while let Some(operation) = schedule.next().await {
            match self.carry_out(operation).await {
                Ok(()) => self.count_success(operation.kind, operation.due.elapsed()),
                Err(error) => {
                    self.count_failure(&error);
                    // Some failures come without any waiting, and would keep the thread for good.
                    tokio::task::yield_now().await;
                }
            }
            if self.context.plan.reconnect {
                let _ = timeout(self.context.plan.timeout, self.ua.connection.close()).await;
            }
        }
        self
    }

    /// Whether the NAF has left the worker's HTTP/1.1 connection open.
    pub(super) fn has_open_connection(&mut self) -> bool {
        self.ua.connection.is_open_http1()
    }

    async fn carry_out(&mut self, operation: DueOperation) -> Result<()> {
        if let OperationKind::Bootstrap = operation.kind {
            self.bootstrapper = self.position_after(self.bootstrapper);
            return self.bootstrap(self.bootstrapper).await;
        }

        let is_connection_taken =
            self.context.plan.auth.binds_connection() && self.ua.connection.is_usable();
        if !is_connection_taken {
            self.requester = self.position_after(self.requester);
        }
        if self.requester_lacks_key() {
            self.bootstrap(self.requester).await?;
            self.count_success(OperationKind::Bootstrap, operation.due.elapsed());
        }
        self.request().await
    }

    /// A request from before the run, with any bootstrap that it needs.
    async fn untimed_request(&mut self) -> Result<()> {
        if self.requester_lacks_key() {
            self.bootstrap(self.requester).await?;
        }
        self.request().await
    }

    async fn bootstrap(&mut self, position: usize) -> Result<()> {
        let plan = &*self.context.plan;
        let bootstrap = plan.in_time(async {
            self.ub
                .bootstrap(plan, &mut self.handsets[position])
                .await?;
            if plan.reconnect {
                self.ub.close().await;
            }
            // That connection was signed in with the key which has just been replaced.
            if plan.auth.binds_connection() && position == self.requester {
                self.ua.connection.close().await;
            }
            Ok(())
        });
        // It is boxed so that a worker which only makes requests stays small.
        Box::pin(bootstrap).await
    }

    async fn request(&mut self) -> Result<()> {
        let plan = &*self.context.plan;
        let handset = &mut self.handsets[self.requester];
        match &plan.workload {
            Workload::Ub => Ok(()),
            Workload::Ua(template) => plan.in_time(self.ua.request(plan, template, handset)).await,
            Workload::Zn(zn_plan) => {
                let connection = self.context.zn.as_ref().context("Zn is not open")?;
                plan.in_time(zn::check_key(connection, zn_plan, &plan.sims, handset))
                    .await
            }
        }
    }

    fn requester_lacks_key(&self) -> bool {
        self.context.plan.auth.needs_key() && !self.handsets[self.requester].has_live_key()
    }

    fn position_after(&self, position: usize) -> usize {
        (position + 1) % self.handsets.len()
    }

    fn count_success(&self, kind: OperationKind, latency: Duration) {
        self.context.tally.lock().add_success(kind, latency);
    }

    fn count_failure(&self, error: &anyhow::Error) {
        let cause = format!("{error:#}");
        self.context.tally.lock().add_failures(&cause, 1);
    }
}
