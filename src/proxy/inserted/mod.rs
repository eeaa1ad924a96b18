//! The check of "user inserted identities": those that a client puts into its request must be the
//! subscriber's own (TS 33.222 6.5.2.4).
//!
//! The application will parse the request with its own libraries, which may be more lenient than
//! ours. So each reader here finds every value that any parser might take for the identity, and a
//! request that cannot be read with certainty is refused.
//!
//! | File | Job |
//! |---|---|
//! | `check` | The rule itself, over all the places that an application's `check` setting lists |
//! | `header`, `xcap` | Find identities in a header, and in an XCAP path |
//! | `document` | Decides how a body is to be read |
//! | `xml`, `json`, `form` | Find identities in a body of that format |
//! | `field_name` | Compares names as loosely as frameworks do |

mod check;
mod document;
mod field_name;
mod form;
mod header;
mod json;
pub(super) mod xcap;
mod xml;

pub(super) use check::check_identities;
