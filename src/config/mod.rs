//! The configuration file: its tables, their keys and their defaults.
//!
//! Each table is a struct that serde fills in, and each key is a field of the same name. Those
//! names are released, and `docs/configuration.md` describes them for operators. serde prints a
//! struct's name in some errors, so even that is seen by users.
//!
//! | File | Job |
//! |---|---|
//! | `file` | [`Config`], the top level, and what follows from several tables together |
//! | `load` | The steps from a path to a checked [`Config`]. Start here |
//! | `hss`, `bsf`, `proxy`, `app`, `portal`, `admin` | The tables of the roles |
//! | `diameter`, `nbsp` | The tables that join this node to others |
//! | `tls`, `limits`, `store`, `log` | The tables that all roles share |
//! | `values` | Readers for durations, sizes, networks and other simple values |
//! | `check`, `listen`, `patterns`, `secret`, `template` | Values with rules of their own |
//! | `validate` | Rules that span several keys |
//! | `warnings` | What is valid but probably not intended |
//! | `paths` | The keys that name files |
//! | `restart` | Which changes need a restart |
//! | `transport` | Conversions into the settings of `simgate-net` |
//!
//! A new key needs a field in its table and a row in `docs/configuration.md`. If it names a file,
//! `paths` must list it. If a reload applies it, `restart` must know.

mod admin;
mod app;
mod bsf;
mod check;
mod diameter;
mod file;
mod hss;
mod limits;
mod listen;
mod load;
mod log;
mod nbsp;
mod paths;
mod patterns;
mod portal;
mod proxy;
mod restart;
mod secret;
mod store;
mod template;
mod tls;
mod transport;
mod validate;
mod values;
mod warnings;

pub(crate) use self::{
    admin::Admin,
    app::{App, Assert, Auth, Reuse},
    bsf::{Bsf, FaultKind, LabFault, NafPolicy, OptionalScheme, Vectors},
    check::Check,
    diameter::Diameter,
    file::{Config, HomePlmn},
    hss::Hss,
    limits::Limits,
    listen::Listen,
    log::{Log, LogFormat},
    nbsp::Nbsp,
    patterns::is_among,
    portal::{Cmp, KeyOrigin, Portal},
    proxy::{Proxy, Trust},
    restart::RestartSettings,
    store::Store,
    template::IdentityTemplate,
    tls::MutualTls,
    values::{parse_duration, parse_key_type},
};
