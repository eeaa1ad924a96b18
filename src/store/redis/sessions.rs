//! The shared half of `store::sessions`: bootstraps, TMPIs, and what an HSS on Zh said.
//!
//! A script that ends a key also announces it, and other nodes hear of it at their next poll.

use anyhow::Result;
use redis::cmd;
use simgate_common::clock;
use simgate_proto::{
    guss::Guss,
    identity::{Btid, Impi},
};

use super::{
    client::Redis,
    keys,
    packed_bootstrap::{pack, unpack},
    scripts,
};
use crate::store::{
    guss_xml::checked_xml,
    state::{GussChange, KEYS_PER_SUBSCRIBER, RemoteProfile, StoredBootstrap},
};

/// Announced in place of a B-TID, when any key may have ended.
const ANY_KEY: &str = "*";

impl Redis {
    /// Stores a bootstrap and the subscriber's new TMPI, and ends their oldest key if they now have
    /// too many.
    pub(in crate::store) async fn add_bootstrap(
        &self,
        new: &StoredBootstrap,
        tmpi: Option<&Impi>,
    ) -> Result<()> {
        let btid = new.btid.as_str();
        let sealed = self.sealer.seal(&[keys::bootstrap(btid)], &pack(new)?)?;
        let seconds_to_live = new.expires.since(clock::now()).as_secs() + 1;
        let mut call = scripts::ADD_BOOTSTRAP.arg(btid);
        call.arg(new.impi.as_str())
            .arg(sealed)
            .arg(seconds_to_live)
            .arg(KEYS_PER_SUBSCRIBER)
            .arg(tmpi.map_or("", Impi::as_str));
        let displaced: Vec<String> = self.run_script(&call).await?;
        for text in displaced {
            if let Ok(btid) = text.parse() {
                self.endings.invalidate(&btid);
            }
        }
        Ok(())
    }

    /// The bootstrap with this B-TID, unless it has expired.
    pub(in crate::store) async fn bootstrap(&self, btid: &Btid) -> Result<Option<StoredBootstrap>> {
        let key = keys::bootstrap(btid.as_str());
        let sealed: Option<Vec<u8>> = self.run_command(cmd("GET").arg(&key)).await?;
        let Some(sealed) = sealed else {
            return Ok(None);
        };
        // One that is still under an earlier master key only costs its handset a bootstrap.
        let Ok(packed) = self.sealer.open(&[key], &sealed) else {
            return Ok(None);
        };
        let bootstrap = unpack(btid, &packed)?;
        let is_live = bootstrap.expires > clock::now();
        Ok(is_live.then_some(bootstrap))
    }

    /// The live ones among the newest `limit`: one subscriber's, or anyone's.
    pub(in crate::store) async fn newest_bootstraps(
        &self,
        impi: Option<&Impi>,
        limit: usize,
    ) -> Result<Vec<StoredBootstrap>> {
        let mut range = cmd("LRANGE");
        range.arg(keys::newest_btids(impi)).arg(0).arg(limit - 1);
        let btids: Vec<String> = self.run_command(&range).await?;
        let mut live = Vec::new();
        for btid in btids {
            if let Some(bootstrap) = self.bootstrap(&btid.parse()?).await? {
                live.push(bootstrap);
            }
        }
        Ok(live)
    }

    /// Deletes a bootstrap, and says whether it was there.
    pub(in crate::store) async fn end_bootstrap(&self, btid: &Btid) -> Result<bool> {
        let mut call = scripts::END.key(keys::bootstrap(btid.as_str()));
        call.arg(btid.as_str());
        let existed = self.run_script(&call).await?;
        self.endings.invalidate(btid);
        Ok(existed)
    }

    /// The IMPI for which a TMPI stands.
    pub(in crate::store) async fn resolve_tmpi(&self, tmpi: &Impi) -> Result<Option<Impi>> {
        let impi: Option<String> = self.run_command(cmd("GET").arg(keys::tmpi(tmpi))).await?;
        Ok(impi.as_deref().map(str::parse).transpose()?)
    }

    pub(in crate::store) async fn remote(&self, impi: &Impi) -> Result<Option<RemoteProfile>> {
        let mut get = cmd("HMGET");
        get.arg(keys::remote_profile(impi))
            .arg(&["generation", "guss"]);
        let (generation, xml): (Option<i64>, Option<String>) = self.run_command(&get).await?;
        let guss = match xml.as_deref() {
            None | Some("") => None,
            Some(xml) => Some(Guss::parse(xml)?),
        };
        Ok(generation.map(|generation| RemoteProfile { generation, guss }))
    }

    /// Stores what the HSS has just said. A profile that exists keeps its generation. If the GUSS
    /// has changed, other nodes are told to doubt all their cached keys.
    pub(in crate::store) async fn put_remote(
        &self,
        impi: &Impi,
        guss: Option<Guss>,
        change: GussChange,
    ) -> Result<RemoteProfile> {
        let xml = match &guss {
            Some(guss) => checked_xml(guss)?,
            None => String::new(),
        };
        let new_generation: i64 = rand::random();
        let has_changed = change == GussChange::Changed;
        let mut call = scripts::PUT_REMOTE.key(keys::remote_profile(impi));
        call.arg(new_generation).arg(xml).arg(has_changed);
        let generation = self.run_script(&call).await?;
        Ok(RemoteProfile { generation, guss })
    }

    /// Deletes a profile, which ends the subscriber's keys.
    pub(in crate::store) async fn forget_remote(&self, impi: &Impi) -> Result<()> {
        let mut call = scripts::END.key(keys::remote_profile(impi));
        call.arg(ANY_KEY);
        self.run_script(&call).await
    }
}
