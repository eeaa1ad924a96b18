//! The API for the portal's records of certificates.

use anyhow::{Context, Result};
use serde_json::json;

use super::{
    problem::ApiResult,
    state::{Admin, PAGE_SIZE},
};
use crate::{
    manage::certificates::{CertificateView, parse_serial},
    store::{Issuance, IssuanceCursor, Selection},
    subscribers::Registry,
};

/// Writes the cursor at a page's last record. The client gets it as `next`, and gives it back as
/// `after`.
fn write_cursor(last: &Issuance) -> String {
    let IssuanceCursor { issued, id } = IssuanceCursor::at(last);
    format!("{issued} {id}")
}

fn parse_cursor(text: &str) -> Option<IssuanceCursor> {
    let (issued, id) = text.split_once(' ')?;
    Some(IssuanceCursor {
        issued: issued.parse().ok()?,
        id: id.into(),
    })
}

impl Admin {
    /// One page of records, the newest first.
    pub(super) async fn list_certificates(&self, name: String, after: String) -> ApiResult {
        self.with_registry(move |registry| {
            let mut cursor = None;
            if !after.is_empty() {
                cursor = Some(parse_cursor(&after).context("`after` is not one of ours")?);
            }
            let page = find_page(registry, &name, cursor.as_ref())?;
            let next = page.get(PAGE_SIZE - 1).map(write_cursor);
            let items = Vec::from_iter(page.into_iter().map(CertificateView::from));
            Ok(json!({ "items": items, "next": next }))
        })
        .await
    }

    pub(super) async fn revoke_certificate(&self, serial: &str) -> ApiResult {
        let serial = parse_serial(serial)?;
        self.with_registry(move |registry| {
            let revoked = registry.revoke(&Selection::Serial(&serial))?;
            Ok(json!({ "revoked": revoked }))
        })
        .await
    }
}

/// `name` may be a serial number, a subscriber, or both at once. An empty one selects all.
fn find_page(
    registry: &Registry,
    name: &str,
    before: Option<&IssuanceCursor>,
) -> Result<Vec<Issuance>> {
    let serial = parse_serial(name).ok();
    let impis = registry.owners(name)?;
    let mut selections = Vec::from_iter(serial.as_deref().map(Selection::Serial));
    selections.extend(impis.iter().map(Selection::Impi));
    if name.is_empty() {
        selections.push(Selection::All);
    }

    let mut page = Vec::new();
    for selection in &selections {
        page.extend(
            registry
                .state
                .issuances(selection, before, PAGE_SIZE as i64)?,
        );
    }
    page.sort_by(|a, b| (b.issued, &b.id).cmp(&(a.issued, &a.id)));
    page.truncate(PAGE_SIZE);
    Ok(page)
}
