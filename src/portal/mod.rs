//! The PKI portal (TS 33.221): a NAF that hands out subscriber certificates and CA certificates.
//!
//! It relies on [`crate::naf`] to sign a subscriber in, and on the store for its CAs and for the
//! record of all that it hands out. Start at [`Portal::serve`], and then read `enrol`.
//!
//! | File | Job |
//! |---|---|
//! | `state`, `files` | The portal itself, and the files that its configuration names |
//! | `routes` | Leads each request to its handler |
//! | `enrol` | The steps from a request for a certificate to the certificate |
//! | `pkcs10` | Reads that request |
//! | `entitlement`, `usage` | Which names and uses a subscriber may have certified |
//! | `key_origin`, `wim` | Keys that are made inside a card |
//! | `template` | What goes into a certificate |
//! | `ca_source`, `authority` | Which CA issues, and how one is read or made |
//! | `cmp` | The client of an outside CA |
//! | `ca_delivery`, `crl` | Hand out a CA's certificate, and its revocation list |
//! | `reply` | The forms of the answers |
//! | `maintenance` | The work in the background |

pub(crate) mod authority;
mod ca_delivery;
mod ca_source;
mod cmp;
mod crl;
mod enrol;
mod entitlement;
mod files;
mod key_origin;
mod maintenance;
mod pkcs10;
mod reply;
mod routes;
mod state;
mod template;
mod usage;
mod wim;

pub(crate) use files::PortalFiles;
pub(crate) use state::Portal;
