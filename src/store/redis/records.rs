//! Challenges, bootstraps, TMPIs, other HSSs' settings and counters, as Redis holds them.

use std::{sync::LazyLock, time::Duration};

use anyhow::{Context, Result};
use redis::{Script, cmd};
use simgate_proto::{
    UnixTime,
    guss::Guss,
    identity::{Btid, Impi},
    kdf::Ks,
};
use zeroize::Zeroizing;

use super::{Redis, SEALED, new_epoch_name};
use crate::{
    source::keys::Scheme,
    store::{RemoteProfile, StoredBootstrap, readable_xml, state::KEYS_PER_SUBSCRIBER},
};
use simgate_common::{clock, table::Rate};

macro_rules! script {
    ($name:ident, $($part:expr),+) => {
        static $name: LazyLock<Script> = LazyLock::new(|| Script::new(concat!($($part),+)));
    };
}

// A challenge is filed under its epoch, so that one which a rollback brings back is never found.
script!(
    PUT_ONCE,
    include_str!("epoch.lua"),
    include_str!("once.lua")
);
script!(
    TAKE_ONCE,
    include_str!("epoch.lua"),
    "return redis.call('GETDEL', 'simgate:once:' .. epoch .. ARGV[2])"
);
script!(RATE, include_str!("rate.lua"));
script!(
    TALLY,
    "local n = redis.call('INCR', KEYS[1]) if n == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end return n"
);
script!(
    ADD,
    include_str!("ended.lua"),
    include_str!("bootstrap.lua")
);
script!(
    END,
    include_str!("ended.lua"),
    "announce(ARGV[1]) return redis.call('DEL', KEYS[1])"
);
script!(
    PUT_REMOTE,
    include_str!("ended.lua"),
    "redis.call('HSETNX', KEYS[1], 'generation', ARGV[1]) redis.call('HSET', KEYS[1], 'guss', ARGV[2])
     if redis.call('TTL', KEYS[1]) < 600 then redis.call('EXPIRE', KEYS[1], 600) end
     if ARGV[3] == '1' then announce('*') end
     return redis.call('HGET', KEYS[1], 'generation')"
);
script!(
    SWAP,
    "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('SET', KEYS[1], ARGV[2], 'KEEPTTL') end"
);

/// The IMPI, generation, scheme, salt, creation and expiry. Ks precedes them.
type Fields = (String, i64, u32, String, i64, i64);

fn key_of(btid: &str) -> String {
    format!("{SEALED}key:{btid}")
}

impl Redis {
    /// Keeps a secret that [`Self::take_once`] gives out at most once, and no more than `share` for one owner.
    pub(crate) async fn put_once(
        &self,
        name: &str,
        secret: &[u8],
        lifetime: Duration,
        owner: &Impi,
        share: usize,
    ) -> Result<()> {
        self.require_room()?;
        let sealed = self.sealer.seal(&[b"once", name.as_bytes()], secret)?;
        let mut call = PUT_ONCE.arg(new_epoch_name());
        call.arg(name)
            .arg(sealed)
            .arg(lifetime.as_millis() as u64)
            .arg(owner.as_str())
            .arg(share);
        self.run(&mut call).await
    }

    pub(crate) async fn take_once(&self, name: &str) -> Result<Option<Zeroizing<Vec<u8>>>> {
        let sealed: Option<Vec<u8>> = self.run(TAKE_ONCE.arg(new_epoch_name()).arg(name)).await?;
        Ok(sealed.and_then(|sealed| self.sealer.open(&[b"once", name.as_bytes()], &sealed).ok()))
    }

    /// Takes `units` from an allowance, and gives the time to wait if there are none.
    pub(in crate::store) async fn spend(
        &self,
        key: &[u8],
        rate: &Rate,
        units: i32,
    ) -> Result<Duration> {
        let interval = rate.interval.as_millis().max(1) as u64;
        self.run(
            RATE.key(key)
                .arg(interval)
                .arg(interval * u64::from(rate.burst))
                .arg(units),
        )
        .await
        .map(Duration::from_millis)
    }

    pub(in crate::store) async fn tally(&self, key: &[u8], window: Duration) -> Result<u32> {
        self.run(TALLY.key(key).arg(window.as_millis() as u64))
            .await
    }

    pub(in crate::store) async fn has(&self, key: &[u8]) -> Result<bool> {
        self.query(cmd("EXISTS").arg(key)).await
    }

    pub(in crate::store) async fn clear(&self, key: &[u8]) -> Result<()> {
        self.query(cmd("DEL").arg(key)).await
    }

    pub(in crate::store) async fn add(
        &self,
        new: &StoredBootstrap,
        tmpi: Option<&Impi>,
    ) -> Result<()> {
        let (btid, impi) = (new.btid.as_str(), new.impi.as_str());
        let fields: Fields = (
            impi.into(),
            new.generation,
            new.scheme as u32,
            hex::encode(&new.salt),
            new.created.seconds(),
            new.expires.seconds(),
        );
        let record = Zeroizing::new([new.ks.expose(), &serde_json::to_vec(&fields)?[..]].concat());
        let mut call = ADD.arg(btid);
        call.arg(impi)
            .arg(self.sealer.seal(&[key_of(btid).as_bytes()], &record)?)
            .arg(new.expires.since(clock::now()).as_secs() + 1);
        let ended: Vec<String> = self
            .run(
                call.arg(KEYS_PER_SUBSCRIBER)
                    .arg(tmpi.map_or("", Impi::as_str)),
            )
            .await?;
        ended
            .iter()
            .flat_map(|btid| btid.parse())
            .for_each(|btid| self.endings.one(&btid));
        Ok(())
    }

    pub(in crate::store) async fn bootstrap(&self, btid: &Btid) -> Result<Option<StoredBootstrap>> {
        let key = key_of(btid.as_str());
        let sealed: Option<Vec<u8>> = self.query(cmd("GET").arg(&key)).await?;
        // One from before a rotation of the master key costs its handset a bootstrap.
        let Some(record) =
            sealed.and_then(|sealed| self.sealer.open(&[key.as_bytes()], &sealed).ok())
        else {
            return Ok(None);
        };
        let (ks, fields) = record
            .split_first_chunk()
            .context("a stored bootstrap is cut short")?;
        let (impi, generation, scheme, salt, created, expires): Fields =
            serde_json::from_slice(fields)?;
        let [created, expires] = [created, expires].map(UnixTime::from_seconds);
        let scheme =
            Scheme::numbered(scheme).context("a stored bootstrap is of an unknown kind")?;
        let found = StoredBootstrap {
            btid: btid.clone(),
            impi: impi.parse()?,
            generation,
            scheme,
            salt: hex::decode(salt)?,
            ks: Ks::new(*ks),
            created,
            expires,
        };
        Ok((expires > clock::now()).then_some(found))
    }

    pub(in crate::store) async fn newest(
        &self,
        impi: Option<&Impi>,
        limit: usize,
    ) -> Result<Vec<StoredBootstrap>> {
        let list = format!("simgate:keys:{}", impi.map_or("", Impi::as_str));
        let (btids, mut found): (Vec<String>, _) = (
            self.query(cmd("LRANGE").arg(list).arg(0).arg(limit - 1))
                .await?,
            Vec::new(),
        );
        for btid in btids {
            found.extend(self.bootstrap(&btid.parse()?).await?);
        }
        Ok(found)
    }

    pub(in crate::store) async fn end(&self, btid: &Btid) -> Result<bool> {
        self.run(END.key(key_of(btid.as_str())).arg(btid.as_str()))
            .await
            .inspect(|_| self.endings.one(btid))
    }

    pub(in crate::store) async fn behind_tmpi(&self, tmpi: &Impi) -> Result<Option<Impi>> {
        let impi: Option<String> = self
            .query(cmd("GET").arg(format!("simgate:tmpi:{tmpi}")))
            .await?;
        Ok(impi.map(|impi| impi.parse()).transpose()?)
    }

    pub(in crate::store) async fn remote(&self, impi: &Impi) -> Result<Option<RemoteProfile>> {
        let (generation, guss): (Option<i64>, Option<String>) = self
            .query(
                cmd("HMGET")
                    .arg(format!("simgate:remote:{impi}"))
                    .arg(&["generation", "guss"]),
            )
            .await?;
        let guss = guss
            .filter(|text| !text.is_empty())
            .map(|text| Guss::parse(&text))
            .transpose()?;
        Ok(generation.map(|generation| RemoteProfile { generation, guss }))
    }

    pub(in crate::store) async fn put_remote(
        &self,
        impi: &Impi,
        guss: Option<Guss>,
        has_changed: bool,
    ) -> Result<RemoteProfile> {
        let text = guss
            .as_ref()
            .map(readable_xml)
            .transpose()?
            .unwrap_or_default();
        let generation = self
            .run(
                PUT_REMOTE
                    .key(format!("simgate:remote:{impi}"))
                    .arg(rand::random::<i64>())
                    .arg(text)
                    .arg(has_changed),
            )
            .await?;
        Ok(RemoteProfile { generation, guss })
    }

    pub(in crate::store) async fn forget_remote(&self, impi: &Impi) -> Result<()> {
        self.run(END.key(format!("simgate:remote:{impi}")).arg("*"))
            .await
    }

    async fn each(&self, pattern: &str, visit: impl AsyncFn(&[u8]) -> Result<()>) -> Result<()> {
        let mut cursor = 0;
        loop {
            let (next, keys): (u64, Vec<Vec<u8>>) = self
                .query(
                    cmd("SCAN")
                        .arg(cursor)
                        .arg(&["MATCH", pattern, "COUNT", "1000"]),
                )
                .await?;
            for key in &keys {
                visit(key).await?;
            }
            match next {
                0 => return Ok(()),
                next => cursor = next,
            }
        }
    }

    pub(crate) async fn end_every_key(&self) -> Result<()> {
        self.each(&key_of("*"), async |key| {
            self.query(cmd("DEL").arg(key)).await
        })
        .await
    }

    pub(in crate::store) async fn reseal(&self) -> Result<()> {
        let reseal = async |key: &[u8]| {
            let Some(old): Option<Vec<u8>> = self.query(cmd("GET").arg(key)).await? else {
                return Ok(());
            };
            let Ok(secret) = self.sealer.open(&[key], &old) else {
                return Ok(());
            };
            self.run(
                SWAP.key(key)
                    .arg(old)
                    .arg(self.sealer.seal(&[key], &secret)?),
            )
            .await
        };
        self.each(&format!("{SEALED}*"), reseal).await
    }
}
