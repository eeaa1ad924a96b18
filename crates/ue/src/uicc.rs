//! A real USIM or ISIM, spoken to in APDUs (TS 102 221, TS 31.102, TS 31.103).

use anyhow::{Context, Result, bail, ensure};
use simgate_proto::{
    aka::{Autn, Auts, Ck, Ik, Rand},
    identity::{Fqdn, Impi, Imsi, Plmn},
    kdf::{Ks, KsNaf},
};
use zeroize::Zeroizing;

use super::{Bootstrap, Error, ErrorKind, card::Verdict};

/// Carries one command to the card, and its answer back with the status word.
pub(super) trait Slot: Send + Sync {
    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>>;

    /// Whether something else is using the basic channel.
    fn is_shared(&self) -> bool {
        false
    }
}

/// How to use a real card.
#[derive(Default)]
#[non_exhaustive]
pub struct UiccOptions {
    /// Use the ISIM in place of the USIM.
    pub isim: bool,
    /// Run GBA_U in place of GBA_ME. It must match the subscriber's GUSS.
    pub gba_u: bool,
    /// Presented once, and only if the card asks.
    pub pin: Option<String>,
    /// Where to keep the TMPI between runs.
    pub state_file: Option<std::path::PathBuf>,
}

/// A status word other than success.
#[derive(Debug, thiserror::Error)]
#[error("the card answered {0:04x}{hint}", hint = match .0 {
    0x9864 => ", so it has no GBA_U",
    0x6985 => ", so it holds no key",
    0x6983 => ": the PIN is blocked",
    0x6a82 => ": it has no such file",
    _ => "",
})]
struct Status(u16);

const PIN_NEEDED: u16 = 0x6982;
const BAD_MAC: u16 = 0x9862;

fn has_status(error: &anyhow::Error, status: u16) -> bool {
    error
        .downcast_ref()
        .is_some_and(|Status(found)| *found == status)
}

pub(super) struct Uicc {
    slot: Box<dyn Slot>,
    channel: u8,
    isim: bool,
    gba_u: bool,
}

impl std::fmt::Debug for Uicc {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Uicc")
            .field("isim", &self.isim)
            .field("gba_u", &self.gba_u)
            .finish_non_exhaustive()
    }
}

/// Takes a value that follows its one-octet length.
fn value<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = *bytes.split_off_first()?;
    bytes.split_off(..usize::from(length))
}

fn tagged(mut bytes: &[u8], wanted: u8) -> Option<&[u8]> {
    loop {
        let tag = *bytes.split_off_first()?;
        // BER writes a length of 128 or more in two octets.
        bytes = bytes.strip_prefix(&[0x81]).unwrap_or(bytes);
        let content = value(&mut bytes)?;
        if tag == wanted {
            return Some(content);
        }
    }
}

/// The first enabled PIN in an application's description: one of its own, or the universal one (TS 102 221 9.5.2).
fn pin_reference(description: &[u8]) -> Option<u8> {
    let mut template = tagged(tagged(description, 0x62)?, 0xc6)?;
    let enabled = *tagged(template, 0x90)?.first()?;
    let items = std::iter::from_fn(|| {
        Some((
            *template.split_off_first()?,
            *value(&mut template)?.first()?,
        ))
    });
    let references = items
        .filter(|(tag, _)| *tag == 0x83)
        .map(|(_, reference)| reference);
    references
        .zip(0..8)
        .find(|(reference, index)| {
            enabled & 0x80 >> index != 0 && matches!(reference, 1..=8 | 0x11)
        })
        .map(|(reference, _)| reference)
}

fn with_lengths(parts: &[&[u8]]) -> Result<Vec<u8>> {
    let part = |part: &&[u8]| {
        Ok([
            &[u8::try_from(part.len()).context("a name is too long for the card")?],
            *part,
        ]
        .concat())
    };
    Ok(parts.iter().map(part).collect::<Result<Vec<_>>>()?.concat())
}

impl Uicc {
    pub(super) fn open(slot: Box<dyn Slot>, options: &UiccOptions) -> Result<(Self, Impi, Fqdn)> {
        let mut this = Self {
            slot,
            channel: 0,
            isim: options.isim,
            gba_u: options.gba_u,
        };
        // On a channel of our own, what a modem has selected stays selected.
        if let Ok([channel @ 1..=19]) = this.send([0x70, 0, 0], &[1]).as_deref().map(Vec::as_slice)
        {
            this.channel = *channel;
        }
        let would_evict = this.channel == 0 && this.isim && this.slot.is_shared();
        ensure!(
            !would_evict,
            "the modem gives no logical channel, and selecting the ISIM would end its use of the USIM"
        );
        let reference = pin_reference(&this.select_application()?).unwrap_or(1);
        let (impi, bsf) = match this.identity() {
            Err(error) if has_status(&error, PIN_NEEDED) => {
                this.verify(
                    reference,
                    options.pin.as_deref().context("the card needs its PIN")?,
                )?;
                this.identity()?
            }
            identity => identity?,
        };
        Ok((this, impi, bsf))
    }

    /// `tail` is a length, with any data after it.
    fn send(&mut self, [instruction, p1, p2]: [u8; 3], tail: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        // TS 102 221 10.1.1
        let class = if self.channel < 4 {
            self.channel
        } else {
            0x40 | (self.channel - 4)
        };
        let mut command = Zeroizing::new([&[class, instruction, p1, p2], tail].concat());
        let mut data = Zeroizing::new(Vec::new());
        for _ in 0..8 {
            let answer = Zeroizing::new(self.slot.transmit(&command)?);
            let (content, status) = answer
                .split_last_chunk()
                .context("the card's answer has no status")?;
            data.extend(content);
            match *status {
                [0x90, 0] | [0x91, _] => return Ok(data),
                [0x61, length] => *command = vec![class, 0xc0, 0, 0, length],
                // Only a command without data is sent again, so never a PIN.
                [0x6c, length] if command.len() == 5 => command[4] = length,
                status => bail!(Status(u16::from_be_bytes(status))),
            }
        }
        bail!("the card's answer does not end")
    }

    fn put(&mut self, header: [u8; 3], data: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        self.send(header, &Zeroizing::new(with_lengths(&[data])?))
    }

    /// Selects a file, and gives one item of its description.
    fn select(&mut self, file: u16, tag: u8) -> Result<Vec<u8>> {
        let description = self.put([0xa4, 0, 4], &file.to_be_bytes())?;
        Ok(tagged(&description, 0x62)
            .and_then(|items| tagged(items, tag))
            .context("a file's description is malformed")?
            .into())
    }

    fn read(&mut self, file: u16) -> Result<Zeroizing<Vec<u8>>> {
        let size = self.select(file, 0x80)?.iter().fold(0u32, |size, octet| {
            size.saturating_mul(256) | u32::from(*octet)
        });
        self.send([0xb0, 0, 0], &[size.min(255) as u8])
    }

    /// Finds the application's full name in EF_DIR, and gives its description.
    fn select_application(&mut self) -> Result<Zeroizing<Vec<u8>>> {
        let prefix = [0xa0, 0, 0, 0, 0x87, 0x10, if self.isim { 4 } else { 2 }];
        self.put([0xa4, 0, 4], &[0x3f, 0])?;
        let [_, _, _, length, records] = self.select(0x2f00, 0x82)?[..] else {
            bail!("EF_DIR has no records")
        };
        for number in 1..=records {
            let record = self.send([0xb2, number, 4], &[length])?;
            if let Some(name) = tagged(&record, 0x61)
                .and_then(|entry| tagged(entry, 0x4f))
                .filter(|name| name.starts_with(&prefix))
            {
                return self.put([0xa4, 4, 4], name);
            }
        }
        bail!(
            "the card has no {}",
            if self.isim { "ISIM" } else { "USIM" }
        )
    }

    /// Tries once. Three wrong tries block a card.
    fn verify(&mut self, reference: u8, pin: &str) -> Result<()> {
        ensure!(
            (4..=8).contains(&pin.len()) && pin.bytes().all(|b| b.is_ascii_digit()),
            "a PIN is 4 to 8 digits"
        );
        let mut padded = Zeroizing::new([0xff; 8]);
        padded[..pin.len()].copy_from_slice(pin.as_bytes());
        self.put([0x20, 0, reference], &*padded)
            .map(drop)
            .or_else(|error| match error.downcast_ref() {
                Some(Status(status @ 0x63c0..=0x63cf)) => {
                    bail!(
                        "the PIN is wrong; the card allows {} more tries",
                        status & 15
                    )
                }
                _ => Err(error),
            })
    }

    fn identity(&mut self) -> Result<(Impi, Fqdn)> {
        if self.isim {
            let impi: Impi =
                str::from_utf8(tagged(&self.read(0x6f02)?, 0x80).context("EF_IMPI is empty")?)?
                    .parse()?;
            return Ok((impi.clone(), impi.bsf_name()?));
        }
        // Each octet has its digits swapped, and the first digit is a parity mark.
        let swapped: Vec<u8> = value(&mut &self.read(0x6f07)?[..])
            .context("EF_IMSI is empty")?
            .iter()
            .map(|octet| octet.rotate_left(4))
            .collect();
        let imsi: Imsi = hex::encode(swapped)
            .get(1..)
            .unwrap_or_default()
            .trim_end_matches('f')
            .parse()?;
        let plmn = Plmn::of(
            &imsi,
            self.read(0x6fad)?
                .get(3)
                .map_or(2, |digits| usize::from(digits & 15)),
        )?;
        Ok((plmn.impi(&imsi), plmn.bsf_name()))
    }

    /// TS 31.102 7.1.2.1 and 7.1.2.3.
    pub(super) fn authenticate(&mut self, rand: &Rand, autn: &Autn) -> Result<Verdict, Error> {
        let (context, mode) = if self.gba_u {
            (0x84, &[0xdd][..])
        } else {
            (0x81, &[][..])
        };
        let answer = self.put([0x88, 0, context], &[mode, &[16], &rand.0, &[16], &autn.0].concat()).map_err(|error| {
            let cause = "the card refused AUTN: it and the network most likely differ in K or OP/OPc, or else in the use of GBA_U";
            if has_status(&error, BAD_MAC) { Error::new(ErrorKind::Unproven, cause) } else { Error::new(ErrorKind::Card, error) }
        })?;
        let read = || {
            let (tag, mut rest) = answer.split_first()?;
            let first = value(&mut rest)?;
            match tag {
                0xdc => first
                    .try_into()
                    .ok()
                    .map(|auts| Verdict::OutOfStep(Auts(auts))),
                0xdb if self.gba_u => Some(Verdict::Accepted(first.to_vec().into(), None)),
                0xdb => {
                    let (ck, ik) = (
                        Ck::new(value(&mut rest)?.try_into().ok()?),
                        Ik::new(value(&mut rest)?.try_into().ok()?),
                    );
                    Some(Verdict::Accepted(
                        first.to_vec().into(),
                        Some(Ks::from_aka(&ck, &ik)),
                    ))
                }
                _ => None,
            }
        };
        read().ok_or(Error::new(
            ErrorKind::Card,
            "the card's answer to AUTHENTICATE is malformed",
        ))
    }

    /// Completes EF_GBABP after a GBA_U bootstrap (TS 31.102 4.2.79). An ISIM has it under another id.
    pub(super) fn record(&mut self, run: &Bootstrap) -> Result<(), Error> {
        let mut write = || {
            self.select(if self.isim { 0x6fd5 } else { 0x6fd6 }, 0x80)?;
            self.put(
                [0xd6, 0, 0],
                &with_lengths(&[
                    &run.salt,
                    run.btid.as_str().as_bytes(),
                    run.expires.to_string().as_bytes(),
                ])?,
            )
        };
        write()
            .map(drop)
            .map_err(ErrorKind::Card.with("cannot store the B-TID on the card"))
    }

    /// Ks_ext_NAF (TS 31.102 7.1.2.4). An ISIM knows its own IMPI.
    pub(super) fn naf_key(&mut self, naf_id: &[u8], impi: &Impi) -> Result<KsNaf, Error> {
        let mut derive = || {
            let names =
                with_lengths(&[naf_id, impi.as_str().as_bytes()][..if self.isim { 1 } else { 2 }])?;
            let answer = self.put([0x88, 0, 0x84], &[&[0xde], &names[..]].concat())?;
            tagged(&answer, 0xdb)
                .and_then(|key| key.try_into().ok())
                .map(KsNaf::new)
                .context("its answer is malformed")
        };
        derive().map_err(ErrorKind::Card.with("the card derived no key"))
    }
}

impl Drop for Uicc {
    fn drop(&mut self) {
        let channel = std::mem::take(&mut self.channel);
        if channel != 0 {
            let _ = self.send([0x70, 0x80, channel], &[0]);
        }
    }
}

/// Opens a card that answers by `transmit`, and takes it through a bootstrap.
#[cfg(fuzzing)]
pub fn fuzz(
    transmit: impl FnMut(&[u8]) -> Option<Vec<u8>> + Send + Sync + 'static,
    options: &UiccOptions,
) -> Result<Impi> {
    struct Script<F>(F);
    impl<F: FnMut(&[u8]) -> Option<Vec<u8>> + Send + Sync> Slot for Script<F> {
        fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>> {
            self.0(command).context("the card is gone")
        }
    }
    let (mut uicc, impi, _) = Uicc::open(Box::new(Script(transmit)), options)?;
    uicc.authenticate(&Rand([1; 16]), &Autn([2; 16]))?;
    let expires = simgate_proto::UnixTime::from_seconds(0);
    uicc.record(&Bootstrap {
        btid: "YQ==@bsf".parse()?,
        expires,
        salt: vec![1; 16],
        ks: None,
    })?;
    uicc.naf_key(b"naf", &impi)?;
    Ok(impi)
}
