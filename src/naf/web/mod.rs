//! Ua in a browser (TS 33.222 Annex D).
//!
//! A browser that has not signed in gets a page whose script asks the GBA API for a token, and
//! posts it to `/.gba/login`. The token is derived from the NAF's key and from the TLS connection,
//! and signs in only the connection that it was made for. There is no cookie, since one would work
//! on any connection (C.3.5).
//!
//! | File | Job |
//! |---|---|
//! | `page` | Serves the sign-in page, `page.html`, with `gba.js` and `gba.css` |
//! | `form` | Reads the form that the script posts |
//! | `token` | Checks a token, and authenticates the later requests on its connection |
//! | `origin` | Keeps other sites from using a connection that has signed in |

mod form;
mod origin;
mod page;
mod token;

pub(super) use form::{LoginForm, is_login};
pub(super) use page::{asset, sign_in_page, wants_sign_in_page};
pub(super) use token::{bindable_tls, signed_in_btid};
