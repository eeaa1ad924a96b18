//! The Bootstrapping Server Function (TS 33.220).
//!
//! The BSF authenticates a handset on Ub with a vector from the HSS. That leaves both with a key,
//! Ks, under a name, the B-TID. A NAF that is later shown the B-TID asks the BSF for a key of its
//! own, derived from Ks. Start reading at `ub`.
//!
//! | Towards | File | Job |
//! |---|---|---|
//! | | `state` | [`Bsf`]: the settings and tables that all the rest share |
//! | The handset | `ub` | The procedure: identify, challenge, check the answer, store |
//! | | `ub_request`, `refusal` | What is read from a request, and why one is turned away |
//! | | `allowance` | Who may have another challenge, or another key |
//! | | `schemes`, `realm` | What goes into a challenge |
//! | | `pending`, `challenges` | A challenge that awaits its answer, and the table of them |
//! | | `answer` | Whether an answer is right |
//! | | `diagnose`, `history` | Why a handset does not get through |
//! | | `lab_faults` | Faults that are sent on purpose, to test handsets |
//! | The NAF | `keys` | Derives a NAF's keys, and serves the NAF in this process |
//! | | `release` | What a NAF on another node may have |
//! | | `zn`, `nbsp` | Serve such a NAF, over Diameter and over HTTP/2 |
//! | The HSS | `zh`, `cx` | Fetch vectors from another HSS, over Zh, or over Cx or SWx |
//! | | `multimedia_auth` | The Diameter request that those share |
//!
//! # Adding a bootstrapping scheme
//!
//! Give it a new number in [`Scheme`](crate::source::keys::Scheme), and a name in
//! [`OptionalScheme`](crate::config::OptionalScheme) if the operator must switch it on. Make its
//! challenge in `schemes`, which also says how the password and Ks follow. If it keeps a new kind
//! of secret until the answer comes, add that in `pending`; if it needs something new from the HSS,
//! add that to [`VectorSource`](crate::source::vectors::VectorSource). The steps in `ub` stay as
//! they are.

mod allowance;
mod answer;
mod challenges;
mod cx;
mod diagnose;
mod history;
mod keys;
mod lab_faults;
mod multimedia_auth;
mod nbsp;
mod pending;
mod realm;
mod refusal;
mod release;
mod schemes;
mod state;
mod ub;
mod ub_request;
mod zh;
mod zn;

pub(crate) use cx::CxClient;
pub(crate) use keys::LocalKeys;
pub(crate) use nbsp::NbspServer;
pub(crate) use state::Bsf;
pub(crate) use zh::ZhClient;
pub(crate) use zn::ZnServer;
