//! What the roles report besides plain log lines.

/// The tracing target of [`step!`], which only `demo` listens to.
pub(crate) const LADDER: &str = "simgate::ladder";

/// Records one message between two roles.
macro_rules! step {
    ($from:expr, $to:expr, $($text:tt)+) => {
        tracing::trace!(target: $crate::log::LADDER, from = $from, to = $to, $($text)+)
    };
}

/// An error with all its causes, on one line.
pub(crate) fn causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in
        std::iter::successors(error.source(), |cause| cause.source()).map(ToString::to_string)
    {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

/// Outside text for a terminal: control characters show as escapes.
pub(crate) fn printable(text: &str) -> String {
    text.chars()
        .map(|c| {
            if c.is_control() {
                c.escape_default().to_string()
            } else {
                c.to_string()
            }
        })
        .collect()
}
