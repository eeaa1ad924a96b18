//! The tables that are copied. A new table that is not listed here is in no backup.

/// A table, as far as copying it needs to know.
#[derive(Clone, Copy)]
pub(super) struct TableKey {
    pub table: &'static str,
    /// Text columns that are unique together, in whose order the table is walked.
    pub columns: &'static [&'static str],
}

const fn keyed(table: &'static str, columns: &'static [&'static str]) -> TableKey {
    TableKey { table, columns }
}

/// The tables of `subscribers.db`. `review` is left out, since a start looks at every certificate
/// anyway.
pub(super) const SUBSCRIBER_TABLES: [TableKey; 4] = [
    keyed("secret", &["name"]),
    keyed("subscriber", &["imsi"]),
    keyed("written_number", &["imsi", "msisdn"]),
    keyed("impi_generation", &["impi"]),
];

pub(super) const SQN: TableKey = keyed("sqn", &["imsi"]);
pub(super) const AUTHORITY: TableKey = keyed("authority", &["id"]);
pub(super) const ISSUANCE: TableKey = keyed("issuance", &["id"]);

/// The tables of `state.db` that a backup holds.
pub(super) const LASTING_STATE_TABLES: [TableKey; 3] = [SQN, AUTHORITY, ISSUANCE];

/// The tables of `state.db` that a backup leaves out, since a restore would bring back keys that
/// have been ended.
pub(super) const SESSION_TABLES: [TableKey; 3] = [
    keyed("bootstrap", &["btid"]),
    keyed("tmpi", &["impi"]),
    keyed("remote", &["impi"]),
];
