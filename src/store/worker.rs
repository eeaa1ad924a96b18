//! Threads that own database connections, so that async threads never wait for the disk.
//!
//! A caller queues a closure, the job, and awaits its result.
//!
//! # The group commit
//!
//! An SQN must be on disk before its challenge leaves, and a bootstrap before its 200. A sync of
//! the disk for each would cap the rate of bootstraps. So SQLite's one writing thread takes all the
//! jobs that are waiting, runs them in one transaction, and syncs once. It never waits for a group
//! to fill. A lone job is committed at once, and under load the next group gathers during the sync.
//!
//! For this a job has two halves. The first runs its queries and holds the result back. The second,
//! the reply, is called once the commit has succeeded or failed. So no caller learns of a write
//! that could still be lost, and a failed commit fails every job of its group. A job that fails by
//! itself does not fail the others, and what it had already written is committed with them.
//!
//! PostgreSQL groups commits itself, and groups on several connections could deadlock. There each
//! connection has a thread, which takes one job at a time.

use std::{mem, sync::Arc, thread};

use anyhow::{Error, Result, anyhow};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use super::{sql::Database, state::StateDb, subscribers::SubscriberDb};

/// Beyond this many waiting jobs, callers are turned away.
const QUEUE_LENGTH: usize = 8192;
/// The most jobs in one transaction.
const LARGEST_GROUP: usize = 512;

/// The first half of a job. It is given the connection, or the reason why it cannot run.
type Job<T> = Box<dyn FnOnce(Result<&T>) -> JobReply + Send>;
/// The second half of a job. It is told whether its group was committed, and answers the caller.
type JobReply = Box<dyn FnOnce(&Result<()>) + Send>;
/// Runs both halves of each job of a group.
type GroupRunner<T> = fn(&T, Vec<Job<T>>);

/// A set of queries that stands on one connection.
pub(super) trait HasDatabase {
    fn database(&self) -> &Database;
}

impl HasDatabase for StateDb {
    fn database(&self) -> &Database {
        &self.database
    }
}

impl HasDatabase for SubscriberDb {
    fn database(&self) -> &Database {
        &self.database
    }
}

/// The way to a pool of connections of type `T`. Its threads end when it is dropped.
pub(crate) struct Worker<T> {
    queue: mpsc::Sender<Job<T>>,
}

impl Worker<StateDb> {
    /// Starts a worker whose jobs may write.
    pub(super) fn writer(pool: Vec<StateDb>) -> Result<Self> {
        Self::spawn(pool, write_group)
    }
}

impl<T: Send + 'static> Worker<T> {
    /// Starts a worker whose jobs only read.
    pub(super) fn reader(pool: Vec<T>) -> Result<Self>
    where
        T: HasDatabase,
    {
        Self::spawn(pool, read_group)
    }

    fn spawn(pool: Vec<T>, run_group: GroupRunner<T>) -> Result<Self> {
        let (queue, waiting) = mpsc::channel(QUEUE_LENGTH);
        let waiting = Arc::new(Mutex::new(waiting));
        let group_size = if pool.len() == 1 { LARGEST_GROUP } else { 1 };
        for connection in pool {
            let waiting = waiting.clone();
            let serve = move || {
                let mut jobs = Vec::new();
                loop {
                    // The queue is locked only while this thread waits for jobs.
                    let count = waiting.lock().blocking_recv_many(&mut jobs, group_size);
                    if count == 0 {
                        return;
                    }
                    run_group(&connection, mem::take(&mut jobs));
                }
            };
            thread::Builder::new().name("store".into()).spawn(serve)?;
        }
        Ok(Self { queue })
    }

    /// Runs a job on one of the connections. What it wrote is on disk when this succeeds.
    pub(crate) async fn run<R: Send + 'static>(
        &self,
        job: impl FnOnce(&T) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        self.run_then(job, |_| {}).await
    }

    /// As [`Self::run`], and calls `after_commit` once a success is on disk, even if the caller has
    /// gone by that time.
    pub(crate) async fn run_then<R: Send + 'static>(
        &self,
        job: impl FnOnce(&T) -> Result<R> + Send + 'static,
        after_commit: impl FnOnce(&R) + Send + 'static,
    ) -> Result<R> {
        let (sender, receiver) = oneshot::channel();
        let job: Job<T> = Box::new(move |connection| {
            let result = connection.and_then(job);
            Box::new(move |committed| {
                let result = match committed {
                    Err(error) if result.is_ok() => Err(copy_error(error)),
                    _ => result,
                };
                if let Ok(value) = &result {
                    after_commit(value);
                }
                let _ = sender.send(result);
            })
        });
        self.queue
            .try_send(job)
            .map_err(|_| anyhow!("the store is overloaded"))?;
        receiver
            .await
            .map_err(|_| anyhow!("the store has stopped"))?
    }
}

/// Runs the jobs in one transaction, so that they share one sync of the disk.
fn write_group(state: &StateDb, jobs: Vec<Job<StateDb>>) {
    let mut jobs = jobs.into_iter();
    let mut replies = Vec::new();
    let committed = state.atomically(|| {
        for job in jobs.by_ref() {
            replies.push(job(Ok(state)));
            // After some errors, such as a full disk, SQLite rolls back by itself. The earlier jobs
            // are then lost, and the later ones would run outside any transaction.
            state.database.ensure_not_rolled_back()?;
        }
        Ok(())
    });
    if let Err(error) = &committed {
        for unstarted in jobs {
            replies.push(unstarted(Err(copy_error(error))));
        }
    }
    for reply in replies {
        reply(&committed);
    }
}

/// Runs the jobs in one transaction, so that they share SQLite's file locks. It begins after the
/// last of them was queued, so none reads older data than it would alone.
fn read_group<T: HasDatabase>(connection: &T, jobs: Vec<Job<T>>) {
    let mut jobs = jobs.into_iter();
    let mut replies = Vec::new();
    if jobs.len() > 1 {
        let _ = connection.database().snapshot(|| {
            replies.extend(jobs.by_ref().map(|job| job(Ok(connection))));
            Ok(())
        });
    }
    // What is left is a lone job, or a group whose transaction could not begin. Each job then meets
    // any error on its own.
    replies.extend(jobs.map(|job| job(Ok(connection))));
    for reply in replies {
        reply(&Ok(()));
    }
}

/// An error cannot be cloned, so each job of a failed group gets its text.
fn copy_error(error: &Error) -> Error {
    anyhow!("{error:#}")
}
