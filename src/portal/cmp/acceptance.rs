//! Checks what an outside CA has issued, before the portal accepts it.
//!
//! A CA may change what it was asked for, but not into more than the subscriber is allowed.

use std::{slice, time::Duration};

use anyhow::{Context, Result, ensure};
use openssl::{
    nid::Nid,
    x509::{X509, X509ExtendedKeyUsage, X509KeyUsage},
};
use simgate_net::pki;

use crate::{
    portal::{template::CertificateTemplate, usage},
    store::Usage,
};

/// How much longer than asked a certificate may last.
const LIFETIME_TOLERANCE: Duration = Duration::from_secs(86_400);

/// What a CA may add to the subject, since these name no subscriber.
const HARMLESS_ATTRIBUTES: [Nid; 3] = [
    Nid::COUNTRYNAME,
    Nid::ORGANIZATIONNAME,
    Nid::ORGANIZATIONALUNITNAME,
];

/// Compares `issued` with the `template` that was sent to `ca` for these `names` and this `usage`.
pub(super) fn check(
    issued: &X509,
    ca: &X509,
    template: &CertificateTemplate,
    names: &[String],
    usage: Usage,
) -> Result<()> {
    let anchors = pki::anchors(slice::from_ref(ca))?.build();
    pki::verify(&anchors, issued, &[])
        .context("what it issued is not valid under portal.cmp.ca")?;
    ensure!(
        issued.public_key()?.public_eq(&template.key),
        "it certified another key"
    );
    ensure!(
        has_only_our_subject(issued, template)? && has_only_alternatives_among(issued, names)?,
        "it certified other names"
    );
    let latest_end = template.validity.not_after.plus(LIFETIME_TOLERANCE);
    ensure!(
        pki::time(issued.not_after())? <= latest_end,
        "it granted over a day more than portal.lifetime"
    );
    ensure!(
        has_only_uses_of(issued, usage) && !pki::is_authority(issued)?,
        "it granted uses that were not asked for"
    );
    Ok(())
}

fn has_only_our_subject(issued: &X509, template: &CertificateTemplate) -> Result<bool> {
    let ours = pki::name::values(&template.subject)?;
    Ok(issued.subject_name().entries().all(|entry| {
        let is_harmless = HARMLESS_ATTRIBUTES.contains(&entry.object().nid());
        let value = entry.data().to_string();
        is_harmless || value.is_ok_and(|value| ours.contains(&value))
    }))
}

fn has_only_alternatives_among(issued: &X509, names: &[String]) -> Result<bool> {
    let alternatives = pki::name::alternatives_of(issued)?;
    Ok(alternatives.iter().all(|name| names.contains(name)))
}

fn has_only_uses_of(issued: &X509, usage: Usage) -> bool {
    let mut allowed = X509KeyUsage::empty();
    if usage::includes_authentication(usage) {
        allowed |= X509KeyUsage::DIGITAL_SIGNATURE | X509KeyUsage::KEY_ENCIPHERMENT;
    }
    if usage::includes_non_repudiation(usage) {
        allowed |= X509KeyUsage::NON_REPUDIATION;
    }
    let granted = issued.key_usage();
    let is_key_usage_allowed = granted.is_some_and(|granted| allowed.contains(granted));

    let are_purposes_allowed = match issued.extended_key_usage() {
        Some(purposes) => purposes == X509ExtendedKeyUsage::SSL_CLIENT,
        // With no extended key usage at all, a certificate that can sign is good for a server too.
        None => !usage::includes_authentication(usage),
    };
    is_key_usage_allowed && are_purposes_allowed
}
