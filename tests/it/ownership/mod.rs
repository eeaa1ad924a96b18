//! A number, a key and a certificate stay with their owner, whatever changes and by whichever route.

mod changes;
mod model;
mod other_hss;
mod upgrade;

use openssl::ssl::{Ssl, SslContext, SslFiletype, SslMethod};

use crate::support::{lab::Outcome, *};

/// An XCAP server that takes keys and certificates, and lets each subscriber at their own documents.
fn xcap() -> Lab {
    Lab::with_portal("['certificate', 'digest']").app("check = ['xcap-user']")
}

fn on_other_hss(vectors: &str, hss: &diameter::Server) -> Lab {
    xcap()
        .with(&format!("bsf.vectors = '{vectors}'"))
        .diameter("bsf", &[hss.entry()])
}

fn document(number: &str) -> String {
    format!("/simservs.ngn.etsi.org/users/tel:+{number}/simservs.xml")
}

impl Lab {
    fn key_opens(&self, run: &Run, number: &str) -> bool {
        !self.opened_by_key(run, &[number]).is_empty()
    }

    fn certificate_opens(&self, name: &str, number: &str) -> bool {
        !self.opened_by_certificate(name, &[number]).is_empty()
    }

    /// Those of the numbers whose documents the key opens.
    fn opened_by_key<'a>(&self, run: &Run, numbers: &[&'a str]) -> Vec<&'a str> {
        let mut wire = self.http();
        let mut login = run.sign_in(&mut wire);
        let mut opens = |number: &&str| {
            let status = login.get(&mut wire, &document(number)).status();
            assert!([200, 401, 403].contains(&status), "{status}");
            status == 200
        };
        numbers
            .iter()
            .copied()
            .filter(|number| opens(number))
            .collect()
    }

    fn opened_by_certificate<'a>(&self, name: &str, numbers: &[&'a str]) -> Vec<&'a str> {
        // Not `https_as`, whose connector spends most of a random run on reading the system's CAs.
        let mut context = SslContext::builder(SslMethod::tls_client()).unwrap();
        context
            .set_certificate_chain_file(self.path(&format!("{name}.pem")))
            .unwrap();
        context
            .set_private_key_file(self.path(&format!("{name}.key")), SslFiletype::PEM)
            .unwrap();
        let context = context.build();
        let opens = |number: &&str| {
            let mut ssl = Ssl::new(&context).unwrap();
            ssl.set_hostname(XCAP).unwrap();
            let mut wire = Wire::over(ssl.connect(self.https_socket()).unwrap());
            let status = wire
                .ask(&format!("GET {}", document(number)), XCAP, "", "")
                .status();
            assert!([200, 403].contains(&status), "{status}");
            status == 200
        };
        numbers.iter().copied().filter(opens).collect()
    }

    fn add(&self, card: &Card, flags: &str) -> Outcome {
        let [k, opc] = [card.k, card.opc].map(hex::encode);
        self.run(&format!(
            "subscriber add {} --k {k} --opc {opc} {flags}",
            card.imsi
        ))
    }

    fn renumber(&self, card: &Card, number: &str) -> Outcome {
        self.feed(
            "subscriber import --profiles-only -",
            &format!("imsi,msisdn\n{},{number}", card.imsi),
        )
    }
}

fn guss_naming(identity: &str) -> String {
    format!("<guss><ussList><uss id='2'><uids><uid>{identity}</uid></uids></uss></ussList></guss>")
}
