//! What `subscriber list` and `subscriber show` print. Neither ever prints a key.
//!
//! A list is printed as the store is read, so it needs no memory for all the subscribers at once.

use anyhow::Result;

use super::output::{say, write};
use crate::{
    manage::views::{ServiceView, SubscriberView},
    subscribers::Registry,
};

/// Stands in the place of a number for a subscriber who has none.
const NO_NUMBER: &str = "-";

pub(super) fn list_as_table(registry: &Registry) -> Result<()> {
    print_row("IMSI", "MSISDN", "SQN", "IMPI")?;
    registry.subscribers.each(|subscriber| {
        let view = registry.view(&subscriber)?;
        let msisdn = view.msisdn.as_deref().unwrap_or(NO_NUMBER);
        print_row(&view.imsi, msisdn, &view.sqn.to_string(), &view.impi)
    })
}

fn print_row(imsi: &str, msisdn: &str, sqn: &str, impi: &str) -> Result<()> {
    say(format!("{imsi:16} {msisdn:16} {sqn:>15} {impi}"))
}

/// Prints one array, with a line for each subscriber.
pub(super) fn list_as_json(registry: &Registry) -> Result<()> {
    write(b"[")?;
    let mut separator = "";
    registry.subscribers.each(|subscriber| {
        let object = serde_json::to_string(&registry.view(&subscriber)?)?;
        write(format!("{separator}\n{object}").as_bytes())?;
        separator = ",";
        Ok(())
    })?;
    say("]")
}

/// Prints one subscriber, with a line for each field.
pub(super) fn show(view: &SubscriberView) -> Result<()> {
    let SubscriberView {
        imsi,
        impi,
        algorithm,
        amf,
        sqn,
        ..
    } = view;
    let msisdn = view.msisdn.as_deref().unwrap_or(NO_NUMBER);
    let guss = if view.guss { "stored" } else { "default" };
    say(format!(
        "IMSI       {imsi}\n\
         IMPI       {impi}\n\
         MSISDN     {msisdn}\n\
         Algorithm  {algorithm}\n\
         AMF        {amf}\n\
         SQN        {sqn}\n\
         GUSS       {guss}"
    ))?;
    if view.barred {
        say("Barred     yes")?;
    }
    view.services.iter().try_for_each(show_service)
}

fn show_service(service: &ServiceView) -> Result<()> {
    let ServiceView { id, flags, .. } = service;
    let group = match &service.naf_group {
        Some(group) => format!(" for NAF group {group}"),
        None => String::new(),
    };
    say(format!("Service    {id}{group}, flags {flags:?}"))?;
    for identity in &service.identities {
        say(format!("           {identity}"))?;
    }
    Ok(())
}
