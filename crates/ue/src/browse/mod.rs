//! A local agent that gives a browser the GBA interface for one site (TS 33.222 Annexes C and D).
//!
//! The browser sees the site at a random name under `.localhost`. That name is the page's origin
//! and the agent's password, so no other page or user can ask for a token.
//!
//! | File | Job |
//! |---|---|
//! | `agent` | The listener on loopback, and who may use it |
//! | `site` | The one connection to the site |
//! | `rewrite` | The changes to each message that is relayed |
//! | `token` | The user's consent, and the tokens |
//! | `api.js` | `document.gba`, which is added to each page and asks the agent for tokens |

mod agent;
mod rewrite;
mod site;
mod token;

pub use agent::start_browser_agent;
pub use token::Consent;
