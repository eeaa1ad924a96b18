//! Ways to have the compiler check what a function pointer's type cannot say.

use std::panic::{RefUnwindSafe, UnwindSafe};

/// Compiles only if the type meets the bounds: `implements!(Sqn: Clone + Ord)`.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {{
        fn check<T: ?Sized + $($bounds)+>() {}
        check::<$type>();
    }};
}
pub(crate) use implements;

/// All five traits that the compiler implements by itself, and that a new field can take away.
pub trait AutoTraits: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}

impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> AutoTraits for T {}

/// Stands for an argument of type `T`.
pub fn any<T>() -> T {
    unreachable!("nothing here is run")
}

/// Compiles only for a future that gives a `T` and can be spawned on another thread.
pub fn is_sendable_future<T>(_: impl Future<Output = T> + Send) {}

/// Compiles only for an iterator over `T` that can be held across an `await` in such a future.
pub fn is_sendable_iterator<T>(_: impl Iterator<Item = T> + Send + Sync) {}
