//! A number, a key and a certificate stay with their owner, whatever changes and by whichever route.

mod changes;
mod model;
mod other_hss;
mod upgrade;

use crate::support::{lab::Outcome, *};

/// An XCAP server that takes keys and certificates, and lets each subscriber at their own documents.
fn xcap() -> Lab {
    Lab::with_portal("['certificate', 'digest']").app("check = ['xcap-user']")
}

fn on_other_hss(vectors: &str, hss: &diameter::Server) -> Lab {
    xcap().with(&format!("bsf.vectors = '{vectors}'")).diameter("bsf", &[hss.entry()])
}

fn document(number: &str) -> String {
    format!("/simservs.ngn.etsi.org/users/tel:+{number}/simservs.xml")
}

impl Lab {
    fn key_opens(&self, run: &Run, number: &str) -> bool {
        let mut wire = self.http();
        let status = run.sign_in(&mut wire).get(&mut wire, &document(number)).status();
        assert!([200, 401, 403].contains(&status), "{status}");
        status == 200
    }

    fn certificate_opens(&self, name: &str, number: &str) -> bool {
        let status = self.https_as(name).ask(&format!("GET {}", document(number)), XCAP, "", "").status();
        assert!([200, 403].contains(&status), "{status}");
        status == 200
    }

    fn add(&self, card: &Card, flags: &str) -> Outcome {
        let [k, opc] = [card.k, card.opc].map(hex::encode);
        self.run(&format!("subscriber add {} --k {k} --opc {opc} {flags}", card.imsi))
    }

    fn renumber(&self, card: &Card, number: &str) -> Outcome {
        self.feed("subscriber import --profiles-only -", &format!("imsi,msisdn\n{},{number}", card.imsi))
    }
}

fn guss_naming(identity: &str) -> String {
    format!("<guss><ussList><uss id='2'><uids><uid>{identity}</uid></uids></uss></ussList></guss>")
}
