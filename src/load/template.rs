//! Text in which `{imsi}` and `{impi}` stand for each handset's own.

use super::sims::SimSet;

/// A path or a header's value, cut at its placeholders once so that filling it in is cheap.
pub(crate) struct TextTemplate {
    pieces: Vec<TemplatePiece>,
}

enum TemplatePiece {
    Literal(String),
    Imsi,
    Impi,
}

impl TextTemplate {
    pub(crate) fn new(text: &str) -> Self {
        let mut pieces = Vec::new();
        for (position, between_imsis) in text.split("{imsi}").enumerate() {
            if position > 0 {
                pieces.push(TemplatePiece::Imsi);
            }
            for (position, literal) in between_imsis.split("{impi}").enumerate() {
                if position > 0 {
                    pieces.push(TemplatePiece::Impi);
                }
                pieces.push(TemplatePiece::Literal(literal.into()));
            }
        }
        Self { pieces }
    }

    /// Replaces what `out` holds with the text for one SIM.
    pub(super) fn fill(&self, sims: &SimSet, sim_index: usize, out: &mut String) {
        out.clear();
        for piece in &self.pieces {
            match piece {
                TemplatePiece::Literal(text) => out.push_str(text),
                TemplatePiece::Imsi => sims.write_imsi(sim_index, out),
                TemplatePiece::Impi => sims.write_impi(sim_index, out),
            }
        }
    }
}
