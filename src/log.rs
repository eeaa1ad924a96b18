pub(crate) const LADDER: &str = "simgate::ladder";
macro_rules! step {
    ($from:expr, $to:expr, $($text:tt)+) => {
        tracing::trace!(target: $crate::log::LADDER, from = $from, to = $to, $($text)+)
    };
}
