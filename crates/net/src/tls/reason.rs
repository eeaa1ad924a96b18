//! Puts OpenSSL's errors into words for the log.

use openssl::ssl;

/// OpenSSL's reason for a failure, without its file names and codes.
pub fn reason(error: &ssl::Error) -> String {
    let first = error.ssl_error().and_then(|stack| stack.errors().first());
    match first.and_then(|first| first.reason()) {
        Some(reason) => reason.into(),
        None => error.to_string(),
    }
}
