//! What the operator is told about a change, or a store, that is allowed but may be a slip.

use anyhow::Result;
use simgate_proto::identity::{Msisdn, PublicId};

use super::{
    home::HomeNetwork,
    registry::Registry,
    sources::{Likeness, name_another_number, written_identities, written_services},
};
use crate::store::StoredSubscriber;

/// Of one kind of warning, and of the subscribers in one. An import can call for a million.
pub(crate) const MOST_NAMED: usize = 20;

/// Warnings of one kind: the first few, and whether there are more.
#[derive(Default)]
pub(super) struct Capped {
    lines: Vec<String>,
    has_more: bool,
}

impl Capped {
    pub(super) fn push(&mut self, line: String) {
        if self.lines.len() < MOST_NAMED {
            self.lines.push(line);
        } else {
            self.has_more = true;
        }
    }

    /// `rest` stands for those that were left out.
    pub(super) fn into_lines(mut self, rest: &str) -> Vec<String> {
        self.lines.extend(self.has_more.then(|| rest.to_owned()));
        self.lines
    }
}

/// Such as `a, b and c`.
pub(super) fn in_words(items: impl IntoIterator<Item: ToString>) -> String {
    let mut items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    let last = items.pop().unwrap_or_default();
    if items.is_empty() {
        last
    } else {
        format!("{} and {last}", items.join(", "))
    }
}

/// Says what a GUSS that does not follow the number names, and how to make it follow.
pub(super) fn describe_written_guss(subscriber: &StoredSubscriber) -> String {
    const MOST_SHOWN: usize = 5;
    let mut identities: Vec<&str> = Vec::new();
    for identity in written_identities(subscriber).map(PublicId::as_str) {
        if !identities.contains(&identity) {
            identities.push(identity);
        }
    }
    if identities.len() > MOST_SHOWN {
        identities.truncate(MOST_SHOWN);
        identities.push("others");
    }
    let named = if identities.is_empty() {
        "no one".into()
    } else {
        in_words(identities)
    };
    let number = subscriber
        .msisdn
        .as_ref()
        .map_or("no number".into(), |number| format!("+{number}"));
    let StoredSubscriber { imsi, impi, .. } = subscriber;
    format!(
        "It names {named}, while the subscriber has {number} and the IMPI {impi}. `simgate subscriber guss {imsi} \
         --follow-number` makes its identities from those"
    )
}

/// A warning if the number or IMPI has changed and a GUSS has not, or if a new GUSS seems meant for another.
pub(super) fn guss_keeps_its_identities(
    home: &HomeNetwork,
    before: Option<&StoredSubscriber>,
    after: &StoredSubscriber,
) -> Option<String> {
    let mut written = written_services(after).peekable();
    written.peek()?;
    let is_at_odds = match before
        .filter(|before| written_identities(before).eq(written_identities(after)))
    {
        Some(before) => before.msisdn != after.msisdn || before.impi != after.impi,
        None => {
            name_another_number(written_identities(after), after)
                || written.any(|uss| home.likeness(&uss.identities, after) == Likeness::Outdated)
        }
    };
    is_at_odds.then(|| {
        let description = describe_written_guss(after);
        format!(
            "the GUSS of {} was written out, so it keeps its own identities. {description}",
            after.imsi
        )
    })
}

impl Registry {
    /// A warning for each of the numbers that has several holders. Twin cards are legitimate, but a slip here gives
    /// one subscriber another's settings.
    pub(crate) fn warn_of_sharing(&self, numbers: &[Msisdn]) -> Result<Vec<String>> {
        let mut warnings = Capped::default();
        for number in numbers {
            let holders = self.subscribers.holders_of(number, MOST_NAMED + 1)?;
            if holders.len() < 2 {
                continue;
            }
            let named = holders.iter().take(MOST_NAMED).map(ToString::to_string);
            let holders =
                in_words(named.chain((holders.len() > MOST_NAMED).then(|| "others".into())));
            warnings.push(format!(
                "{holders} have the same MSISDN, +{number}, and so can change each other's settings"
            ));
        }
        Ok(warnings.into_lines("further numbers are shared too"))
    }
}
