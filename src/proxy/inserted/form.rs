//! Finds a field in a query, or in a body of type `application/x-www-form-urlencoded`.

use std::iter;

use super::field_name;

/// The value of every field that some parser would take for `name`.
pub(super) fn values(form: &str, name: &str) -> Vec<String> {
    let mut values = Vec::new();
    for field in form.split('&') {
        // Some parsers split at semicolons too, which would find a field inside a value.
        let inner_fields = field.split(';').skip(1);
        for candidate in iter::once(field).chain(inner_fields) {
            for (key, value) in form_urlencoded::parse(candidate.as_bytes()) {
                if is_key_of(&key, name) {
                    values.push(value.into_owned());
                }
            }
        }
    }
    values
}

/// A parser may end the key at an index, as in `user[0]`, or at a NUL.
fn is_key_of(key: &str, name: &str) -> bool {
    let stem = key.split(['[', '\0']).next().unwrap_or(key);
    field_name::resembles(key, name) || field_name::resembles(stem, name)
}
