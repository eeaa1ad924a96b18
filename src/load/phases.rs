//! The course of a run.
//!
//! 1. **Preparing.** Each handset gets a key and a nonce.
//! 2. **Connecting.** The handsets are dealt out to the workers, and each opens its connection.
//! 3. **Running.** The workers follow the schedule. Only these operations are in the report.
//! 4. **Holding**, if the plan asks for it. The connections stay idle, and must stay open.

use std::{
    pin::{Pin, pin},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow};
use rand::seq::SliceRandom;
use serde::Serialize;
use tokio::{
    sync::Semaphore,
    task::JoinSet,
    time::{sleep, timeout},
};

use super::{
    handset::Handset,
    plan::{LoadPlan, Workload},
    report::LoadReport,
    schedule::Schedule,
    transport::{diameter::ZnConnection, http2::SharedHttp2},
    worker::{LoadWorker, WorkerContext},
};

/// How many handsets are prepared, or connections opened, at once.
const MAX_CONCURRENT_SETUPS: usize = 128;

const PROGRESS_INTERVAL: Duration = Duration::from_secs(1);

/// How far the current phase has come.
#[derive(Serialize)]
pub(crate) struct PhaseProgress {
    /// `preparing`, `connecting`, `running` or `holding`.
    pub phase: &'static str,
    /// Since the phase began.
    pub seconds: f64,
    pub ok: u64,
    pub failed: u64,
}

/// What ended the running phase.
#[derive(PartialEq, Eq)]
enum RunEnd {
    /// It reached its count or its duration.
    Completed,
    Interrupted,
}

/// Carries out a plan, and gives its progress to `show`.
///
/// When `stop` ends, so does the run, with a report of what it has done.
pub(crate) async fn run(
    plan: LoadPlan,
    stop: impl Future,
    show: impl Fn(&PhaseProgress),
) -> Result<LoadReport> {
    let plan = Arc::new(plan);
    let mut stop = pin!(stop);
    let zn = open_zn(&plan).await.context("cannot open Zn")?;
    // Preparing has a tally of its own, so that it stays out of the report.
    let preparation = WorkerContext::new(plan.clone(), zn.clone())?;
    let context = WorkerContext::new(plan.clone(), zn)?;

    let set_up = async {
        let preparing = prepare(&preparation);
        let handsets = with_progress("preparing", &preparation, &show, preparing).await?;
        with_progress("connecting", &context, &show, connect(&context, handsets)).await
    };
    let workers = tokio::select! {
        workers = set_up => workers,
        _ = &mut stop => Err(anyhow!("it was interrupted")),
    };
    let workers = workers.context("cannot prepare the handsets")?;

    let schedule = Schedule::begin(&plan)?;
    let running = follow_schedule(&plan, &schedule, workers, stop.as_mut());
    let (mut workers, end) = with_progress("running", &context, &show, running).await;
    let length = schedule.length();
    context.tally.lock().add_failures(
        "it was over a second late and still had no free connection",
        schedule.overdue(),
    );

    if let Some(hold) = plan.hold
        && end == RunEnd::Completed
    {
        let _ = with_progress("holding", &context, &show, timeout(hold, stop)).await;
        context.tally.lock().add_failures(
            "the server closed a connection that was being held",
            count_closed(&mut workers),
        );
    }
    Ok(context.tally.lock().report(length, schedule.unsent()))
}

async fn open_zn(plan: &LoadPlan) -> Result<Option<Arc<ZnConnection>>> {
    let Workload::Zn(zn) = &plan.workload else {
        return Ok(None);
    };
    let opening = ZnConnection::open(zn.address, &zn.origin_host);
    Ok(Some(Arc::new(plan.in_time(opening).await?)))
}

/// Awaits `work`, and shows its progress at once and then each second.
async fn with_progress<T>(
    phase: &'static str,
    context: &WorkerContext,
    show: &impl Fn(&PhaseProgress),
    work: impl Future<Output = T>,
) -> T {
    let start = Instant::now();
    let mut work = pin!(work);
    loop {
        let progress = {
            let tally = context.tally.lock();
            PhaseProgress {
                phase,
                seconds: start.elapsed().as_secs_f64(),
                ok: tally.successes(),
                failed: tally.failures(),
            }
        };
        show(&progress);
        if let Ok(outcome) = timeout(PROGRESS_INTERVAL, &mut work).await {
            return outcome;
        }
    }
}

/// Gives all the handsets, in random order and ready for their first request.
async fn prepare(context: &Arc<WorkerContext>) -> Result<Vec<Handset>> {
    let plan = &context.plan;
    let new_handsets = (0..plan.sims.count()).map(Handset::new);
    let mut handsets = Vec::with_capacity(new_handsets.len());
    if plan.has_only_bootstraps() {
        handsets.extend(new_handsets);
    } else {
        let mut tasks = JoinSet::new();
        for share in deal(new_handsets, plan.connections.min(MAX_CONCURRENT_SETUPS)) {
            let worker = LoadWorker::new(context.clone(), share, SharedHttp2::default());
            tasks.spawn(worker.prepare());
        }
        for worker in join_all(tasks).await? {
            handsets.extend(worker.into_handsets());
        }
    }
    // In the order in which the server stored their keys, they would flatter its caches.
    handsets.shuffle(&mut rand::rng());
    Ok(handsets)
}

/// Gives the workers of the run, with their connections open.
async fn connect(context: &Arc<WorkerContext>, handsets: Vec<Handset>) -> Result<Vec<LoadWorker>> {
    let plan = &context.plan;
    let shares = deal(handsets.into_iter(), plan.workers());
    let setups = Arc::new(Semaphore::new(MAX_CONCURRENT_SETUPS));
    let mut tasks = JoinSet::new();
    let mut http2 = SharedHttp2::default();
    for (number, share) in shares.into_iter().enumerate() {
        if number % plan.workers_per_connection() == 0 {
            http2 = SharedHttp2::default();
        }
        let mut worker = LoadWorker::new(context.clone(), share, http2.clone());
        let permit = setups.clone().acquire_owned().await?;
        tasks.spawn(async move {
            let _permit = permit;
            worker.connect().await?;
            Ok(worker)
        });
    }
    join_all(tasks).await
}

/// Runs the workers to the end of the schedule, or until the duration is over or `stop` ends. The
/// operations that are under way then may finish.
async fn follow_schedule(
    plan: &LoadPlan,
    schedule: &Arc<Schedule>,
    workers: Vec<LoadWorker>,
    stop: Pin<&mut impl Future>,
) -> (Vec<LoadWorker>, RunEnd) {
    let mut tasks = JoinSet::new();
    for worker in workers {
        tasks.spawn(worker.run(schedule.clone()));
    }
    let mut finished = pin!(tasks.join_all());
    let end = tokio::select! {
        workers = &mut finished => return (workers, RunEnd::Completed),
        () = sleep(plan.duration.unwrap_or(Duration::MAX)) => RunEnd::Completed,
        _ = stop => RunEnd::Interrupted,
    };
    schedule.cut_short();
    (finished.await, end)
}

fn count_closed(workers: &mut [LoadWorker]) -> u64 {
    let mut closed = 0;
    for worker in workers {
        if !worker.has_open_connection() {
            closed += 1;
        }
    }
    closed
}

/// Deals the handsets out in turn, as one deals cards.
fn deal(handsets: impl ExactSizeIterator<Item = Handset>, workers: usize) -> Vec<Vec<Handset>> {
    let share_size = handsets.len().div_ceil(workers);
    let mut shares = Vec::new();
    shares.resize_with(workers, || Vec::with_capacity(share_size));
    for (number, handset) in handsets.enumerate() {
        shares[number % workers].push(handset);
    }
    shares
}

/// Waits for all the workers, but fails with the first that does.
async fn join_all(mut tasks: JoinSet<Result<LoadWorker>>) -> Result<Vec<LoadWorker>> {
    let mut workers = Vec::new();
    while let Some(worker) = tasks.join_next().await {
        workers.push(worker??);
    }
    Ok(workers)
}
