//! What the operator is told about a change, or a store, that is allowed but may be a slip.

use anyhow::Result;
use simgate_proto::identity::{Msisdn, PublicId};

use super::{
    home_network::HomeNetwork,
    identity_sources::TemplateMatch,
    registry::Registry,
    written_identities::{name_another_number, written_identities, written_services},
};
use crate::store::StoredSubscriber;

/// The most warnings of one kind, and the most subscribers that one warning names. An import could
/// call for a million. Asking the store for one more than this shows whether any are left out.
pub(crate) const MOST_NAMED: usize = 20;
/// The most identities that the description of a GUSS lists.
const MOST_IDENTITIES: usize = 5;

/// Warnings of one kind: the first few, and whether there are more.
#[derive(Default)]
pub(super) struct CappedWarnings {
    lines: Vec<String>,
    has_more: bool,
}

impl CappedWarnings {
    pub(super) fn push(&mut self, line: String) {
        if self.lines.len() < MOST_NAMED {
            self.lines.push(line);
        } else {
            self.has_more = true;
        }
    }

    /// `rest` is the last line if any warnings were left out.
    pub(super) fn into_lines(mut self, rest: &str) -> Vec<String> {
        if self.has_more {
            self.lines.push(rest.to_owned());
        }
        self.lines
    }
}

impl Registry {
    /// A warning for each of the numbers that has several holders. Twin cards are legitimate, but a
    /// slip here gives one subscriber another's settings.
    pub(crate) fn warn_of_sharing(&self, numbers: &[Msisdn]) -> Result<Vec<String>> {
        let mut warnings = CappedWarnings::default();
        for number in numbers {
            let holders = self.subscribers.holders_of(number, MOST_NAMED + 1)?;
            if holders.len() > 1 {
                let imsis = first_in_words(&holders, MOST_NAMED);
                warnings.push(format!(
                    "{imsis} have the same MSISDN, +{number}, and so can change each other's \
                     settings"
                ));
            }
        }
        Ok(warnings.into_lines("further numbers are shared too"))
    }
}

/// A warning if a change leaves written identities that may not fit the subscriber.
pub(super) fn warn_of_written_guss(
    home_network: &HomeNetwork,
    before: Option<&StoredSubscriber>,
    after: &StoredSubscriber,
) -> Option<String> {
    let has_written_service = written_services(after).next().is_some();
    if !has_written_service || !may_not_fit(home_network, before, after) {
        return None;
    }
    let description = describe_written_guss(after);
    Some(format!(
        "the GUSS of {} was written out, so it keeps its own identities. {description}",
        after.imsi
    ))
}

/// Whether the number or IMPI has changed while the written identities have not, or else new
/// written identities seem meant for another subscriber.
fn may_not_fit(
    home_network: &HomeNetwork,
    before: Option<&StoredSubscriber>,
    after: &StoredSubscriber,
) -> bool {
    if let Some(before) = before
        && written_identities(before).eq(written_identities(after))
    {
        return before.msisdn != after.msisdn || before.impi != after.impi;
    }
    name_another_number(written_identities(after), after)
        || written_services(after).any(|uss| {
            home_network.match_templates(&uss.identities, after) == TemplateMatch::Outdated
        })
}

/// Says what a GUSS that does not follow the number names, and how to make it follow.
pub(super) fn describe_written_guss(subscriber: &StoredSubscriber) -> String {
    let mut identities = Vec::new();
    for identity in written_identities(subscriber).map(PublicId::as_str) {
        if !identities.contains(&identity) {
            identities.push(identity);
        }
    }
    let named = if identities.is_empty() {
        "no one".into()
    } else {
        first_in_words(&identities, MOST_IDENTITIES)
    };
    let number = match &subscriber.msisdn {
        Some(number) => format!("+{number}"),
        None => "no number".into(),
    };
    let StoredSubscriber { imsi, impi, .. } = subscriber;
    format!(
        "It names {named}, while the subscriber has {number} and the IMPI {impi}. `simgate \
         subscriber guss {imsi} --follow-number` makes its identities from those"
    )
}

/// Lists the items as `a, b and c`.
pub(super) fn in_words(items: impl IntoIterator<Item: ToString>) -> String {
    let mut items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    let last = items.pop().unwrap_or_default();
    if items.is_empty() {
        last
    } else {
        format!("{} and {last}", items.join(", "))
    }
}

/// Lists no more than `limit` of the items, as `a, b and others` if there are more.
fn first_in_words(items: &[impl ToString], limit: usize) -> String {
    let mut words: Vec<String> = items.iter().take(limit).map(ToString::to_string).collect();
    if items.len() > limit {
        words.push("others".into());
    }
    in_words(words)
}
