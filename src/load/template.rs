//! Text in which `{imsi}` and `{impi}` stand for each handset's own.

use super::Sims;

enum Part {
    Text(String),
    Imsi,
    Impi,
}

pub(crate) struct Template(Vec<Part>);

impl Template {
    pub(crate) fn new(text: &str) -> Self {
        let mut parts = Vec::new();
        for (index, stretch) in text.split("{imsi}").enumerate() {
            parts.extend((index > 0).then_some(Part::Imsi));
            for (index, text) in stretch.split("{impi}").enumerate() {
                parts.extend((index > 0).then_some(Part::Impi));
                parts.push(Part::Text(text.into()));
            }
        }
        Self(parts)
    }

    /// Replaces what `out` holds.
    pub(super) fn fill(&self, sims: &Sims, index: usize, out: &mut String) {
        out.clear();
        for part in &self.0 {
            match part {
                Part::Text(text) => out.push_str(text),
                Part::Imsi => sims.write_imsi(index, out),
                Part::Impi => sims.write_impi(index, out),
            }
        }
    }
}
