//! `subscriber list` and `subscriber show`. Neither ever prints a key.

use anyhow::Result;

use super::{say, write};
use crate::{
    manage::views::{ServiceView, SubscriberView},
    store::StoredSubscriber,
    subscribers::Registry,
};

pub(super) fn list(registry: &Registry, json: bool) -> Result<()> {
    let line = |imsi: &str, msisdn: &str, sqn: &str, impi: &str| {
        say(format!("{imsi:16} {msisdn:16} {sqn:>15} {impi}"))
    };
    let mut separator = "";
    if json {
        write(b"[")?
    } else {
        line("IMSI", "MSISDN", "SQN", "IMPI")?
    }
    registry.subscribers.each(|subscriber| {
        let row = registry.view(&subscriber)?;
        if json {
            write(
                format!(
                    "{}\n{}",
                    std::mem::replace(&mut separator, ","),
                    serde_json::to_string(&row)?
                )
                .as_bytes(),
            )
        } else {
            line(
                &row.imsi,
                row.msisdn.as_deref().unwrap_or("-"),
                &row.sqn.to_string(),
                &row.impi,
            )
        }
    })?;
    if json { say("]") } else { Ok(()) }
}

pub(super) fn show(registry: &Registry, subscriber: &StoredSubscriber, json: bool) -> Result<()> {
    let row = registry.view(subscriber)?;
    if json {
        return say(serde_json::to_string_pretty(&row)?);
    }
    let SubscriberView {
        imsi,
        impi,
        msisdn,
        algorithm,
        amf,
        sqn,
        barred,
        guss,
        services,
    } = row;
    let (msisdn, guss) = (
        msisdn.unwrap_or("-".into()),
        if guss { "stored" } else { "default" },
    );
    say(format!(
        "IMSI       {imsi}\nIMPI       {impi}\nMSISDN     {msisdn}\nAlgorithm  {algorithm}\n\
         AMF        {amf}\nSQN        {sqn}\nGUSS       {guss}"
    ))?;
    if barred {
        say("Barred     yes")?;
    }
    for ServiceView {
        id,
        naf_group,
        identities,
        flags,
    } in services
    {
        let group = naf_group
            .map(|group| format!(" for NAF group {group}"))
            .unwrap_or_default();
        say(format!("Service    {id}{group}, flags {flags:?}"))?;
        identities
            .iter()
            .try_for_each(|identity| say(format!("           {identity}")))?;
    }
    Ok(())
}
