//! `subscriber list` and `subscriber show`. Neither ever prints a key.

use anyhow::Result;
use serde::Serialize;

use super::{say, write};
use crate::{
    directory::Home,
    store::{State, Subscriber, Subscribers},
};

#[derive(Serialize)]
struct Row {
    imsi: String,
    impi: String,
    msisdn: Option<String>,
    algorithm: &'static str,
    amf: String,
    sqn: u64,
    /// Whether a GUSS is stored, rather than the default one in use.
    guss: bool,
    services: Vec<Service>,
}

#[derive(Serialize)]
struct Service {
    id: String,
    naf_group: Option<String>,
    identities: Vec<String>,
    flags: Vec<u32>,
}

fn row(subscriber: &Subscriber, home: &Home, state: &State) -> Result<Row> {
    let services = home.guss(subscriber).services.into_iter().map(|uss| Service {
        id: uss.id.to_string(),
        naf_group: uss.naf_group,
        identities: uss.identities.iter().map(ToString::to_string).collect(),
        flags: uss.flags,
    });
    Ok(Row {
        imsi: subscriber.imsi.to_string(),
        impi: subscriber.impi.to_string(),
        msisdn: subscriber.msisdn.as_ref().map(ToString::to_string),
        algorithm: subscriber.keys.as_ref().map_or(Ok("none"), |keys| keys.pack().map(|(name, _)| name))?,
        amf: hex::encode(subscriber.amf.0),
        sqn: state.sqn(&subscriber.imsi, subscriber.sqn)?.value(),
        guss: subscriber.guss.is_some(),
        services: services.collect(),
    })
}

pub(super) fn list(subscribers: &Subscribers, home: &Home, state: &State, json: bool) -> Result<()> {
    let line = |imsi: &str, msisdn: &str, sqn: &str, impi: &str| {
        say(format!("{imsi:16} {msisdn:16} {sqn:>15} {impi}"))
    };
    let mut separator = "";
    if json {
        write(b"[")?
    } else {
        line("IMSI", "MSISDN", "SQN", "IMPI")?
    }
    subscribers.each(|subscriber| {
        let row = row(&subscriber, home, state)?;
        if json {
            write(
                format!("{}\n{}", std::mem::replace(&mut separator, ","), serde_json::to_string(&row)?)
                    .as_bytes(),
            )
        } else {
            line(&row.imsi, row.msisdn.as_deref().unwrap_or("-"), &row.sqn.to_string(), &row.impi)
        }
    })?;
    if json { say("]") } else { Ok(()) }
}

pub(super) fn show(subscriber: &Subscriber, home: &Home, state: &State, json: bool) -> Result<()> {
    let row = row(subscriber, home, state)?;
    if json {
        return say(serde_json::to_string_pretty(&row)?);
    }
    let Row { imsi, impi, msisdn, algorithm, amf, sqn, guss, services } = row;
    let (msisdn, guss) = (msisdn.unwrap_or("-".into()), if guss { "stored" } else { "default" });
    say(format!(
        "IMSI       {imsi}\nIMPI       {impi}\nMSISDN     {msisdn}\nAlgorithm  {algorithm}\n\
         AMF        {amf}\nSQN        {sqn}\nGUSS       {guss}"
    ))?;
    for Service { id, naf_group, identities, flags } in services {
        let group = naf_group.map(|group| format!(" for NAF group {group}")).unwrap_or_default();
        say(format!("Service    {id}{group}, flags {flags:?}"))?;
        identities.iter().try_for_each(|identity| say(format!("           {identity}")))?;
    }
    Ok(())
}
