//! Signs a connection in with the browser's token (TS 33.222 Annex D).

use anyhow::{Context, Result, ensure};

use http::{Method, header};

use simgate_proto::identity::UaProtocol;

use super::{
    Plan, Target,
    dial::Extra,
    handset::Handset,
    http1::Http1,
    message::{Call, Reply},
};

pub(super) async fn log_in(plan: &Plan, target: &Target, handset: &Handset) -> Result<Http1> {
    let opened = plan.dialer.open(target, Extra::Bind).await?;
    let (suite, binding) = opened
        .suite
        .zip(opened.binding)
        .context("the token needs TLS")?;
    let key = handset.naf_key(
        plan,
        &target.origin.host.parse()?,
        UaProtocol::browser(suite),
    )?;
    let form = form_urlencoded::Serializer::new(String::new())
        .append_pair("btid", handset.key()?.btid.as_str())
        .append_pair("token", &binding.token(&key).password())
        .finish();
    let call = Call {
        method: &Method::POST,
        authority: &target.authority,
        path: "/.gba/login",
        token: handset.key()?.kind.product_token(),
        headers: &[(
            header::CONTENT_TYPE,
            "application/x-www-form-urlencoded".into(),
        )],
        authorization: None,
        body: form.as_bytes(),
    };
    let (mut connection, mut reply) = (Http1::new(opened.socket), Reply::default());
    connection.send(&call, &mut reply).await?;
    ensure!(
        reply.status == 204,
        "the server answered {} to the token",
        reply.status
    );
    Ok(connection)
}
