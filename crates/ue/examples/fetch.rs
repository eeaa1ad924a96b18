//! Fetches a URL, signing in with a software SIM.
//!
//! ```sh
//! cargo run -p simgate-ue --example fetch -- SIM_FILE URL [BSF_URL CA_FILE]
//! ```
//!
//! With two arguments, the BSF is the one that the SIM's identity names, and the system's
//! authorities are trusted. With four, it is a trial on this machine: both servers are reached on
//! loopback, whatever their names. `simgate demo --stay` starts such servers, and prints a command
//! that has all four values, after `--sim`, `--bsf` and `--cacert`, and at its end.

use std::{
    env,
    error::Error,
    fs,
    io::{self, Write},
    net::Ipv4Addr,
};

use http::{Request, Uri};
use simgate_ue::{Card, Client};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let ([sim_file, url] | [sim_file, url, _, _]) = arguments.as_slice() else {
        return Err("usage: fetch SIM_FILE URL [BSF_URL CA_FILE]".into());
    };
    let url: Uri = url.parse()?;

    let mut client = Client::new(Card::open(sim_file)?);
    if let [_, _, bsf_url, ca_file] = arguments.as_slice() {
        let bsf_url: Uri = bsf_url.parse()?;
        client = on_loopback(client, &url)?;
        client = on_loopback(client, &bsf_url)?;
        client = client.bsf(bsf_url).trust(&fs::read(ca_file)?)?;
    }

    let reply = client.request(Request::get(url).body(Vec::new())?).await?;
    eprintln!("{}", reply.status());
    io::stdout().write_all(reply.body())?;
    Ok(())
}

/// Has the client connect to this machine for the host and port of `url`.
fn on_loopback(client: Client, url: &Uri) -> Result<Client, Box<dyn Error>> {
    let host = url.host().ok_or("a URL needs a host")?;
    let port = url.port_u16().ok_or("in a trial, each URL needs a port")?;
    Ok(client.resolve(host, port, Ipv4Addr::LOCALHOST.into()))
}
