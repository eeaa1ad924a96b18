//! Many simulated handsets against a BSF and a NAF.
//!
//! A run passes these phases: prepare each handset, connect, run to the schedule, hold the connections.

mod dial;
mod digest;
mod handset;
mod http1;
mod http2;
mod message;
mod plan;
mod schedule;
mod sims;
mod tally;
mod template;
mod ua;
mod ub;
mod web;
mod worker;
mod zn;

use std::{
    pin::{Pin, pin},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow};
pub(crate) use dial::Dialer;
use handset::Handset;
use parking_lot::Mutex;
pub(crate) use plan::{Auth, Plan, Request, Target, Work, ZnPlan};
use rand::seq::SliceRandom;
use schedule::Schedule;
use serde::Serialize;
pub(crate) use sims::{Scheme, Series, Sim, Sims};
pub(crate) use tally::Report;
use tally::Tally;
pub(crate) use template::Template;
use tokio::{sync::Semaphore, task::JoinSet};
use ua::Ua;
use worker::{Crew, Worker};

/// How many handsets are prepared, or connections opened, at once.
const GENTLY: usize = 128;

#[derive(Serialize)]
pub(crate) struct Progress {
    /// `preparing`, `connecting`, `running` or `holding`.
    pub phase: &'static str,
    /// Since the phase began.
    pub seconds: f64,
    pub ok: u64,
    pub failed: u64,
}

/// Awaits `work`, and tells of its progress at once and then each second.
async fn watch<T>(
    phase: &'static str,
    crew: &Crew,
    show: &impl Fn(&Progress),
    work: impl Future<Output = T>,
) -> T {
    let (start, mut work) = (Instant::now(), pin!(work));
    loop {
        let (ok, failed) = crew.tally.lock().counts();
        show(&Progress {
            phase,
            seconds: start.elapsed().as_secs_f64(),
            ok,
            failed,
        });
        if let Ok(outcome) = tokio::time::timeout(Duration::from_secs(1), &mut work).await {
            return outcome;
        }
    }
}

/// Fails with the first that does.
async fn gather(mut tasks: JoinSet<Result<Worker>>) -> Result<Vec<Worker>> {
    let mut workers = Vec::new();
    while let Some(worker) = tasks.join_next().await {
        workers.push(worker??);
    }
    Ok(workers)
}

fn deal(
    handsets: impl Iterator<Item = Handset>,
    total: usize,
    workers: usize,
) -> Vec<Vec<Handset>> {
    let mut shares: Vec<_> = (0..workers)
        .map(|_| Vec::with_capacity(total.div_ceil(workers)))
        .collect();
    handsets
        .enumerate()
        .for_each(|(place, handset)| shares[place % workers].push(handset));
    shares
}

async fn prepare(crew: &Arc<Crew>) -> Result<Vec<Handset>> {
    let (plan, total) = (&crew.plan, crew.plan.sims.count());
    let mut handsets = Vec::with_capacity(total);
    if plan.bootstraps == 100 {
        handsets.extend((0..total).map(Handset::new));
    } else {
        let shares = deal(
            (0..total).map(Handset::new),
            total,
            plan.connections.min(GENTLY),
        );
        let start = |share| Worker::new(crew.clone(), share, Ua::default()).prepare();
        for worker in gather(shares.into_iter().map(start).collect()).await? {
            handsets.extend(worker.handsets);
        }
    }
    // In the order in which the server stored their keys, they would flatter its caches.
    handsets.shuffle(&mut rand::rng());
    Ok(handsets)
}

/// Gives the workers of the run, with their connections open.
async fn connect(crew: &Arc<Crew>, handsets: Vec<Handset>) -> Result<Vec<Worker>> {
    let (plan, total) = (&crew.plan, handsets.len());
    let (authenticator, mut tasks, mut shared) = (
        Arc::new(Semaphore::new(GENTLY)),
        JoinSet::new(),
        Arc::default(),
    );
    for (place, share) in deal(handsets.into_iter(), total, plan.workers())
        .into_iter()
        .enumerate()
    {
        if place % plan.streams.unwrap_or(1) == 0 {
            shared = Arc::default();
        }
        let mut worker = Worker::new(crew.clone(), share, Ua::new(Arc::clone(&shared)));
        let permit = authenticator.clone().acquire_owned().await?;
        tasks.spawn(async move {
            let _permit = permit;
            worker.connect().await.map(|()| worker)
        });
    }
    gather(tasks).await
}

/// Lets the operations that are under way at the end finish.
async fn follow(
    plan: &Plan,
    schedule: &Arc<Schedule>,
    workers: Vec<Worker>,
    stop: Pin<&mut impl Future>,
) -> (Vec<Worker>, bool) {
    let tasks: JoinSet<_> = workers
        .into_iter()
        .map(|worker| worker.run(schedule.clone()))
        .collect();
    let mut finish = pin!(tasks.join_all());
    let is_stopped = tokio::select! {
        workers = &mut finish => return (workers, false),
        () = tokio::time::sleep(plan.duration.unwrap_or(Duration::MAX)) => false,
        _ = stop => true,
    };
    schedule.cut();
    (finish.await, is_stopped)
}

/// Carries out a plan. When `stop` ends, so does the run, with a report of what it has done.
pub(crate) async fn run(plan: Plan, stop: impl Future, show: impl Fn(&Progress)) -> Result<Report> {
    let (plan, mut stop) = (Arc::new(plan), pin!(stop));
    let zn = match &plan.work {
        Work::Zn(zn) => Some(Arc::new(
            worker::in_time(&plan, zn::Zn::open(zn))
                .await
                .context("cannot open Zn")?,
        )),
        Work::Ub | Work::Ua(_) => None,
    };
    let new_crew = || {
        Tally::new().map(|tally| {
            Arc::new(Crew {
                plan: plan.clone(),
                zn: zn.clone(),
                tally: Mutex::new(tally),
            })
        })
    };
    let (preparers, crew) = (new_crew()?, new_crew()?);
    let get_ready = async {
        let handsets = watch("preparing", &preparers, &show, prepare(&preparers)).await?;
        watch("connecting", &crew, &show, connect(&crew, handsets)).await
    };
    let workers = tokio::select! {
        workers = get_ready => workers,
        _ = &mut stop => Err(anyhow!("it was interrupted")),
    };
    let workers = workers.context("cannot prepare the handsets")?;

    let schedule = Schedule::begin(&plan)?;
    let (mut workers, is_stopped) = watch(
        "running",
        &crew,
        &show,
        follow(&plan, &schedule, workers, stop.as_mut()),
    )
    .await;
    let elapsed = schedule.length();
    crew.tally.lock().fail_many(
        &anyhow!("it was over a second late and still had no free connection"),
        schedule.overdue(),
    );

    if let Some(hold) = plan.hold.filter(|_| !is_stopped) {
        let _ = watch("holding", &crew, &show, tokio::time::timeout(hold, stop)).await;
        for worker in &mut workers {
            if !worker.ua.is_held() {
                crew.tally.lock().fail(&anyhow!(
                    "the server closed a connection that was being held"
                ));
            }
        }
    }
    Ok(crew.tally.lock().report(elapsed, schedule.unsent()))
}
