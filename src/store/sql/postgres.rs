//! A blocking connection to PostgreSQL, which comes back by itself after a failure.
//!
//! Any failed call closes the socket, since that is the one sure way back to a known state. The
//! next call connects again. Inside a transaction it must not, because the rest would then run
//! without what came before. There, every call fails until the transaction has been left.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    io,
    sync::{Arc, LazyLock},
    time::Duration,
};

use anyhow::{Result, anyhow, bail, ensure};
use simgate_common::text;
use tokio::{
    runtime::{self, Runtime},
    task::{AbortHandle, coop},
    time::timeout,
};
use tokio_postgres::{Client, Row, Statement, types::ToSql};

use super::{postgres_server::PostgresServer, value::Value};
use crate::store::outage::Outage;

/// The time allowed for one call on behalf of a command.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(600);

/// Carries the traffic of all connections, so that any thread can block on a query.
static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("postgres")
        .enable_all()
        .build()
});

/// On whose behalf a connection works, which decides how long its calls may take.
#[derive(Clone, Copy)]
pub(crate) enum Caller {
    /// A command or the like, which may wait for another's locks.
    Command,
    /// A client's request, which gets only `store.timeout`.
    Request,
}

impl Caller {
    /// The name that PostgreSQL shows for the connection. By it, `restore` and `migrate` find out
    /// whether a node is running.
    fn application_name(self) -> &'static str {
        match self {
            Self::Command => "simgate command",
            Self::Request => "simgate",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum TransactionState {
    Outside,
    Inside,
    /// A statement has failed. PostgreSQL would answer a COMMIT with success, and yet roll back.
    Failed,
}

/// A connection as its owner sees it, over as many sockets as it takes.
pub(crate) struct PostgresConnection {
    server: Arc<PostgresServer>,
    caller: Caller,
    /// `None` before the first call, and after a failed one.
    session: RefCell<Option<PostgresSession>>,
    transaction: Cell<TransactionState>,
}

impl PostgresConnection {
    pub(super) fn new(server: Arc<PostgresServer>, caller: Caller) -> Self {
        Self {
            server,
            caller,
            session: RefCell::new(None),
            transaction: Cell::new(TransactionState::Outside),
        }
    }

    pub(super) fn execute(&self, sql: &str, values: &[Value<'_>]) -> Result<u64> {
        self.call(async |session| {
            let statement = session.prepare(sql).await?;
            session.client.execute_raw(&statement, values).await
        })
    }

    pub(super) fn query(&self, sql: &str, values: &[Value<'_>]) -> Result<Vec<Row>> {
        let values: Vec<&(dyn ToSql + Sync)> = values.iter().map(|value| value as _).collect();
        self.call(async |session| {
            let statement = session.prepare(sql).await?;
            session.client.query(&statement, &values).await
        })
    }

    /// Runs any number of statements without parameters.
    pub(crate) fn execute_batch(&self, sql: &str) -> Result<()> {
        self.call(async |session| session.client.batch_execute(sql).await)
    }

    /// Runs a statement that begins a transaction.
    pub(super) fn begin(&self, sql: &str) -> Result<()> {
        self.execute_batch(sql)?;
        self.transaction.set(TransactionState::Inside);
        Ok(())
    }

    /// Notes that the transaction is over, whether it was committed or not.
    pub(super) fn leave_transaction(&self) {
        self.transaction.set(TransactionState::Outside);
    }

    fn call_timeout(&self) -> Duration {
        match self.caller {
            Caller::Command => COMMAND_TIMEOUT,
            Caller::Request => self.server.timeout,
        }
    }

    /// Does one exchange with the server, and connects first if need be.
    fn call<T>(
        &self,
        exchange: impl AsyncFnOnce(&mut PostgresSession) -> Result<T, tokio_postgres::Error>,
    ) -> Result<T> {
        ensure!(
            self.transaction.get() != TransactionState::Failed,
            "PostgreSQL: an earlier statement of the transaction failed"
        );
        let in_transaction = self.transaction.get() == TransactionState::Inside;
        let mut session = match self.session.take() {
            Some(session) if in_transaction || !session.client.is_closed() => session,
            _ => self.connect()?,
        };
        let outcome = block_on(self.call_timeout(), exchange(&mut session));
        if outcome.is_ok() {
            self.session.replace(Some(session));
        } else if in_transaction {
            self.transaction.set(TransactionState::Failed);
        }
        outcome
    }

    fn connect(&self) -> Result<PostgresSession> {
        let server = &self.server;
        if let Some(cause) = server.recent_failure() {
            bail!(Outage(cause));
        }
        let mut settings = server.settings.clone();
        settings.application_name(self.caller.application_name());
        let (client, traffic) = block_on(server.timeout, settings.connect(server.tls.clone()))
            .inspect_err(|error| server.note_failure(error.to_string()))?;
        let session = PostgresSession {
            client,
            statements: HashMap::new(),
            traffic: runtime()?.spawn(traffic).abort_handle(),
        };
        let setup = self.session_setup();
        block_on(server.timeout, session.client.batch_execute(&setup))?;
        Ok(session)
    }

    /// The statements that each session begins with. A node that vanishes must not keep its locks,
    /// and an SQN must be on disk before it is used.
    fn session_setup(&self) -> String {
        let idle_milliseconds = self.call_timeout().as_millis() * 2;
        format!(
            "SET idle_in_transaction_session_timeout = {idle_milliseconds};
             SET default_transaction_isolation = 'read committed';
             SELECT set_config('synchronous_commit', 'on', false) \
             WHERE current_setting('synchronous_commit') = 'off'"
        )
    }
}

/// One socket to the server, and the statements that have been prepared on it. Dropping it closes
/// the socket.
struct PostgresSession {
    client: Client,
    /// By their text as the caller wrote it.
    statements: HashMap<String, Statement>,
    /// The task that reads and writes the socket.
    traffic: AbortHandle,
}

impl PostgresSession {
    async fn prepare(&mut self, sql: &str) -> Result<Statement, tokio_postgres::Error> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let statement = self.client.prepare(&sql.replace('?', "$")).await?;
        self.statements.insert(sql.into(), statement.clone());
        Ok(statement)
    }
}

impl Drop for PostgresSession {
    fn drop(&mut self) {
        self.traffic.abort();
    }
}

fn runtime() -> Result<&'static Runtime> {
    RUNTIME
        .as_ref()
        .map_err(|error| anyhow!("cannot start a thread: {error}"))
}

/// Blocks this thread until the exchange is over, or `limit` has passed.
///
/// A command may call this from inside an async task, where tokio's own `block_on` would panic. The
/// task does not yield meanwhile, so tokio's budget for it must not apply.
fn block_on<T>(
    limit: Duration,
    exchange: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T> {
    let _context = runtime()?.enter();
    let exchange = coop::unconstrained(timeout(limit, exchange));
    match futures_executor::block_on(exchange) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(error)) => bail!(Outage(format!("PostgreSQL: {}", describe(&error)))),
        Err(_) => bail!(Outage("PostgreSQL does not answer".into())),
    }
}

/// Leaves out the detail of a server's error, which can quote a whole row.
fn describe(error: &tokio_postgres::Error) -> String {
    match error.as_db_error() {
        Some(from_server) => from_server.message().into(),
        None => text::causes(error),
    }
}
