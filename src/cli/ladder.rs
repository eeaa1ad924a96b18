//! Draws the demo's ladder: one line for each message between two roles, as it passes.

use simgate_common::text::printable;
use strum::VariantArray;

use super::output::say;
use crate::observe::{Narration, Role};

/// The characters from one role's line to the next.
const GAP: usize = 7;

/// The roles' names, each above its line.
pub(super) fn heading() -> String {
    let names = Role::VARIANTS
        .iter()
        .map(|role| format!("{:GAP$}", role.name()));
    String::from_iter(names).trim_end().into()
}

pub(super) fn draw(Narration { hop, caption }: Narration) {
    let from = column_of(hop.from);
    let to = column_of(hop.to);
    let character_at = |column: usize| {
        if from < to && column + 1 == to {
            '>'
        } else if to < from && column == to + 1 {
            '<'
        } else if from.min(to) < column && column < from.max(to) {
            '-'
        } else if column.is_multiple_of(GAP) {
            '|'
        } else {
            ' '
        }
    };
    let last_column = GAP * (Role::VARIANTS.len() - 1);
    let arrow: String = (0..=last_column).map(character_at).collect();
    let _ = say(format!("{arrow}  {}", printable(&caption)));
}

fn column_of(role: Role) -> usize {
    let index = Role::VARIANTS.iter().position(|known| *known == role);
    index.unwrap_or_default() * GAP
}
