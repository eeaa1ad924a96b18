//! The packed form of a [`BootstrapInfo`], in which a million of them can wait in the cache.
//!
//! It lives only in this process's memory, and takes about 150 octets. The request is left out,
//! since whoever looks a key up has it at hand.
//!
//! | Octets | Content | Present |
//! |---|---|---|
//! | 1 | The scheme (2 bits), the USS's key choice (2 bits), and four `HAS_` bits | Always |
//! | 32 | Ks_NAF or Ks_ext_NAF | With `HAS_KEY` |
//! | 32 | Ks_int_NAF | With `HAS_UICC_KEY` |
//! | 8 | When the key expires | Always |
//! | 8 | When it was created | With `HAS_CREATED` |
//! | Up to a zero | The IMPI, or nothing if it is not known | Always |
//! | Up to a zero | The USS's identities | With `HAS_USS` |
//! | 4 each, to the end | The USS's flags | With `HAS_USS` |
//!
//! Identities mostly repeat the IMPI and the operator's domain, so one octet stands for each of
//! those. No identity holds a control character, so these marks and the zero cannot be mistaken.

use simgate_proto::{UnixTime, guss::KeyChoice, identity::Impi, kdf::KsNaf};
use zeroize::Zeroizing;

use super::info::{BootstrapInfo, RequestedUss};
use crate::source::keys::{KeyRequest, Scheme};

const SCHEME_SHIFT: u8 = 6;
const KEY_CHOICE_SHIFT: u8 = 4;
const KEY_CHOICE_MASK: u8 = 0b11;
const HAS_KEY: u8 = 0b1000;
const HAS_UICC_KEY: u8 = 0b0100;
const HAS_CREATED: u8 = 0b0010;
const HAS_USS: u8 = 0b0001;

/// A key choice is packed as its place in this list.
const KEY_CHOICES: [Option<KeyChoice>; 4] = [
    None,
    Some(KeyChoice::Me),
    Some(KeyChoice::Uicc),
    Some(KeyChoice::MeOrUicc),
];

const END_OF_TEXT: u8 = 0;
const IMPI_MARK: u8 = 1;
const DOMAIN_MARK: u8 = 2;

/// Appends the packed form of `info`. `domain` is the one that most identities end in.
pub(super) fn pack(info: &BootstrapInfo, domain: &str, out: &mut Zeroizing<Vec<u8>>) {
    out.push(first_octet(info));
    if let Some(key) = &info.key {
        out.extend_from_slice(key.expose());
    }
    if let Some(key) = &info.uicc_key {
        out.extend_from_slice(key.expose());
    }
    out.extend(info.expires.seconds().to_le_bytes());
    if let Some(created) = info.created {
        out.extend(created.seconds().to_le_bytes());
    }

    let impi = info.impi.as_ref().map_or("", Impi::as_str);
    out.extend_from_slice(abbreviate(impi, domain, DOMAIN_MARK).as_bytes());
    out.push(END_OF_TEXT);

    if let Some(uss) = &info.uss {
        // The IMPI goes first, since it holds the domain.
        let identities = abbreviate(&uss.identity_lines, impi, IMPI_MARK);
        let identities = abbreviate(&identities, domain, DOMAIN_MARK);
        out.extend_from_slice(identities.as_bytes());
        out.push(END_OF_TEXT);
        for flag in &uss.flags {
            out.extend(flag.to_le_bytes());
        }
    }
}

fn first_octet(info: &BootstrapInfo) -> u8 {
    let mut octet = (info.scheme as u8) << SCHEME_SHIFT;
    if info.key.is_some() {
        octet |= HAS_KEY;
    }
    if info.uicc_key.is_some() {
        octet |= HAS_UICC_KEY;
    }
    if info.created.is_some() {
        octet |= HAS_CREATED;
    }
    if let Some(uss) = &info.uss {
        let place = KEY_CHOICES.iter().position(|it| *it == uss.key_choice);
        octet |= HAS_USS;
        octet |= (place.unwrap_or(0) as u8) << KEY_CHOICE_SHIFT;
    }
    octet
}

/// Puts `mark` in place of each `part` in `text`.
fn abbreviate(text: &str, part: &str, mark: u8) -> String {
    if part.is_empty() {
        return text.into();
    }
    text.replace(part, char::from(mark).encode_utf8(&mut [0]))
}

/// Reads what [`pack`] wrote with the same `domain`.
pub(super) fn unpack(request: &KeyRequest, packed: &[u8], domain: &str) -> Option<BootstrapInfo> {
    let mut reader = PackedReader { rest: packed };
    let [first_octet] = reader.array()?;
    let has = |bit: u8| first_octet & bit != 0;

    let key = if has(HAS_KEY) {
        Some(reader.key()?)
    } else {
        None
    };
    let uicc_key = if has(HAS_UICC_KEY) {
        Some(reader.key()?)
    } else {
        None
    };
    let expires = reader.time()?;
    let created = if has(HAS_CREATED) {
        Some(reader.time()?)
    } else {
        None
    };
    let impi = expand(reader.text()?, "", domain)?;
    let uss = if has(HAS_USS) {
        let place = (first_octet >> KEY_CHOICE_SHIFT) & KEY_CHOICE_MASK;
        let key_choice = KEY_CHOICES[usize::from(place)];
        let identities = expand(reader.text()?, &impi, domain)?;
        Some(RequestedUss::new(key_choice, reader.flags(), identities))
    } else {
        None
    };

    Some(BootstrapInfo {
        request: request.clone(),
        scheme: Scheme::numbered(u32::from(first_octet >> SCHEME_SHIFT))?,
        key,
        uicc_key,
        impi: if impi.is_empty() {
            None
        } else {
            Some(impi.parse().ok()?)
        },
        created,
        expires,
        uss,
    })
}

/// Puts the IMPI and the domain back in place of their marks.
fn expand(abbreviated: &[u8], impi: &str, domain: &str) -> Option<String> {
    let likely_length = abbreviated.len() + 4 * domain.len() + impi.len();
    let mut text = Vec::with_capacity(likely_length);
    for piece in abbreviated.split_inclusive(|octet| matches!(*octet, IMPI_MARK | DOMAIN_MARK)) {
        let (plain, expansion) = match piece.split_last() {
            Some((&IMPI_MARK, plain)) => (plain, impi),
            Some((&DOMAIN_MARK, plain)) => (plain, domain),
            _ => (piece, ""),
        };
        text.extend_from_slice(plain);
        text.extend_from_slice(expansion.as_bytes());
    }
    String::from_utf8(text).ok()
}

/// Takes the fields of the packed form from its front, one by one.
struct PackedReader<'a> {
    rest: &'a [u8],
}

impl<'a> PackedReader<'a> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.rest.split_off(..N)?.try_into().ok()
    }

    fn key(&mut self) -> Option<KsNaf> {
        self.array().map(KsNaf::new)
    }

    fn time(&mut self) -> Option<UnixTime> {
        let seconds = i64::from_le_bytes(self.array()?);
        Some(UnixTime::from_seconds(seconds))
    }

    fn text(&mut self) -> Option<&'a [u8]> {
        let end = self.rest.iter().position(|octet| *octet == END_OF_TEXT)?;
        let text = &self.rest[..end];
        self.rest = &self.rest[end + 1..];
        Some(text)
    }

    /// Reads all that is left.
    fn flags(self) -> Vec<u32> {
        let (flags, _) = self.rest.as_chunks();
        flags.iter().copied().map(u32::from_le_bytes).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::{option, prelude::*, sample::select, test_runner::RngSeed};
    use simgate_proto::{
        guss::Uss,
        identity::{NafId, UaProtocol},
    };

    use super::*;
    use crate::source::keys::KeyAnswer;

    const SERVICE: u32 = 2;

    fn request() -> KeyRequest {
        KeyRequest {
            btid: "a@b".parse().unwrap(),
            naf: NafId {
                fqdn: "a".parse().unwrap(),
                protocol: UaProtocol::PORTAL,
            },
            service: Some(SERVICE.into()),
            wants_uicc_key: false,
        }
    }

    // The alphabets are tiny, so that the identities, the IMPI and the domain often overlap.
    prop_compose! {
        fn any_uss()(
            identities in prop::collection::vec("(sip:)?[aé]{1,2}@[ab]{1,3}", 0..4),
            flags in prop::collection::vec(any::<u32>(), 0..3),
            key_choice in select(&KEY_CHOICES[..]),
        ) -> Uss {
            let identities = identities.iter().map(|text| text.parse().unwrap());
            let mut uss = Uss::new(SERVICE.into(), identities.collect());
            uss.flags = flags;
            uss.key_choice = key_choice;
            uss
        }
    }

    prop_compose! {
        fn any_answer()(
            scheme in 0..4u32,
            key in any::<Option<[u8; 32]>>(),
            uicc_key in option::of(Just([0; 32])),
            impi in option::of("[aé]@[ab]{1,2}"),
            created in option::of(Just(-5)),
            uss in option::of(any_uss()),
        ) -> KeyAnswer {
            KeyAnswer {
                scheme: Scheme::numbered(scheme).unwrap(),
                key: key.map(KsNaf::new),
                uicc_key: uicc_key.map(KsNaf::new),
                impi: impi.map(|impi| impi.parse().unwrap()),
                created: created.map(UnixTime::from_seconds),
                expires: UnixTime::from_seconds(1 << 33),
                uss: Vec::from_iter(uss),
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn a_key_comes_out_as_it_went_in(answer in any_answer(), domain in "[ab]{0,2}") {
            let original = BootstrapInfo::new(request(), answer);
            let mut packed = Zeroizing::default();
            pack(&original, &domain, &mut packed);
            let unpacked = unpack(&request(), &packed, &domain).unwrap();

            // `Debug` shows the identities only once they are parsed, and never shows the keys.
            if let Some(uss) = &unpacked.uss {
                uss.identities();
            }
            prop_assert_eq!(format!("{unpacked:?}"), format!("{original:?}"));
            prop_assert_eq!(&unpacked.key, &original.key);
            prop_assert_eq!(&unpacked.uicc_key, &original.uicc_key);
        }
    }
}
