//! `simgate::naf`, as released.

use std::{
    error::Error as StdError,
    fmt::{Debug, Display},
    net::IpAddr,
    path::Path,
    pin::Pin,
    time::Duration,
};

use bytes::Bytes;
use http::{Request, Response};
use hyper::body::Body as HttpBody;
use simgate::{
    naf::{Body, BodyError, Connection, Naf, NafLayer, NafService, StartError, Subscriber},
    proto::{
        UnixTime,
        guss::ServiceId,
        identity::{Btid, Fqdn, Impi, PublicId},
        kdf::KeyType,
    },
};
use tower_layer::Layer;
use tower_service::Service;

use crate::assertions::{AutoTraits, any, implements, is_sendable_future};

type BoxError = Box<dyn StdError + Send + Sync>;

fn connection() {
    implements!(Connection: AutoTraits + Debug + Clone + Copy + Default);
    let _: fn(Connection) -> Option<IpAddr> = |it| it.client;
    let _: fn(Connection) -> Option<[u8; 2]> = |it| it.suite;
}

fn naf() {
    implements!(Naf: Send + Sync + Unpin + Clone + Debug);
    let _: fn(&Naf, Fqdn) -> NafLayer = Naf::layer;
    is_sendable_future::<Result<Naf, StartError>>(Naf::start(any::<&Path>()));
    is_sendable_future(Naf::start(any::<String>()));
}

fn naf_layer() {
    implements!(NafLayer: Send + Sync + Unpin + Debug + Clone);
    let _: fn(NafLayer, u32) -> NafLayer = NafLayer::service;
    let _: fn(NafLayer, ServiceId) -> NafLayer = NafLayer::service;
    let _: fn(NafLayer, u32) -> NafLayer = NafLayer::require_flag;
    let _: fn(NafLayer, &[KeyType]) -> NafLayer = NafLayer::keys;
    let _: fn(NafLayer) -> NafLayer = NafLayer::allow_2g;
    let _: fn(NafLayer, usize) -> NafLayer = NafLayer::auth_int;
    let _: fn(NafLayer, Duration) -> NafLayer = NafLayer::max_age;
    implements!(NafLayer: Layer<(), Service = NafService<()>>);
}

fn naf_service<S: Send + Sync + Unpin + Debug + Clone>() {
    fn has_the_traits_of_its_inner_service<T: Send + Sync + Unpin + Debug + Clone>() {}
    has_the_traits_of_its_inner_service::<NafService<S>>();
}

/// These are all the bounds that the release asks of the inner service and of the bodies.
fn naf_service_is_a_service<S, In, Out>(
    mut service: NafService<S>,
    request: Request<In>,
) -> Pin<Box<dyn Future<Output = Result<Response<Body>, S::Error>> + Send>>
where
    S: Service<Request<Body>, Response = Response<Out>, Future: Send> + Clone + Send + 'static,
    In: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    Out: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    service.call(request)
}

fn start_error() {
    implements!(StartError: AutoTraits + Debug + StdError + Display);
}

fn subscriber() {
    implements!(Subscriber: AutoTraits + Debug + Clone);
    let _: fn(&Subscriber) -> KeyType = Subscriber::key_type;
    let _: fn(&Subscriber) -> Option<&Impi> = Subscriber::impi;
    let _: fn(&Subscriber) -> &Btid = Subscriber::btid;
    let _: fn(&Subscriber) -> &[PublicId] = Subscriber::identities;
    let _: fn(&Subscriber) -> &[u32] = Subscriber::flags;
    let _: fn(&Subscriber) -> Option<UnixTime> = Subscriber::bootstrapped;
    let _: fn(&Subscriber) -> UnixTime = Subscriber::expires;
}

fn body() {
    implements!(Body: Send + Unpin + HttpBody<Data = Bytes, Error = BodyError> + Debug);
}

fn body_error() {
    implements!(BodyError: Send + Sync + Unpin + Debug + StdError + Display);
    let _: fn(usize) -> BodyError = BodyError::TooLarge;
    let _: BodyError = BodyError::Stalled;
    let _: BodyError = BodyError::Overloaded;
    let _: fn(BoxError) -> BodyError = BodyError::Broken;
}
