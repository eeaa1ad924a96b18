//! A real USIM or ISIM, spoken to in APDUs (TS 102 221, TS 31.102, TS 31.103).
//!
//! From the top down:
//!
//! | File | Job |
//! |---|---|
//! | `application` | Opens the USIM or ISIM, and runs AKA and GBA_U on it |
//! | `files` | Finds the application, and reads its identity from the card's files |
//! | `pin` | Finds out which PIN the application wants, and presents it |
//! | `channel` | The commands of a UICC, on one logical channel |
//! | `tlv` | The length-prefixed values in commands and answers |
//! | `port`, `modem`, `reader` | The two ways in which an APDU reaches a card |

mod application;
mod channel;
mod files;
#[cfg(fuzzing)]
mod fuzzing;
mod modem;
mod pin;
mod port;
#[cfg(feature = "pcsc")]
pub(crate) mod reader;
mod tlv;

pub(crate) use application::Uicc;
pub use application::UiccOptions;
#[cfg(fuzzing)]
pub use fuzzing::fuzz;
pub(crate) use modem::Modem;
pub(crate) use port::ApduPort;
