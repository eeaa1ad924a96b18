//! The API for traces, keys and certificates.

use anyhow::{Context, Result};
use serde_json::json;
use simgate_proto::identity::{Btid, Impi};

use super::{
    Admin,
    api::{Answer, PAGE, Problem},
};
use crate::{
    manage::certificates::{CertificateView, parse_serial},
    source::keys::Scheme,
    store::{Selection, StoredBootstrap},
    subscribers::{Holder, NotFound},
};

const LONGEST_TRACE: usize = 200;

impl Admin {
    async fn owners(&self, name: &str) -> Result<Vec<Impi>, Problem> {
        let name = name.to_owned();
        self.manage(move |registry| registry.owners(&name)).await
    }

    pub(super) async fn trace(&self, name: String) -> Answer {
        if name.is_empty() {
            return Ok(json!({ "items": self.recorder.traces.failures(PAGE) }));
        }
        // A trace is most wanted when the store is down.
        let impis = self.owners(&name).await.unwrap_or_default();
        Ok(json!({ "items": self.recorder.traces.of_subscriber(&name, &impis, LONGEST_TRACE) }))
    }

    pub(super) async fn keys(&self, name: String) -> Answer {
        let mut found = Vec::new();
        if let Ok(btid) = name.parse() {
            found.extend(self.sessions.bootstrap(&btid).await?);
        }
        let owners = if name.is_empty() {
            vec![None]
        } else {
            self.owners(&name).await?.into_iter().map(Some).collect()
        };
        for owner in owners {
            found.extend(self.sessions.newest(owner, PAGE).await?);
        }
        let view = |StoredBootstrap {
                        btid,
                        impi,
                        scheme,
                        created,
                        expires,
                        ..
                    }: &StoredBootstrap| {
            let scheme = match scheme {
                Scheme::GbaMe => "GBA_ME",
                Scheme::GbaU => "GBA_U",
                Scheme::Gsm => "2G GBA",
                Scheme::Digest => "GBA_Digest",
            };
            json!({ "btid": btid.as_str(), "impi": impi.as_str(), "scheme": scheme, "created": created.to_string(), "expires": expires.to_string() })
        };
        // A key stays in the store until it expires, even when its card has been removed, barred or replaced.
        let mut remotes = Vec::new();
        for run in &found {
            remotes.push(self.sessions.remote(&run.impi).await?);
        }
        self.manage(move |registry| {
            let mut items = Vec::new();
            for (run, remote) in found.iter().zip(&remotes) {
                let holder = Holder::find(&registry.subscribers, &registry.home, &run.impi)?;
                if holder.keeps(run.generation, &registry.home, remote.as_ref()) {
                    items.push(view(run));
                }
            }
            Ok(json!({ "items": items, "next": null }))
        })
        .await
    }

    pub(super) async fn end_key(&self, btid: Btid) -> Answer {
        match self.sessions.end(&btid).await? {
            true => Ok(json!({ "ended": 1 })),
            false => Err(anyhow::Error::from(NotFound("no key has this B-TID".into())).into()),
        }
    }

    pub(super) async fn certificates(&self, name: String, after: String) -> Answer {
        self.manage(move |registry| {
            let read = |text: &str| {
                text.split_once(' ').and_then(|(time, id)| Some((time.parse().ok()?, id.to_owned())))
            };
            let before: Option<(i64, String)> = (!after.is_empty())
                .then(|| read(&after).context("`after` is not one of ours"))
                .transpose()?;
            let page = |selection| {
                registry.state.issuances(
                    &selection,
                    before.as_ref().map(|(time, id)| (*time, &**id)),
                    PAGE as i64,
                )
            };
            let (serial, owners) = (parse_serial(&name).ok(), registry.owners(&name)?);
            let selections = serial
                .iter()
                .map(|serial| Selection::Serial(serial))
                .chain(owners.iter().map(Selection::Impi));
            let pages = selections.chain(name.is_empty().then_some(Selection::All)).map(page);
            let mut found = pages.collect::<Result<Vec<_>>>()?.concat();
            found.sort_by(|a, b| (b.issued, &b.id).cmp(&(a.issued, &a.id)));
            found.truncate(PAGE);
            let next = found.get(PAGE - 1).map(|last| format!("{} {}", last.issued.seconds(), last.id));
            Ok(json!({ "items": Vec::from_iter(found.into_iter().map(CertificateView::from)), "next": next }))
        })
        .await
    }

    pub(super) async fn revoke(&self, serial: &str) -> Answer {
        let serial = parse_serial(serial)?;
        self.manage(move |registry| {
            Ok(json!({ "revoked": registry.revoke(&Selection::Serial(&serial))? }))
        })
        .await
    }
}
