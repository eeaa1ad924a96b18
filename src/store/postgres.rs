//! A PostgreSQL connection for a store thread. It comes back by itself after a failure.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    sync::{Arc, LazyLock},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::BytesMut;
use parking_lot::Mutex;
use postgres_openssl::MakeTlsConnector;
use tokio::{runtime::Runtime, task::AbortHandle};
use tokio_postgres::{
    Client, Row, Statement,
    config::{SslMode, TargetSessionAttrs},
    types::{IsNull, ToSql, Type, to_sql_checked},
};

use super::{Outage, sql::Value};
use crate::config;
use simgate_common::text;
use simgate_net::{certificate, client};

/// After a failure to connect, others fail at once for this long, so that queues drain.
const PAUSE: Duration = Duration::from_millis(250);

/// Carries the connections' traffic, so that any thread can wait for a query.
static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("postgres")
        .enable_all()
        .build()
});

fn runtime() -> Result<&'static Runtime> {
    RUNTIME
        .as_ref()
        .map_err(|error| anyhow!("cannot start a thread: {error}"))
}

/// Where the database is.
pub(super) struct Server {
    settings: tokio_postgres::Config,
    tls: MakeTlsConnector,
    timeout: Duration,
    failure: Mutex<Option<(Instant, String)>>,
}

impl Server {
    pub(super) fn new(url: &str, store: &config::Store) -> Result<Arc<Self>> {
        // The certificate is always verified, which is what these two ask for.
        let url = url
            .replace("sslmode=verify-full", "sslmode=require")
            .replace("sslmode=verify-ca", "sslmode=require");
        let mut settings: tokio_postgres::Config = url
            .parse()
            .map_err(|error| anyhow!("store.database: {}", text::causes(&error)))?;
        if settings.get_ssl_mode() == SslMode::Prefer {
            settings.ssl_mode(if store.ca.is_some() {
                SslMode::Require
            } else {
                SslMode::Disable
            });
        }
        settings.target_session_attrs(TargetSessionAttrs::ReadWrite);
        if settings.get_connect_timeout().is_none() {
            settings.connect_timeout(store.timeout / settings.get_hosts().len().max(1) as u32);
        }
        let roots = store
            .ca
            .as_deref()
            .map(certificate::read)
            .transpose()?
            .unwrap_or_default();
        let tls = MakeTlsConnector::new(client::connector(&roots, None)?);
        Ok(Arc::new(Self {
            settings,
            tls,
            timeout: store.timeout,
            failure: Mutex::default(),
        }))
    }
}

struct Open {
    client: Client,
    statements: HashMap<String, Statement>,
    traffic: AbortHandle,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.traffic.abort();
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Outside,
    Inside,
    /// PostgreSQL would answer a COMMIT with success, and roll back.
    Failed,
}

pub(super) struct Postgres {
    server: Arc<Server>,
    /// By which a command finds out whether a node is running.
    name: &'static str,
    timeout: Duration,
    open: RefCell<Option<Open>>,
    phase: Cell<Phase>,
}

fn wait<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T> {
    let _inside = runtime()?.enter();
    let work = tokio::task::coop::unconstrained(tokio::time::timeout(limit, work));
    let outcome = futures_executor::block_on(work)
        .map_err(|_| Outage("PostgreSQL does not answer".into()))?;
    // The detail of an error can quote a whole row.
    let cause = |error: tokio_postgres::Error| {
        error
            .as_db_error()
            .map_or_else(|| text::causes(&error), |error| error.message().into())
    };
    Ok(outcome.map_err(|error| Outage(format!("PostgreSQL: {}", cause(error))))?)
}

impl Postgres {
    /// A command may be `patient`, and wait for another's locks. A request may not.
    pub(super) fn new(server: Arc<Server>, patient: bool) -> Self {
        let timeout = if patient {
            Duration::from_secs(600)
        } else {
            server.timeout
        };
        Self {
            server,
            name: if patient {
                "simgate command"
            } else {
                "simgate"
            },
            timeout,
            open: None.into(),
            phase: Phase::Outside.into(),
        }
    }

    fn connect(&self) -> Result<Open> {
        let server = &self.server;
        if let Some((_, cause)) = server
            .failure
            .lock()
            .as_ref()
            .filter(|(at, _)| at.elapsed() < PAUSE)
        {
            bail!(Outage(cause.clone()));
        }
        let (client, connection) = wait(
            server.timeout,
            server
                .settings
                .clone()
                .application_name(self.name)
                .connect(server.tls.clone()),
        )
        .inspect_err(|error| *server.failure.lock() = Some((Instant::now(), error.to_string())))?;
        let open = Open {
            client,
            statements: HashMap::new(),
            traffic: runtime()?.spawn(connection).abort_handle(),
        };
        // An SQN must be on disk before it is used, and a node that vanishes must not keep its locks.
        let settings = format!(
            "SET idle_in_transaction_session_timeout = {};
             SET default_transaction_isolation = 'read committed';
             SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'",
            self.timeout.as_millis() * 2
        );
        wait(server.timeout, open.client.batch_execute(&settings)).map(|()| open)
    }

    fn with<T>(
        &self,
        work: impl AsyncFnOnce(&mut Open) -> Result<T, tokio_postgres::Error>,
    ) -> Result<T> {
        let (mut slot, phase) = (self.open.borrow_mut(), self.phase.get());
        ensure!(
            phase != Phase::Failed,
            "PostgreSQL: an earlier statement of the transaction failed"
        );
        let mut open = match slot.take() {
            Some(open) if phase == Phase::Inside || !open.client.is_closed() => open,
            _ => self.connect()?,
        };
        let outcome = wait(self.timeout, work(&mut open));
        match (&outcome, phase) {
            (Ok(_), _) => *slot = Some(open),
            // Closing the connection is the one sure way back to a known state.
            (Err(_), Phase::Inside) => self.phase.set(Phase::Failed),
            (Err(_), _) => {}
        }
        outcome
    }

    pub(super) fn batch(&self, sql: &str) -> Result<()> {
        self.with(async |open| open.client.batch_execute(sql).await)
    }

    pub(super) fn begin(&self, sql: &str) -> Result<()> {
        self.batch(sql).map(|()| self.phase.set(Phase::Inside))
    }

    pub(super) fn end(&self, is_committed: bool) {
        if !is_committed {
            let _ = self.batch("ROLLBACK");
        }
        self.phase.set(Phase::Outside);
    }

    pub(super) fn execute(&self, sql: &str, values: &[Value<'_>]) -> Result<u64> {
        self.with(async |open| {
            let statement = open.prepare(sql).await?;
            open.client.execute_raw(&statement, values).await
        })
    }

    pub(super) fn query(&self, sql: &str, values: &[Value<'_>]) -> Result<Vec<Row>> {
        let values: Vec<&(dyn ToSql + Sync)> = values.iter().map(|value| value as _).collect();
        self.with(async |open| {
            let statement = open.prepare(sql).await?;
            open.client.query(&statement, &values).await
        })
    }
}

impl Open {
    async fn prepare(&mut self, sql: &str) -> Result<Statement, tokio_postgres::Error> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let statement = self.client.prepare(&sql.replace('?', "$")).await?;
        self.statements.insert(sql.into(), statement.clone());
        Ok(statement)
    }
}

pub(super) fn value(row: &Row, column: usize) -> Result<Value<'_>> {
    Ok(
        match *row
            .columns()
            .get(column)
            .context("a column is missing")?
            .type_()
        {
            Type::INT8 => row.try_get::<_, Option<i64>>(column)?.into(),
            Type::BYTEA => row.try_get::<_, Option<&[u8]>>(column)?.into(),
            _ => row.try_get::<_, Option<&str>>(column)?.into(),
        },
    )
}

impl ToSql for Value<'_> {
    fn to_sql(
        &self,
        kind: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Int(number) => number.to_sql_checked(kind, out),
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Blob(octets) => octets.to_sql_checked(kind, out),
        }
    }

    /// Each kind of value checks for itself.
    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}
