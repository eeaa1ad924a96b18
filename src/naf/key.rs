//! A key with all that the NAF knows of its subscriber, and the packed form in which a million of them wait.

use std::sync::OnceLock;

use simgate_proto::{
    UnixTime,
    guss::{KeyChoice, Uss},
    identity::{Impi, PublicId},
    kdf::KsNaf,
};
use zeroize::Zeroizing;

use crate::source::keys::{KeyAnswer, KeyRequest, Scheme};

/// In packed text these stand for the IMPI and for the usual domain. No identity holds a control character.
const IMPI: u8 = 1;
const DOMAIN: u8 = 2;
const CHOICES: [Option<KeyChoice>; 4] = [
    None,
    Some(KeyChoice::Me),
    Some(KeyChoice::Uicc),
    Some(KeyChoice::MeOrUicc),
];

/// The USS that was asked for.
#[derive(Debug)]
pub(super) struct Settings {
    pub key_choice: Option<KeyChoice>,
    pub flags: Vec<u32>,
    /// One on each line. Most requests only pass them on, so they are parsed on demand.
    pub identities: String,
    parsed: OnceLock<Vec<PublicId>>,
}

impl Settings {
    pub(super) fn parsed(&self) -> &[PublicId] {
        self.parsed
            .get_or_init(|| self.identities.lines().flat_map(str::parse).collect())
    }

    fn of(uss: Uss) -> Self {
        let identities = uss
            .identities
            .iter()
            .flat_map(|identity| [identity.as_str(), "\n"])
            .collect();
        // A choice that this release does not know must not widen what is allowed.
        let key_choice = if CHOICES.contains(&uss.key_choice) {
            uss.key_choice
        } else {
            Some(KeyChoice::Uicc)
        };
        Self {
            key_choice,
            flags: uss.flags,
            identities,
            parsed: uss.identities.into(),
        }
    }
}

#[derive(Debug)]
pub(super) struct Key {
    pub request: KeyRequest,
    pub scheme: Scheme,
    /// Ks_NAF of whichever scheme, or Ks_ext_NAF.
    pub key: Option<KsNaf>,
    pub uicc_key: Option<KsNaf>,
    pub impi: Option<Impi>,
    pub created: Option<UnixTime>,
    pub expires: UnixTime,
    pub settings: Option<Settings>,
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn expand(packed: &[u8], impi: &str, domain: &str) -> Option<String> {
    let mut text = Vec::with_capacity(packed.len() + 4 * domain.len() + impi.len());
    for piece in packed.split_inclusive(|byte| matches!(*byte, IMPI | DOMAIN)) {
        let (plain, long) = match piece.split_last() {
            Some((&IMPI, plain)) => (plain, impi),
            Some((&DOMAIN, plain)) => (plain, domain),
            _ => (piece, ""),
        };
        text.extend_from_slice(plain);
        text.extend_from_slice(long.as_bytes());
    }
    String::from_utf8(text).ok()
}

impl Key {
    pub(super) fn new(request: KeyRequest, answer: KeyAnswer) -> Self {
        let KeyAnswer {
            scheme,
            key,
            uicc_key,
            impi,
            created,
            expires,
            uss,
        } = answer;
        let settings = uss
            .into_iter()
            .find(|uss| Some(&uss.id) == request.service.as_ref())
            .map(Settings::of);
        Self {
            request,
            scheme,
            key,
            uicc_key,
            impi,
            created,
            expires,
            settings,
        }
    }

    /// Appends all but the request. `domain` is the one that most identities end in.
    pub(super) fn pack(&self, domain: &str, out: &mut Zeroizing<Vec<u8>>) {
        let parts = [
            self.key.is_some(),
            self.uicc_key.is_some(),
            self.created.is_some(),
            self.settings.is_some(),
        ];
        let choice = CHOICES.iter().position(|choice| {
            *choice
                == self
                    .settings
                    .as_ref()
                    .and_then(|settings| settings.key_choice)
        });
        out.push(parts.iter().fold(
            choice.unwrap_or(0) as u8 | (self.scheme as u8) << 2,
            |bits, is_there| bits << 1 | u8::from(*is_there),
        ));
        [&self.key, &self.uicc_key]
            .into_iter()
            .flatten()
            .for_each(|key| out.extend_from_slice(key.expose()));
        [Some(self.expires), self.created]
            .into_iter()
            .flatten()
            .for_each(|time| out.extend(time.seconds().to_le_bytes()));
        let shorten = |text: &str, long: &str, mark: u8| {
            if long.is_empty() {
                text.into()
            } else {
                text.replace(long, char::from(mark).encode_utf8(&mut [0]))
            }
        };
        let impi = self.impi.as_ref().map_or("", Impi::as_str);
        out.extend(shorten(impi, domain, DOMAIN).bytes().chain([0]));
        if let Some(Settings {
            flags, identities, ..
        }) = &self.settings
        {
            out.extend(
                shorten(&shorten(identities, impi, IMPI), domain, DOMAIN)
                    .bytes()
                    .chain([0]),
            );
            out.extend(flags.iter().flat_map(|flag| flag.to_le_bytes()));
        }
    }

    pub(super) fn unpack(request: &KeyRequest, mut bytes: &[u8], domain: &str) -> Option<Self> {
        let [bits] = take(&mut bytes)?;
        let [has_key, has_uicc_key, has_created, has_settings] =
            [8, 4, 2, 1].map(|bit| bits & bit != 0);
        let [key, uicc_key] = [has_key, has_uicc_key]
            .map(|is_there| is_there.then(|| take(&mut bytes)).flatten().map(KsNaf::new));
        let [expires, created] = [true, has_created].map(|is_there| {
            is_there
                .then(|| take(&mut bytes))
                .flatten()
                .map(i64::from_le_bytes)
                .map(UnixTime::from_seconds)
        });
        let mut rest = bytes.splitn(3, |byte| *byte == 0);
        let impi = expand(rest.next()?, "", domain)?;
        let settings = match has_settings {
            true => Some(Settings {
                key_choice: CHOICES[usize::from(bits >> 4 & 3)],
                identities: expand(rest.next()?, &impi, domain)?,
                flags: rest
                    .next()?
                    .as_chunks()
                    .0
                    .iter()
                    .copied()
                    .map(u32::from_le_bytes)
                    .collect(),
                parsed: OnceLock::new(),
            }),
            false => None,
        };
        let (scheme, impi) = (
            Scheme::numbered((bits >> 6).into())?,
            if impi.is_empty() {
                None
            } else {
                Some(impi.parse().ok()?)
            },
        );
        Some(Self {
            request: request.clone(),
            scheme,
            key,
            uicc_key,
            impi,
            created,
            expires: expires?,
            settings,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};
    use simgate_proto::identity::{NafId, UaProtocol};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn a_key_comes_out_as_it_went_in(
            has in any::<[bool; 5]>(), kinds in [0..4usize, 0..4], secret in any::<[u8; 32]>(), flags in prop::collection::vec(any::<u32>(), 0..3),
            impi in "[aé]@[ab]{1,2}", identities in prop::collection::vec("(sip:)?[aé]{1,2}@[ab]{1,3}", 0..4), domain in "[ab]{0,2}",
        ) {
            let naf = NafId { fqdn: "a".parse().unwrap(), protocol: UaProtocol::PORTAL };
            let request = KeyRequest { btid: "a@b".parse().unwrap(), naf, service: Some(2.into()), wants_uicc_key: false };
            let mut uss = Uss::new(2.into(), identities.iter().map(|identity| identity.parse().unwrap()).collect());
            (uss.flags, uss.key_choice) = (flags, CHOICES[kinds[0]]);
            let key = Key::new(request.clone(), KeyAnswer {
                scheme: Scheme::numbered(kinds[1] as u32).unwrap(), key: has[0].then(|| KsNaf::new(secret)), uicc_key: has[1].then(|| KsNaf::new([0; 32])),
                impi: has[2].then(|| impi.parse().unwrap()), created: has[3].then(|| UnixTime::from_seconds(-5)), expires: UnixTime::from_seconds(1 << 33),
                uss: has[4].then_some(uss).into_iter().collect(),
            });
            let mut packed = Zeroizing::default();
            key.pack(&domain, &mut packed);
            let back = Key::unpack(&request, &packed, &domain).unwrap();
            back.settings.iter().for_each(|settings| _ = settings.parsed());
            prop_assert_eq!((format!("{back:?}"), &back.key, &back.uicc_key), (format!("{key:?}"), &key.key, &key.uicc_key));
        }
    }
}
