//! The text of each migration, in SQLite's dialect.
//!
//! A released migration never changes, not even in its spacing, which SQLite keeps in the file. A
//! change to a table is a new constant, added to the end of a list in `sqlite` and of the one in
//! `postgres`. Queries read whole rows by position, so a new column goes last.

/// `secret` holds the pseudonym secret, and `subscriber` has a row for each card.
pub(super) const SUBSCRIBERS_1: &str = "
        CREATE TABLE secret (name TEXT PRIMARY KEY, sealed BLOB NOT NULL) STRICT;
        CREATE TABLE subscriber (
            imsi TEXT PRIMARY KEY, impi TEXT NOT NULL UNIQUE, msisdn TEXT,
            algorithm TEXT NOT NULL, sealed BLOB NOT NULL, amf INTEGER NOT NULL, sqn INTEGER NOT NULL,
            generation INTEGER NOT NULL, guss TEXT, gba_u TEXT
        ) STRICT, WITHOUT ROWID;
        CREATE INDEX subscriber_msisdn ON subscriber (msisdn);";

pub(super) const SUBSCRIBERS_2: &str =
    "ALTER TABLE subscriber ADD COLUMN barred INTEGER NOT NULL DEFAULT 0";

/// `written_number` indexes the numbers in USSs that the operator wrote out. `impi_generation` ends
/// the keys of another HSS's subscribers. `review` lists the IMPIs whose certificates are yet to be
/// dealt with after a change.
pub(super) const SUBSCRIBERS_3: &str = "
        ALTER TABLE subscriber ADD COLUMN identity_sources TEXT;
        CREATE INDEX subscriber_unexamined ON subscriber (imsi) WHERE guss IS NOT NULL AND identity_sources IS NULL;
        CREATE INDEX subscriber_folded_impi ON subscriber (rtrim(lower(impi), '.'))
            WHERE impi != rtrim(lower(impi), '.');
        CREATE TABLE written_number (
            imsi TEXT NOT NULL, msisdn TEXT NOT NULL, PRIMARY KEY (imsi, msisdn)
        ) STRICT, WITHOUT ROWID;
        CREATE INDEX written_number_msisdn ON written_number (msisdn);
        CREATE TABLE impi_generation (impi TEXT PRIMARY KEY, generation INTEGER NOT NULL) STRICT, WITHOUT ROWID;
        CREATE TABLE review (
            id INTEGER PRIMARY KEY AUTOINCREMENT, impi TEXT NOT NULL, ends_access INTEGER NOT NULL,
            lost TEXT NOT NULL
        ) STRICT;";

/// `sqn` has each card's sequence number, `bootstrap` each Ks, and `tmpi` each temporary identity.
/// `remote` has what an HSS on Zh last said of a subscriber.
pub(super) const STATE_1: &str = "
        CREATE TABLE sqn (imsi TEXT PRIMARY KEY, last INTEGER NOT NULL, floor INTEGER NOT NULL) STRICT, WITHOUT ROWID;
        CREATE TABLE bootstrap (
            id INTEGER PRIMARY KEY, btid TEXT NOT NULL UNIQUE, impi TEXT NOT NULL, generation INTEGER NOT NULL,
            salt BLOB NOT NULL, sealed BLOB NOT NULL, created INTEGER NOT NULL, expires INTEGER NOT NULL,
            scheme INTEGER NOT NULL
        ) STRICT;
        CREATE TABLE tmpi (impi TEXT PRIMARY KEY, tmpi TEXT NOT NULL UNIQUE) STRICT;
        CREATE INDEX bootstrap_impi ON bootstrap (impi);
        CREATE INDEX bootstrap_expires ON bootstrap (expires);
        CREATE TABLE remote (
            impi TEXT PRIMARY KEY, generation INTEGER NOT NULL, guss TEXT, asked INTEGER NOT NULL
        ) STRICT;";

/// `revision` has the counts that tell other processes of changes. `authority` has the portal's
/// CAs, and `issuance` all that it has handed out.
pub(super) const STATE_2: &str = "
        CREATE TABLE revision (name TEXT PRIMARY KEY, value INTEGER NOT NULL) STRICT;
        CREATE TABLE authority (
            id TEXT PRIMARY KEY, origin TEXT NOT NULL, chain TEXT NOT NULL, sealed BLOB, position INTEGER NOT NULL
        ) STRICT;
        CREATE TABLE issuance (
            id TEXT PRIMARY KEY, usage TEXT NOT NULL, authority TEXT NOT NULL, serial TEXT NOT NULL,
            der BLOB NOT NULL, names TEXT NOT NULL, key_origin TEXT, btid TEXT NOT NULL, impi TEXT NOT NULL,
            generation INTEGER, scheme INTEGER NOT NULL, key_type TEXT NOT NULL, bootstrapped INTEGER,
            uss TEXT NOT NULL, client TEXT NOT NULL, issued INTEGER NOT NULL, expires INTEGER NOT NULL,
            revoked INTEGER, times INTEGER NOT NULL, reported INTEGER NOT NULL
        ) STRICT;
        CREATE INDEX issuance_time ON issuance (issued, id);
        CREATE INDEX issuance_impi ON issuance (impi, issued, id);
        CREATE INDEX issuance_serial ON issuance (serial, issued, id);
        CREATE INDEX issuance_revoked ON issuance (authority, expires) WHERE revoked IS NOT NULL;";

pub(super) const STATE_3: &str = "
        CREATE INDEX issuance_folded_impi ON issuance (rtrim(lower(impi), '.'))
            WHERE impi != rtrim(lower(impi), '.');";
