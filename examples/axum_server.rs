//! An axum server that greets each SIM by name, with the BSF of a simgate configuration in the same process.
//!
//! `cargo run --example axum_server -- simgate.toml app.example.org 127.0.0.1:3000`

use axum::{Extension, Router, routing::get};
use simgate::naf::{Naf, Subscriber};

async fn hello(Extension(subscriber): Extension<Subscriber>) -> String {
    match subscriber.identities().first() {
        Some(identity) => format!("Hello, {identity}\n"),
        None => "Hello\n".into(),
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [config, host, address] = &arguments[..] else {
        return Err("usage: axum_server CONFIG HOST ADDRESS".into());
    };

    let naf = Naf::start(config).await?;
    let app = Router::new()
        .route("/", get(hello))
        .layer(naf.layer(host.parse()?).service(2));

    let listener = tokio::net::TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
