//! The API for live keys. It shows who has one and until when, and never the key itself.

use http::StatusCode;
use serde_json::{Value, json};
use simgate_proto::identity::Btid;

use super::{
    problem::{ApiResult, Problem},
    state::{Admin, PAGE_SIZE},
};
use crate::{source::keys::Scheme, store::StoredBootstrap, subscribers::Holder};

impl Admin {
    /// The newest keys of a subscriber or a B-TID, or with no name, of everyone.
    pub(super) async fn list_keys(&self, name: String) -> ApiResult {
        let bootstraps = self.find_bootstraps(&name).await?;
        // A key stays stored until it expires, even when its card has been removed, barred or
        // replaced. So each is judged as the BSF would judge it.
        let mut remote_profiles = Vec::new();
        for bootstrap in &bootstraps {
            remote_profiles.push(self.sessions.remote(&bootstrap.impi).await?);
        }
        self.with_registry(move |registry| {
            let mut items = Vec::new();
            for (bootstrap, remote) in bootstraps.iter().zip(&remote_profiles) {
                let holder = Holder::find(
                    &registry.subscribers,
                    &registry.home_network,
                    &bootstrap.impi,
                )?;
                if holder.key_holds(
                    bootstrap.generation,
                    &registry.home_network,
                    remote.as_ref(),
                ) {
                    items.push(view(bootstrap));
                }
            }
            Ok(json!({ "items": items, "next": null }))
        })
        .await
    }

    async fn find_bootstraps(&self, name: &str) -> Result<Vec<StoredBootstrap>, Problem> {
        if name.is_empty() {
            return Ok(self.sessions.newest(None, PAGE_SIZE).await?);
        }
        let mut found = Vec::new();
        if let Ok(btid) = name.parse() {
            found.extend(self.sessions.bootstrap(&btid).await?);
        }
        for impi in self.impis_named(name).await? {
            found.extend(self.sessions.newest(Some(impi), PAGE_SIZE).await?);
        }
        Ok(found)
    }

    pub(super) async fn end_key(&self, btid: Btid) -> ApiResult {
        if !self.sessions.end(&btid).await? {
            return Err(Problem::new(StatusCode::NOT_FOUND, "no key has this B-TID"));
        }
        Ok(json!({ "ended": 1 }))
    }
}

fn view(bootstrap: &StoredBootstrap) -> Value {
    let scheme = match bootstrap.scheme {
        Scheme::GbaMe => "GBA_ME",
        Scheme::GbaU => "GBA_U",
        Scheme::Gsm => "2G GBA",
        Scheme::Digest => "GBA_Digest",
    };
    json!({
        "btid": bootstrap.btid.as_str(),
        "impi": bootstrap.impi.as_str(),
        "scheme": scheme,
        "created": bootstrap.created.to_string(),
        "expires": bootstrap.expires.to_string(),
    })
}
