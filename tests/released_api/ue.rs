//! `simgate::ue`, as released.

use std::{
    error::Error as StdError,
    fmt::{Debug, Display},
    net::IpAddr,
    path::PathBuf,
    time::Duration,
};

use bytes::Bytes;
use http::{Request, Response, Uri};
use simgate::{
    proto::{
        UnixTime,
        aka::Algorithm,
        identity::{Btid, Impi, NafId},
        kdf::{KeyType, KsNaf},
    },
    ue::{Bootstrap, Card, Client, Error, ErrorKind, UiccOptions},
};

use crate::assertions::{AutoTraits, any, implements, is_sendable_future};

fn bootstrap() {
    implements!(Bootstrap: AutoTraits + Debug + Clone);
    let _: fn(&Bootstrap) -> &Btid = Bootstrap::btid;
    let _: fn(&Bootstrap) -> UnixTime = Bootstrap::expires;
}

fn card() {
    implements!(Card: Send + Sync + Unpin + Debug);
    let _: fn(Impi, Algorithm) -> Result<Card, Error> = Card::new;
    let _: fn(PathBuf) -> Result<Card, Error> = Card::open;
    let _: Result<Card, Error> = Card::open(any::<&str>());
    let _: fn(PathBuf, &UiccOptions) -> Result<Card, Error> = Card::modem;
    let _: Result<Card, Error> = Card::modem(any::<&str>(), any());
    #[cfg(feature = "pcsc")]
    let _: fn(&str, &UiccOptions) -> Result<Card, Error> = Card::reader;
    let _: fn(&Card) -> &Impi = Card::impi;
}

fn error() {
    implements!(Error: AutoTraits + Debug + StdError + Display);
    let _: fn(&Error) -> ErrorKind = Error::kind;
}

fn error_kind() {
    implements!(ErrorKind: AutoTraits + Debug + Clone + Copy + PartialEq + Eq);
    let _: ErrorKind = ErrorKind::Input;
    let _: ErrorKind = ErrorKind::Connection;
    let _: ErrorKind = ErrorKind::Protocol;
    let _: ErrorKind = ErrorKind::Unproven;
    let _: ErrorKind = ErrorKind::Card;
    let _: ErrorKind = ErrorKind::Refused;
}

fn uicc_options() {
    implements!(UiccOptions: AutoTraits + Default);
    let _: fn(UiccOptions) -> bool = |it| it.isim;
    let _: fn(UiccOptions) -> bool = |it| it.gba_u;
    let _: fn(UiccOptions) -> Option<String> = |it| it.pin;
    let _: fn(UiccOptions) -> Option<PathBuf> = |it| it.state_file;
}

fn client() {
    implements!(Client: Send + Sync + Unpin + Debug);
    is_sendable_future::<Result<Response<Bytes>, Error>>(Client::request(
        any::<&mut Client>(),
        any::<Request<Bytes>>(),
    ));
    is_sendable_future(Client::request(any(), any::<Request<String>>()));
    is_sendable_future::<Result<Bootstrap, Error>>(Client::current(any::<&mut Client>()));
    is_sendable_future::<Result<(Bootstrap, KsNaf), Error>>(Client::key(
        any::<&mut Client>(),
        any::<&NafId>(),
    ));
    is_sendable_future::<Result<Bootstrap, Error>>(Client::bootstrap(any::<&mut Client>()));
    let _: fn(Card) -> Client = Client::new;
    let _: fn(Client, KeyType) -> Client = Client::key_type;
    let _: fn(Client) -> Client = Client::offer_psk;
    let _: fn(Client, Uri) -> Client = Client::bsf;
    let _: fn(Client, &str, u16, IpAddr) -> Client = Client::resolve;
    let _: fn(Client, &[u8]) -> Result<Client, Error> = Client::trust;
    let _: fn(Client, Duration) -> Client = Client::timeout;
    let _: fn(Client, usize) -> Client = Client::body_limit;
    let _: fn(Client) -> Client = Client::allow_missing_rspauth;
    let _: fn(Client, Box<dyn Fn(&str) + Send + Sync>) -> Client = Client::trace;
}
