//! Compares the names of fields, elements and keys as loosely as any framework compares them.

/// Whether an application could take the name `found` for `wanted`. Case and surrounding space are
/// ignored, and all punctuation counts as the same, since some frameworks turn it into `_`.
pub(super) fn resembles(found: &str, wanted: &str) -> bool {
    let found = found.trim().chars().map(fold);
    let wanted = wanted.chars().map(fold);
    found.eq(wanted)
}

/// Gives `None` for punctuation. Going by way of upper case also folds letters such as `ſ`, which
/// are the same as an ASCII letter only there.
fn fold(character: char) -> Option<char> {
    if !character.is_alphanumeric() {
        return None;
    }
    character.to_uppercase().flat_map(char::to_lowercase).next()
}
