//! An axum server that greets each SIM by name.
//!
//! It runs the BSF of a simgate configuration in the same process:
//!
//! `cargo run --example axum_server -- simgate.toml app.example.org 127.0.0.1:3000`

use std::{env, error::Error};

use axum::{Extension, Router, routing::get};
use simgate::naf::{Naf, Subscriber};
use tokio::net::TcpListener;

/// The service whose settings, in each subscriber's GUSS, hold the identities that we greet.
const SERVICE: u32 = 2;

/// Only requests that have signed in get here, and the layer has added who they are from.
async fn hello(Extension(subscriber): Extension<Subscriber>) -> String {
    match subscriber.identities().first() {
        Some(identity) => format!("Hello, {identity}\n"),
        None => "Hello\n".into(),
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [config, host, address] = &arguments[..] else {
        return Err("usage: axum_server CONFIG HOST ADDRESS".into());
    };

    let naf = Naf::start(config).await?;
    // Keys are derived for `host`, so it must be the name by which handsets reach this server.
    let sign_in = naf.layer(host.parse()?).service(SERVICE);
    let app = Router::new().route("/", get(hello)).layer(sign_in);

    let listener = TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);
    axum::serve(listener, app).await?;
    Ok(())
}
