//! Draws the messages between roles as they happen.

use std::fmt::Debug;

use tracing::{
    Event, Subscriber,
    field::{Field, Visit},
};
use tracing_subscriber::{Layer, layer::Context};

const ROLES: [&str; 5] = ["UE", "BSF", "HSS", "NAF", "App"];
const GAP: usize = 7;

pub(super) struct Ladder;

pub(super) fn heading() -> String {
    ROLES
        .map(|role| format!("{role:GAP$}"))
        .concat()
        .trim_end()
        .into()
}

#[derive(Default)]
struct Step {
    from: usize,
    to: usize,
    text: String,
}

impl Visit for Step {
    fn record_str(&mut self, field: &Field, role: &str) {
        let column = ROLES
            .iter()
            .position(|known| *known == role)
            .unwrap_or_default()
            * GAP;
        if field.name() == "from" {
            self.from = column
        } else {
            self.to = column
        }
    }

    fn record_debug(&mut self, _: &Field, text: &dyn Debug) {
        self.text = simgate_common::text::printable(&format!("{text:?}"));
    }
}

impl<S: Subscriber> Layer<S> for Ladder {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut step = Step::default();
        event.record(&mut step);
        let Step { from, to, text } = step;
        let draw = |column: usize| match column {
            _ if from < to && column + 1 == to => '>',
            _ if to < from && column == to + 1 => '<',
            _ if from.min(to) < column && column < from.max(to) => '-',
            _ if column.is_multiple_of(GAP) => '|',
            _ => ' ',
        };
        let _ = super::say(format!(
            "{}  {text}",
            (0..=GAP * (ROLES.len() - 1)).map(draw).collect::<String>()
        ));
    }
}
