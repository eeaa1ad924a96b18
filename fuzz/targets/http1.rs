//! The short path through HTTP/1.1: whatever it takes, hyper reads as the same message with the same end.
#![no_main]

use std::cell::RefCell;

use futures_executor::block_on;
use http_body_util::{BodyExt, Empty};
use hyper::{
    Request, Response,
    body::{Bytes, Incoming},
    client, server,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use simgate::fuzzing::{short_request, short_response};
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};

async fn hypers_requests(bytes: &[u8]) -> Vec<Request<Bytes>> {
    let seen = RefCell::new(Vec::new());
    let service = service_fn(|request: Request<Incoming>| async {
        let (head, body) = request.into_parts();
        let body = body.collect().await?.to_bytes();
        seen.borrow_mut().push(Request::from_parts(head, body));
        Ok::<_, hyper::Error>(Response::new(Empty::<Bytes>::new()))
    });
    let mut builder = server::conn::http1::Builder::new();
    builder.half_close(true).header_read_timeout(None);
    builder
        .serve_connection(TokioIo::new(io::join(bytes, io::sink())), service)
        .await
        .unwrap();
    seen.into_inner()
}

async fn hypers_response(bytes: &[u8]) -> Response<Bytes> {
    let (near, mut far) = io::duplex(bytes.len() + 64);
    let (mut sender, connection) = client::conn::http1::handshake(TokioIo::new(near))
        .await
        .unwrap();
    let ask = async move {
        let reply = sender.send_request(Request::new(Empty::<Bytes>::new()));
        far.read_u8().await.unwrap();
        far.write_all(bytes).await.unwrap();
        far.shutdown().await.unwrap();
        let (head, body) = reply.await.unwrap().into_parts();
        Response::from_parts(head, body.collect().await.unwrap().to_bytes())
    };
    tokio::join!(ask, connection).0
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut unread = Bytes::copy_from_slice(bytes);
    if let Some(ours) = short_response(&unread) {
        let theirs = block_on(hypers_response(bytes));
        assert_eq!(
            (ours.status(), ours.headers()),
            (theirs.status(), theirs.headers())
        );
        assert_eq!(ours.body().as_ref(), Some(theirs.body()));
    }
    let Some(ours) = short_request(&mut unread) else {
        return assert_eq!(unread, bytes);
    };
    let taken = &bytes[..bytes.len() - unread.len()];
    let all = block_on(hypers_requests(
        &[taken, b"GET /next HTTP/1.1\r\n\r\n"].concat(),
    ));
    let theirs = &all[0];
    assert_eq!((ours.method(), ours.uri()), (theirs.method(), theirs.uri()));
    assert_eq!(
        (ours.headers(), ours.body().as_ref()),
        (theirs.headers(), Some(theirs.body()))
    );
    match &all[1..] {
        [] => {
            let values = ours.headers().get_all("connection").iter();
            let mut items = values.flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
            assert!(items.any(|item| item.trim_ascii().eq_ignore_ascii_case(b"close")));
        }
        [next] => assert_eq!(
            (next.method().as_str(), next.uri().path()),
            ("GET", "/next")
        ),
        more => panic!("hyper found {} more requests", more.len()),
    }
});
