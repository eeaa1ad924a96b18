//! Threads that own database connections, so that async threads never wait for the disk.

use std::sync::Arc;

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use super::{StateDb, SubscriberDb, sql::Database};

/// Beyond this many waiting jobs, callers are turned away.
const QUEUE: usize = 8192;
const GROUP: usize = 512;

/// Delivers a job's result, once it is known whether its group reached the disk.
type Reply = Box<dyn FnOnce(&Result<()>) + Send>;
/// It is given the database, or why there is none.
type Job<T> = Box<dyn FnOnce(Result<&T>) -> Reply + Send>;

pub(super) trait Connected {
    fn database(&self) -> &Database;
}

impl Connected for StateDb {
    fn database(&self) -> &Database {
        &self.database
    }
}

impl Connected for SubscriberDb {
    fn database(&self) -> &Database {
        &self.database
    }
}

pub(crate) struct Worker<T>(mpsc::Sender<Job<T>>);

impl<T: Send + 'static> Worker<T> {
    fn spawn(pool: Vec<T>, run: fn(&T, Vec<Job<T>>)) -> Result<Self> {
        let (sender, receiver) = mpsc::channel(QUEUE);
        // Groups on several connections could deadlock, and PostgreSQL groups its commits itself.
        let (receiver, group) = (
            Arc::new(Mutex::new(receiver)),
            if pool.len() == 1 { GROUP } else { 1 },
        );
        for database in pool {
            let receiver = receiver.clone();
            std::thread::Builder::new()
                .name("store".into())
                .spawn(move || {
                    let mut jobs = Vec::new();
                    while { receiver.lock().blocking_recv_many(&mut jobs, group) } > 0 {
                        run(&database, std::mem::take(&mut jobs));
                    }
                })?;
        }
        Ok(Self(sender))
    }

    /// Runs the jobs that are waiting in one transaction, so that they share SQLite's file locks. It begins after
    /// the last was queued, so none reads older data than it would alone.
    pub(super) fn reader(pool: Vec<T>) -> Result<Self>
    where
        T: Connected,
    {
        Self::spawn(pool, |reader, jobs| {
            let (mut jobs, mut replies) = (jobs.into_iter(), Vec::new());
            let is_group = jobs.len() > 1;
            let mut read = || replies.extend(jobs.by_ref().map(|job| job(Ok(reader))));
            if is_group {
                let _ = reader.database().snapshot(|| {
                    read();
                    Ok(())
                });
            }
            // If there was no transaction, each meets any error on its own.
            read();
            replies.into_iter().for_each(|reply| reply(&Ok(())));
        })
    }

    pub(crate) async fn run<R: Send + 'static>(
        &self,
        job: impl FnOnce(&T) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        self.run_then(job, |_| {}).await
    }

    /// `then` follows a success once it is on disk, even if the caller has gone by that time.
    pub(crate) async fn run_then<R: Send + 'static>(
        &self,
        job: impl FnOnce(&T) -> Result<R> + Send + 'static,
        then: impl FnOnce(&R) + Send + 'static,
    ) -> Result<R> {
        let (sender, receiver) = oneshot::channel();
        let job: Job<T> = Box::new(move |database| {
            let result = database.and_then(job);
            Box::new(move |committed| {
                let result =
                    result.and_then(|result| committed.as_ref().map(|()| result).map_err(copy));
                let _ = sender.send(result.inspect(then));
            })
        });
        self.0
            .try_send(job)
            .map_err(|_| anyhow!("the store is overloaded"))?;
        receiver
            .await
            .map_err(|_| anyhow!("the store has stopped"))?
    }
}

fn copy(error: &anyhow::Error) -> anyhow::Error {
    anyhow!("{error:#}")
}

impl Worker<StateDb> {
    /// Runs all the jobs that are waiting in one transaction, so that they share one sync of the disk.
    pub(super) fn writer(pool: Vec<StateDb>) -> Result<Self> {
        Self::spawn(pool, |state, jobs| {
            let (mut jobs, mut replies) = (jobs.into_iter(), Vec::new());
            let committed = state.atomically(|| {
                // After some errors, such as a full disk, SQLite rolls back by itself.
                jobs.by_ref().try_for_each(|job| {
                    replies.push(job(Ok(state)));
                    state.database.ensure_uncommitted()
                })
            });
            if let Err(error) = &committed {
                replies.extend(jobs.map(|job| job(Err(copy(error)))));
            }
            replies.into_iter().for_each(|reply| reply(&committed));
        })
    }
}
