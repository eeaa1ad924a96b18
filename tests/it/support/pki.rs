//! Requests, authorities and certificates for the portal's tests.

use std::fs;

use openssl::{
    asn1::Asn1Time,
    bn::BigNum,
    ec::{EcGroup, EcKey},
    hash::MessageDigest,
    nid::Nid,
    pkey::{Id, PKey, Private},
    ssl::{SslConnectorBuilder, SslFiletype},
    stack::Stack,
    x509::{CrlStatus, X509, X509Crl, X509Extension, X509Name, X509Req},
};

use super::{BSF, Lab, Login, Message, OTHER, Run, Wire, XCAP, lab::secured};

pub const PORTAL: &str = "pki.example.org";
pub const CA: &[(&str, &str)] = &[
    ("basicConstraints", "critical,CA:TRUE"),
    ("keyUsage", "critical,keyCertSign,cRLSign"),
];

pub fn new_key() -> PKey<Private> {
    PKey::from_ec_key(
        EcKey::generate(&EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).unwrap()).unwrap(),
    )
    .unwrap()
}

fn name(common: &str) -> X509Name {
    let mut name = X509Name::builder().unwrap();
    if !common.is_empty() {
        name.append_entry_by_text("CN", common).unwrap();
    }
    name.build()
}

#[allow(deprecated, reason = "the configuration syntax keeps tests short")]
fn extension((name, value): &(&str, &str)) -> X509Extension {
    X509Extension::new(None, None, name, value).unwrap()
}

pub fn request(key: &PKey<Private>, common: &str, extensions: &[(&str, &str)]) -> String {
    let mut request = X509Req::builder().unwrap();
    let mut list = Stack::new().unwrap();
    extensions
        .iter()
        .for_each(|pair| list.push(extension(pair)).unwrap());
    request.set_subject_name(&name(common)).unwrap();
    request.set_pubkey(key).unwrap();
    request.add_extensions(&list).unwrap();
    request
        .sign(
            key,
            if key.id() == Id::ED25519 {
                MessageDigest::null()
            } else {
                MessageDigest::sha256()
            },
        )
        .unwrap();
    String::from_utf8(request.build().to_pem().unwrap()).unwrap()
}

impl Lab {
    /// With a portal whose USS everyone has, and an application that asserts public identities.
    pub fn with_portal(auth: &str) -> Self {
        let lab = Self::new().with(&format!("portal.host = '{PORTAL}'\nhss.portal_flags = [1]"));
        lab.certificate("server", &[XCAP, OTHER, BSF, PORTAL], false);
        lab.app(&format!("auth = {auth}\nservice = 2\nassert = 'public'"))
    }

    pub fn read_certificate(&self, file: &str) -> X509 {
        X509::from_pem(&fs::read(self.path(file)).unwrap()).unwrap()
    }

    pub fn read_key(&self, file: &str) -> PKey<Private> {
        PKey::private_key_from_pem(&fs::read(self.path(file)).unwrap()).unwrap()
    }

    /// Writes FILE.pem and FILE.key, signed by the pair named `issuer`, which may be itself.
    pub fn issue(&self, file: &str, common: &str, issuer: &str, extensions: &[(&str, &str)]) {
        let key = new_key();
        let mut builder = X509::builder().unwrap();
        self.write(
            &format!("{file}.key"),
            key.private_key_to_pem_pkcs8().unwrap(),
        );
        let above = (issuer != file).then(|| self.read_certificate(&format!("{issuer}.pem")));
        builder.set_version(2).unwrap();
        builder
            .set_serial_number(
                &BigNum::from_u32(rand::random())
                    .unwrap()
                    .to_asn1_integer()
                    .unwrap(),
            )
            .unwrap();
        builder.set_subject_name(&name(common)).unwrap();
        builder
            .set_issuer_name(
                above
                    .as_ref()
                    .map_or(&name(common), |above| above.subject_name()),
            )
            .unwrap();
        builder.set_pubkey(&key).unwrap();
        builder
            .set_not_before(&Asn1Time::from_unix(0).unwrap())
            .unwrap();
        builder
            .set_not_after(&Asn1Time::days_from_now(30).unwrap())
            .unwrap();
        extensions
            .iter()
            .for_each(|pair| builder.append_extension(extension(pair)).unwrap());
        builder
            .sign(
                &self.read_key(&format!("{issuer}.key")),
                MessageDigest::sha256(),
            )
            .unwrap();
        self.write(&format!("{file}.pem"), builder.build().to_pem().unwrap());
    }

    pub fn concatenate(&self, into: &str, files: &[&str]) {
        self.write(
            into,
            files
                .iter()
                .flat_map(|file| fs::read(self.path(file)).unwrap())
                .collect::<Vec<_>>(),
        );
    }

    pub fn portal_login(&self, run: &Run, wire: &mut Wire) -> Login {
        wire.protocol = [1, 0, 0, 0, 0];
        run.sign_in_at(wire, PORTAL, "/enrol")
    }

    /// Checks `rspauth` over the reply's body.
    pub fn ask_portal(&self, run: &Run, line: &str, body: &str) -> Message {
        let mut wire = self.http();
        let mut login = self.portal_login(run, &mut wire);
        let reply = login.ask(&mut wire, line, "", body);
        assert!(
            login.qop == "auth-int" && login.is_proven_by(&reply, line.split_once(' ').unwrap().1),
            "{reply:?}"
        );
        reply
    }

    /// Writes NAME.pem and NAME.key, from a request that names nobody.
    pub fn enrol(&self, name: &str) -> X509 {
        self.enrol_with(&self.bootstrap(), name, "")
    }

    /// The same with any key, from a request with this common name.
    pub fn enrol_with(&self, run: &Run, name: &str, common: &str) -> X509 {
        let key = new_key();
        let reply = self.ask_portal(
            run,
            "POST /enrol?response=single",
            &request(&key, common, &[]),
        );
        assert_eq!(reply.status(), 200, "{}", reply.text());
        self.write(
            &format!("{name}.key"),
            key.private_key_to_pem_pkcs8().unwrap(),
        );
        self.write(&format!("{name}.pem"), &reply.body);
        X509::from_pem(&reply.body).unwrap()
    }

    /// Whether the CRL that the certificate points to lists it.
    pub fn has_on_crl(&self, certificate: &X509) -> bool {
        let reply = self
            .http()
            .ask(&format!("GET {}", crl_path(certificate)), PORTAL, "", "");
        let list = X509Crl::from_der(&reply.body).unwrap();
        matches!(list.get_by_cert(certificate), CrlStatus::Revoked(_))
    }

    pub fn connector_as(&self, name: &str) -> SslConnectorBuilder {
        let mut builder = self.connector("server.pem");
        builder
            .set_certificate_chain_file(self.path(&format!("{name}.pem")))
            .unwrap();
        builder
            .set_private_key_file(self.path(&format!("{name}.key")), SslFiletype::PEM)
            .unwrap();
        builder
    }

    pub fn https_as(&self, name: &str) -> Wire {
        secured(
            self.connector_as(name)
                .build()
                .connect(XCAP, self.https_socket())
                .unwrap(),
        )
    }

    /// `ue` with what it takes to reach this lab.
    pub fn ue(&self, words: &str) -> super::lab::Outcome {
        let ports = [self.port("proxy", "http"), self.port("proxy", "https")];
        let places: String = ports
            .iter()
            .flat_map(|port| {
                [XCAP, PORTAL].map(|host| format!(" --resolve {host}:{port}:127.0.0.1"))
            })
            .collect();
        self.run(&format!(
            "ue --bsf http://127.0.0.1:{} --cacert server.pem{places} {words}",
            self.ub()
        ))
    }
}

impl Wire {
    /// The status of a plain GET, or `None` if the server ends the connection.
    pub fn status_at(&mut self, host: &str) -> Option<u16> {
        self.write(format!("GET / HTTP/1.1\r\nHost: {host}\r\n\r\n"))
            .read()
            .map(|reply| reply.status())
    }
}

/// The path of a URL that the portal gave out.
pub fn path_of(url: &str) -> &str {
    &url[url.match_indices('/').nth(2).unwrap().0..]
}

pub fn crl_path(certificate: &X509) -> String {
    let points = certificate.crl_distribution_points().unwrap();
    path_of(
        points[0].distpoint().unwrap().fullname().unwrap()[0]
            .uri()
            .unwrap(),
    )
    .into()
}

pub fn serial(certificate: &X509) -> String {
    certificate
        .serial_number()
        .to_bn()
        .unwrap()
        .to_hex_str()
        .unwrap()
        .to_string()
}
