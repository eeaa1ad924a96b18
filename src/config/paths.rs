//! The keys that name files. A relative path starts at the folder of the configuration file.

use std::path::{Path, PathBuf};

use toml::Spanned;

use super::{file::Config, portal::Portal, proxy::Proxy, tls::MutualTls};

impl Config {
    /// The master key's file.
    pub(crate) fn master_key(&self) -> PathBuf {
        let configured = self.master_key.clone();
        configured.unwrap_or_else(|| self.data_dir.join("master.key"))
    }

    /// The admin token's file.
    pub(crate) fn admin_token(&self) -> PathBuf {
        let configured = self.admin.as_ref().and_then(|admin| admin.token.clone());
        configured.unwrap_or_else(|| self.data_dir.join("admin.token"))
    }

    /// Each file that holds a certificate with which this node identifies itself in TLS, once.
    pub(crate) fn own_certificates(&self) -> Vec<&Path> {
        let mut chains: Vec<&Path> = Vec::new();
        for certificate in &self.certificate {
            chains.push(&certificate.chain);
        }
        if let Some(tls) = self.diameter().and_then(|diameter| diameter.tls.as_ref()) {
            chains.push(&tls.chain);
        }
        if let Some(nbsp) = self.nbsp() {
            chains.push(&nbsp.tls.chain);
        }
        if let Some(proxy) = self.proxy() {
            chains.extend(proxy.apps().filter_map(|app| app.upstream_chain.as_deref()));
        }
        chains.sort();
        chains.dedup();
        chains
    }

    /// Puts `folder` before each relative path.
    pub(super) fn resolve_paths(&mut self, folder: &Path) {
        let base = BaseFolder(folder);
        base.resolve(&mut self.data_dir);
        base.resolve_optional(&mut self.master_key);
        base.resolve_optional(&mut self.tls.key_log);
        base.resolve_optional(&mut self.store.ca);
        for certificate in &mut self.certificate {
            base.resolve(&mut certificate.chain);
            base.resolve(&mut certificate.key);
        }
        if let Some(proxy) = &mut self.proxy {
            base.resolve_proxy(proxy.get_mut());
        }
        if let Some(portal) = &mut self.portal {
            base.resolve_portal(portal.get_mut());
        }
        if let Some(diameter) = &mut self.diameter
            && let Some(tls) = &mut diameter.get_mut().tls
        {
            base.resolve_mutual_tls(tls);
        }
        if let Some(nbsp) = &mut self.nbsp {
            base.resolve_mutual_tls(&mut nbsp.get_mut().tls);
        }
        if let Some(admin) = &mut self.admin {
            base.resolve_optional(&mut admin.token);
        }
    }
}

/// The folder at which relative paths start.
struct BaseFolder<'a>(&'a Path);

impl BaseFolder<'_> {
    fn resolve(&self, path: &mut PathBuf) {
        *path = self.0.join(&path);
    }

    fn resolve_optional(&self, path: &mut Option<PathBuf>) {
        if let Some(path) = path {
            self.resolve(path);
        }
    }

    fn resolve_mutual_tls(&self, tls: &mut MutualTls) {
        self.resolve(&mut tls.chain);
        self.resolve(&mut tls.key);
        self.resolve(&mut tls.ca);
    }

    fn resolve_proxy(&self, proxy: &mut Proxy) {
        for app in proxy.app.iter_mut().map(Spanned::get_mut) {
            self.resolve_optional(&mut app.upstream_ca);
            self.resolve_optional(&mut app.upstream_chain);
            self.resolve_optional(&mut app.upstream_key);
        }
        for trust in proxy.trust.iter_mut().map(Spanned::get_mut) {
            self.resolve(&mut trust.ca);
            self.resolve_optional(&mut trust.crl);
        }
    }

    fn resolve_portal(&self, portal: &mut Portal) {
        if let Some(ca) = &mut portal.ca {
            self.resolve(&mut ca.chain);
            self.resolve(&mut ca.key);
        }
        if let Some(cmp) = &mut portal.cmp {
            self.resolve(&mut cmp.ca);
            self.resolve_optional(&mut cmp.secret);
            self.resolve_optional(&mut cmp.chain);
            self.resolve_optional(&mut cmp.key);
            self.resolve_optional(&mut cmp.signer);
            self.resolve_optional(&mut cmp.tls_ca);
        }
        if let Some(key_origin) = &mut portal.key_origin {
            self.resolve(&mut key_origin.anchors);
            self.resolve_optional(&mut key_origin.wim_key);
        }
    }
}
