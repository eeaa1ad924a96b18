//! A bootstrap as Redis holds it, before it is sealed.
//!
//! First come the octets of Ks, and then a JSON array with the fields of [`BootstrapFields`]. The
//! B-TID is in the name of the key.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize, Serializer};
use simgate_proto::{UnixTime, identity::Btid, kdf::Ks};
use zeroize::Zeroizing;

use crate::{source::keys::Scheme, store::state::StoredBootstrap};

/// The elements of the array. serde reads them by position, so their order here is the format.
#[derive(Deserialize)]
struct BootstrapFields {
    impi: String,
    generation: i64,
    scheme: u32,
    salt_hex: String,
    created_seconds: i64,
    expires_seconds: i64,
}

/// A derived implementation would write an object.
impl Serialize for BootstrapFields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let array = (
            &self.impi,
            self.generation,
            self.scheme,
            &self.salt_hex,
            self.created_seconds,
            self.expires_seconds,
        );
        array.serialize(serializer)
    }
}

pub(super) fn pack(bootstrap: &StoredBootstrap) -> Result<Zeroizing<Vec<u8>>> {
    let json = serde_json::to_vec(&BootstrapFields {
        impi: bootstrap.impi.as_str().into(),
        generation: bootstrap.generation,
        scheme: bootstrap.scheme as u32,
        salt_hex: hex::encode(&bootstrap.salt),
        created_seconds: bootstrap.created.seconds(),
        expires_seconds: bootstrap.expires.seconds(),
    })?;
    let packed = [bootstrap.ks.expose(), json.as_slice()].concat();
    Ok(Zeroizing::new(packed))
}

pub(super) fn unpack(btid: &Btid, packed: &[u8]) -> Result<StoredBootstrap> {
    let (ks, json) = packed
        .split_first_chunk()
        .context("a stored bootstrap is cut short")?;
    let fields: BootstrapFields = serde_json::from_slice(json)?;
    let scheme =
        Scheme::numbered(fields.scheme).context("a stored bootstrap is of an unknown kind")?;
    Ok(StoredBootstrap {
        btid: btid.clone(),
        impi: fields.impi.parse()?,
        generation: fields.generation,
        scheme,
        salt: hex::decode(fields.salt_hex)?,
        ks: Ks::new(*ks),
        created: UnixTime::from_seconds(fields.created_seconds),
        expires: UnixTime::from_seconds(fields.expires_seconds),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_released_form_is_read_and_written() {
        let json = br#"["a@ims.example.org",-7,3,"0102",1000,4600]"#;
        let released = [[9; 32].as_slice(), json].concat();
        let btid = "AAAAAAAAAAAAAAAAAAAAAA==@bsf.example.org".parse().unwrap();

        let bootstrap = unpack(&btid, &released).unwrap();
        assert_eq!(bootstrap.impi.as_str(), "a@ims.example.org");
        assert_eq!(bootstrap.generation, -7);
        assert_eq!(bootstrap.scheme, Scheme::GbaU);
        assert_eq!(bootstrap.salt, [1, 2]);
        assert_eq!(bootstrap.created.seconds(), 1000);
        assert_eq!(bootstrap.expires.seconds(), 4600);
        assert_eq!(*pack(&bootstrap).unwrap(), released);
    }
}
