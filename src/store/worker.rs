//! A thread that owns a database connection, so that async threads never wait for the disk.

use anyhow::{Result, anyhow};
use tokio::sync::{mpsc, oneshot};

use super::State;

/// Beyond this many waiting jobs, callers are turned away.
const QUEUE: usize = 8192;
const GROUP: usize = 512;

/// Delivers a job's result, once it is known whether its group reached the disk.
type Reply = Box<dyn FnOnce(&Result<()>) + Send>;
type Job<T> = Box<dyn FnOnce(&T) -> Reply + Send>;

pub(crate) struct Worker<T>(mpsc::Sender<Job<T>>);

impl<T: Send + 'static> Worker<T> {
    fn spawn(database: T, run: fn(&T, Vec<Job<T>>)) -> Result<Self> {
        let (sender, mut receiver) = mpsc::channel(QUEUE);
        std::thread::Builder::new().name("store".into()).spawn(move || {
            let mut jobs = Vec::new();
            while receiver.blocking_recv_many(&mut jobs, GROUP) > 0 {
                run(&database, std::mem::take(&mut jobs));
            }
        })?;
        Ok(Self(sender))
    }

    pub(crate) fn reader(database: T) -> Result<Self> {
        Self::spawn(database, |database, jobs| jobs.into_iter().for_each(|job| job(database)(&Ok(()))))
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
            let result = job(database);
            Box::new(move |committed| {
                let _ = sender
                    .send(committed.as_ref().map_err(|error| anyhow!("{error:#}")).and(result).inspect(then));
            })
        });
        self.0.try_send(job).map_err(|_| anyhow!("the store is overloaded"))?;
        receiver.await.map_err(|_| anyhow!("the store cannot be written"))?
    }
}

impl Worker<State> {
    /// Runs all the jobs that are waiting in one transaction, so that they share one sync of the disk.
    pub(crate) fn writer(state: State) -> Result<Self> {
        Self::spawn(state, |state, jobs| {
            let mut replies = Vec::new();
            let committed = state.transaction(|| replies.extend(jobs.into_iter().map(|job| job(state))));
            if let Err(error) = &committed {
                tracing::error!("cannot write to the store: {error:#}");
            }
            replies.into_iter().for_each(|reply| reply(&committed));
        })
    }
}
