//! The API for subscribers.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use simgate_proto::identity::Imsi;

use super::{
    Admin,
    api::{self, Answer, PAGE},
};
use crate::{
    manage::{import, views::ServiceView},
    subscribers::{Consequences, Identities, IfStored, Registry},
};
use simgate_common::{
    credential::{self, Credential},
    entry::Entry,
};
use simgate_net::Body;

const LARGEST_IMPORT: usize = 256 << 20;
const FIELDS: [&str; 6] = ["imsi", "impi", "msisdn", "amf", "sqn", "gba_u"];

/// The body of a request to set a subscriber's identities.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct IdentitiesBody {
    msisdn: Option<String>,
    services: Option<Vec<ServiceView>>,
}

impl IdentitiesBody {
    fn parse(self) -> Result<Identities> {
        let parse_all =
            |services: Vec<ServiceView>| services.into_iter().map(ServiceView::parse).collect();
        Ok(Identities {
            msisdn: self.msisdn.map(|number| number.parse()).transpose()?,
            services: self.services.map(parse_all).transpose()?,
        })
    }
}

fn entry(fields: &HashMap<String, String>) -> Result<Entry> {
    let is_known = |name: &String| {
        FIELDS
            .iter()
            .chain(&credential::KEY_FIELDS)
            .any(|known| known == name)
    };
    ensure!(
        fields.keys().all(is_known),
        "the fields are {}, {}",
        FIELDS.join(", "),
        credential::KEY_FIELDS.join(", ")
    );
    let field = |name: &str| {
        fields
            .get(name)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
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
    pub(super) async fn subscribers(&self, query: String, after: String) -> Answer {
        self.manage(move |registry| {
            let (found, next) =
                registry
                    .subscribers
                    .search(query.trim_start_matches('+'), &after, PAGE)?;
            let items = found
                .iter()
                .map(|subscriber| registry.view(subscriber))
                .collect::<Result<Vec<_>>>()?;
            Ok(json!({ "items": items, "next": next }))
        })
        .await
    }

    pub(super) async fn subscriber(&self, imsi: Imsi) -> Answer {
        self.manage(move |registry| Ok(json!(registry.view(&registry.find(&imsi)?)?)))
            .await
    }

    /// Gives the subscriber as they are afterwards, with what followed from the change.
    pub(super) async fn change(
        &self,
        imsi: Imsi,
        work: impl FnOnce(&Registry, &Imsi) -> Result<Consequences> + Send + 'static,
    ) -> Answer {
        self.manage(move |registry| {
            let Consequences { revoked, warnings } = work(registry, &imsi)?;
            warnings
                .iter()
                .for_each(|warning| tracing::warn!("admin: {warning}"));
            let mut answer = json!(registry.view(&registry.find(&imsi)?)?);
            answer["revoked"] = revoked.into();
            answer["warnings"] = warnings.into();
            Ok(answer)
        })
        .await
    }

    pub(super) async fn add_subscriber(&self, fields: HashMap<String, String>) -> Answer {
        let entry = entry(&fields)?;
        let added = self.change(entry.imsi.clone(), move |registry, imsi| {
            let consequences = registry.add(
                &entry,
                None,
                IfStored::Refuse { advice: " already" },
                |_| Ok(()),
            )?;
            tracing::info!(imsi = imsi.as_str(), "admin: subscriber added");
            Ok(consequences)
        });
        added.await
    }

    pub(super) async fn set_identities(&self, imsi: Imsi, body: IdentitiesBody) -> Answer {
        let identities = body.parse()?;
        self.change(imsi, move |registry, imsi| {
            registry.set_identities(imsi, identities)
        })
        .await
    }

    pub(super) async fn remove_subscriber(&self, imsi: Imsi) -> Answer {
        self.manage(move |registry| Ok(json!({ "revoked": registry.remove(&imsi)?.revoked })))
            .await
    }

    pub(super) async fn import(&self, body: &mut Body, replace: bool, dry_run: bool) -> Answer {
        let content = api::bytes(body, LARGEST_IMPORT).await?;
        let mut options = import::Options::default();
        (options.replace, options.dry_run, options.ind_bits) = (replace, dry_run, self.ind_bits);
        self.manage(move |registry| {
            let summary = import::run(registry, import::Input::Bytes(&content), &options, |_| {})
                .map_err(|error| {
                import::explain_failure(error, "nothing was imported".into())
            })?;
            tracing::info!(
                added = summary.added,
                updated = summary.updated,
                dry_run,
                "admin: subscribers imported"
            );
            Ok(json!(summary))
        })
        .await
    }
}
