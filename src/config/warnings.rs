//! What `check` and `serve` warn of.

use super::{App, Config, Diameter, Profile, Proxy, Vectors};

impl Config {
    /// What is valid, and yet probably not what the operator wants.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let side_effect = match self.bsf().map(|bsf| bsf.vectors) {
            Some(Vectors::Cx) => Some(
                "a side effect of vectors over Cx: the HSS records our Server-Name as the subscriber's S-CSCF, which can \
                 misroute calls if `server_name` is not the real one. On Open5GS, prefer vectors = \"swx\"",
            ),
            Some(Vectors::Swx) => Some(
                "a side effect of vectors over SWx: the HSS may record this node as the subscriber's AAA server, \
                 which can disturb Wi-Fi calling",
            ),
            _ => None,
        };
        let apps = self
            .proxy()
            .into_iter()
            .flat_map(Proxy::apps)
            .filter_map(App::warning);
        let faults = self.bsf().into_iter().flat_map(|bsf| &bsf.fault);
        let for_labs = [
            (self.tls.profile == Profile::Legacy).then(|| {
                "FOR LABS ONLY: the legacy TLS profile takes TLS 1.0, and suites without encryption".into()
            }),
            self.tls
                .key_log
                .as_ref()
                .map(|path| format!("FOR LABS ONLY: whoever reads {} can decrypt TLS", path.display())),
        ];
        let for_labs = for_labs.into_iter().flatten().chain(faults.map(|fault| {
            format!(
                "FOR LABS ONLY: {} gets the fault {:?}",
                fault.impi, fault.send
            )
        }));
        let unchecked = self
            .proxy()
            .into_iter()
            .flat_map(Proxy::trusted)
            .filter(|trust| trust.crl.is_none());
        let unchecked = unchecked.map(|trust| {
            format!(
                "{} is trusted with no `crl`, so its revocations go unnoticed",
                trust.ca.display()
            )
        });
        let keeps_own = self.hss().is_some()
            || self.portal().is_some()
            || self.proxy().is_some_and(|proxy| {
                proxy
                    .apps()
                    .any(|app| app.assert == super::Assert::Pseudonym)
            });
        let half_shared = (keeps_own && self.store.sessions.is_some() && self.store.database.is_none()).then(|| {
"with store.sessions but no store.database, a second node would have subscribers, SQNs, certificates and pseudonyms of its own".into()
});
        apps.chain(half_shared).chain(for_labs)
            .chain(unchecked).chain(self.admin.iter().filter(|admin| !admin.tls && !admin.listen.ip().is_loopback()).map(|_| "the admin listener has no TLS beyond loopback, so its token and imported keys cross the network in the clear".into()))
            .chain(side_effect.map(String::from))
            .chain(self.diameter().into_iter().flat_map(Diameter::warnings))
            .collect()
    }
}
