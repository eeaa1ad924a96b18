//! The API for subscribers. Every change is made by `crate::subscribers`, as a command's is.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use simgate_common::{
    credential::{self, Credential, KEY_FIELDS},
    entry::Entry,
};
use simgate_net::Body;
use simgate_proto::identity::Imsi;

use super::{
    problem::ApiResult,
    request::{Query, read_bytes},
    state::{Admin, PAGE_SIZE},
};
use crate::{
    manage::{import, views::ServiceView},
    subscribers::{Consequences, IdentitiesEdit, IfStored, Registry},
};

const LARGEST_IMPORT: usize = 256 << 20;

/// What a new subscriber may have besides their keys.
const FIELDS: [&str; 6] = ["imsi", "impi", "msisdn", "amf", "sqn", "gba_u"];

/// The body of a request to set a subscriber's identities.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct IdentitiesBody {
    msisdn: Option<String>,
    services: Option<Vec<ServiceView>>,
}

impl IdentitiesBody {
    fn parse(self) -> Result<IdentitiesEdit> {
        let parse_all =
            |views: Vec<ServiceView>| views.into_iter().map(ServiceView::parse).collect();
        Ok(IdentitiesEdit {
            msisdn: self.msisdn.map(|number| number.parse()).transpose()?,
            services: self.services.map(parse_all).transpose()?,
        })
    }
}

/// Reads the console's form, in which an empty field is one that was left out.
fn parse_entry(fields: &HashMap<String, String>) -> Result<Entry> {
    let is_known = |name: &str| FIELDS.contains(&name) || KEY_FIELDS.contains(&name);
    ensure!(
        fields.keys().all(|name| is_known(name)),
        "the fields are {}, {}",
        FIELDS.join(", "),
        KEY_FIELDS.join(", ")
    );
    let field = |name: &str| {
        let value = fields.get(name)?;
        (!value.is_empty()).then_some(value.as_str())
    };
    let impi = field("impi").map(str::parse).transpose()?;
    Ok(Entry {
        imsi: field("imsi").context("imsi is missing")?.parse()?,
        keys: Some(Credential::read(field, impi.as_ref())?),
        impi,
        gba_u: field("gba_u").map(credential::parse_gba_u).transpose()?,
        msisdn: field("msisdn").map(str::parse).transpose()?,
        amf: field("amf").map(str::parse).transpose()?,
        sqn: field("sqn").map(credential::parse_sqn).transpose()?,
    })
}

impl Admin {
    pub(super) async fn list_subscribers(&self, query: String, after: String) -> ApiResult {
        self.with_registry(move |registry| {
            // Numbers are stored without their plus.
            let query = query.trim_start_matches('+');
            let page = registry.subscribers.search_page(query, &after, PAGE_SIZE)?;
            let mut items = Vec::new();
            for subscriber in &page.subscribers {
                items.push(registry.view(subscriber)?);
            }
            Ok(json!({ "items": items, "next": page.next }))
        })
        .await
    }

    pub(super) async fn show_subscriber(&self, imsi: Imsi) -> ApiResult {
        self.with_registry(move |registry| {
            let subscriber = registry.find(&imsi)?;
            Ok(json!(registry.view(&subscriber)?))
        })
        .await
    }

    pub(super) async fn add_subscriber(&self, fields: HashMap<String, String>) -> ApiResult {
        let entry = parse_entry(&fields)?;
        self.change_subscriber(entry.imsi.clone(), move |registry, imsi| {
            let consequences = registry.add(&entry, None, IfStored::Refuse, |_| Ok(()))?;
            tracing::info!(imsi = imsi.as_str(), "admin: subscriber added");
            Ok(consequences)
        })
        .await
    }

    pub(super) async fn set_barred(&self, imsi: &str, barred: bool) -> ApiResult {
        // The line for the request has its path, which does not say which of the two it was.
        tracing::info!(barred, "admin: asked to bar or unbar");
        self.change_subscriber(imsi.parse()?, move |registry, imsi| {
            registry.set_barred(imsi, barred)
        })
        .await
    }

    pub(super) async fn set_identities(&self, imsi: Imsi, body: IdentitiesBody) -> ApiResult {
        let identities = body.parse()?;
        self.change_subscriber(imsi, move |registry, imsi| {
            registry.set_identities(imsi, identities)
        })
        .await
    }

    /// Gives the subscriber as they are afterwards, with what followed from the change.
    async fn change_subscriber(
        &self,
        imsi: Imsi,
        change: impl FnOnce(&Registry, &Imsi) -> Result<Consequences> + Send + 'static,
    ) -> ApiResult {
        self.with_registry(move |registry| {
            let Consequences { revoked, warnings } = change(registry, &imsi)?;
            for warning in &warnings {
                tracing::warn!("admin: {warning}");
            }
            let subscriber = registry.find(&imsi)?;
            let mut answer = json!(registry.view(&subscriber)?);
            answer["revoked"] = revoked.into();
            answer["warnings"] = warnings.into();
            Ok(answer)
        })
        .await
    }

    pub(super) async fn remove_subscriber(&self, imsi: Imsi) -> ApiResult {
        self.with_registry(move |registry| {
            let consequences = registry.remove(&imsi)?;
            Ok(json!({ "revoked": consequences.revoked }))
        })
        .await
    }

    pub(super) async fn import_subscribers(&self, body: &mut Body, query: Query<'_>) -> ApiResult {
        let content = read_bytes(body, LARGEST_IMPORT).await?;
        let options = import::Options {
            replace: query.flag("replace"),
            dry_run: query.flag("dry_run"),
            ind_bits: self.ind_bits,
            ..import::Options::default()
        };
        self.with_registry(move |registry| {
            let input = import::Input::Bytes(&content);
            let summary = import::run(registry, input, &options, |_| {})
                .map_err(|error| import::explain_failure(error, "nothing was imported".into()))?;
            tracing::info!(
                added = summary.added,
                updated = summary.updated,
                dry_run = options.dry_run,
                "admin: subscribers imported"
            );
            Ok(json!(summary))
        })
        .await
    }
}
