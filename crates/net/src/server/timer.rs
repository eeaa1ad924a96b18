//! One timer for all the deadlines of a connection.

use std::{pin::Pin, task::Context};

use tokio::time::{Instant, Sleep};

/// Whether the deadline is past. If not, the timer will wake the task no later than then.
///
/// The timer may lag behind a deadline that moves later, which saves resetting it for each request.
/// It is set anew only if it would fire too late, or has fired too soon.
pub(super) fn has_passed(
    deadline: Instant,
    mut timer: Pin<&mut Sleep>,
    task: &mut Context<'_>,
) -> bool {
    while deadline < timer.deadline() || timer.as_mut().poll(task).is_ready() {
        if deadline == timer.deadline() {
            return true;
        }
        timer.as_mut().reset(deadline);
    }
    false
}
