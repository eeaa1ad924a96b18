//! Each page of the console, in Chromium.

use crate::support::{browser::*, *};

fn open(lab: &Lab) -> Browser {
    let browser = Browser::start();
    browser.open(&format!(
        "http://127.0.0.1:{}/#token={}",
        lab.port("admin", "http"),
        lab.token()
    ));
    browser
}

fn confirm(browser: &Browser, action: &str) {
    browser.click(&format!("//main//button[.='{action}']"));
    browser.click(&format!("//dialog//button[.='{action}']"));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_overview_takes_a_token_by_keyboard_shows_live_state_and_survives_the_server() {
    let mut lab = Lab::with_portal("['digest']")
        .diameter("bsf", &[diameter::accepted("naf")])
        .start();
    let browser = Browser::start();
    browser.open(&format!("http://127.0.0.1:{}/", lab.port("admin", "http")));
    browser.press(&format!("wrong{ENTER}"));
    browser.shows("That token is not right");
    browser.look("token");
    browser.press(&format!("{}{ENTER}", lab.token()));
    browser.shows("Nothing has been refused");
    Card::numbered(9).hello(lab.ub());
    for count in 1..=4 {
        assert_eq!(lab.fetch(&lab.bootstrap()).status(), 200);
        browser.shows(&format!("{count} since the start"));
    }
    [
        "Unknown subscriber",
        "naf.example.org",
        "not connected",
        "portal CA",
        "1 day left",
    ]
    .iter()
    .for_each(|part| browser.shows(part));
    browser.look("overview");
    lab.process = None;
    browser.shows("simgate cannot be reached");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_trace_appears_live_with_its_diagnosis_keeps_text_as_text_and_is_saved() {
    let lab = Lab::new().app("service = 2\nassert = 'public'").start();
    let browser = open(&lab);
    browser.click("//nav/a[.='Trace']");
    browser.shows("No failures lately");
    browser.press(&format!("{}{ENTER}", lab.card.imsi));
    browser.shows("Nothing from this subscriber yet");
    let run = lab.bootstrap();
    let mut wire = lab.https();
    let target = "/simservs.ngn.etsi.org/users/tel:+15550001/simservs.xml";
    let mut login = run.sign_in_at(&mut wire, XCAP, target);
    Login {
        password: run.password(XCAP, [1, 0, 0, 0, 2]).into(),
        ..login.clone()
    }
    .get(&mut wire, target);
    browser.shows("add it to fallback_protocols");
    browser.look("trace");

    login.ask(
        &mut wire,
        &format!("GET {target}"),
        "User-Agent: <img id=planted src=x>\r\n",
        "",
    );
    browser.click("(//div[@class='exchange'])[5]//summary");
    browser.shows("<img id=planted src=x>");
    assert_eq!(
        browser.eval("document.getElementById('planted') === null"),
        true
    );
    browser.look("headers");
    browser.click("//button[contains(., 'Save')]");
    let saved = || {
        std::fs::read_to_string(browser.folder.path().join("simgate-trace.json"))
            .unwrap_or_default()
    };
    eventually(|| saved().contains("ua-identifier"));
    assert_has(&saved(), "response=(hidden)");
    assert!(!saved().contains(&login.digest("GET", target, "")));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn subscribers_keys_and_certificates_are_managed() {
    let lab = Lab::with_portal("['certificate', 'digest']").start();
    let card = Card::numbered(2);
    let browser = open(&lab);
    browser.click("//nav/a[.='Subscribers']");
    browser.click("//main//button[.='Add']");
    browser.press(&format!(
        "{}{TAB}{TAB}{}{TAB}{}",
        card.imsi,
        hex::encode(card.k),
        hex::encode(card.opc)
    ));
    browser.look("add");
    browser.press(ENTER);
    browser.shows(&format!("Added {}", card.imsi));
    lab.write("bad.csv", "imsi,k,opc\n001010000000003,12,34\n");
    lab.write(
        "good.csv",
        format!(
            "imsi,k,opc,msisdn\n{}",
            String::from_iter((3..=60).map(|number| Card::numbered(number).row()))
        ),
    );
    browser.click("//main//button[.='Import']");
    for (file, outcome) in [("bad.csv", "line 2"), ("good.csv", "58 added")] {
        browser.fill("file", lab.path(file).to_str().unwrap());
        browser.click("//dialog//button[.='Import']");
        browser.shows(outcome);
    }
    browser.eval("document.querySelector('dialog')?.close()");
    browser.look("subscribers");
    browser.click("//button[.='Show more']");
    browser.shows(&Card::numbered(60).imsi);

    browser.eval("document.querySelector('input').focus()");
    browser.press(&format!("{}{ENTER}", card.imsi));
    eventually(|| browser.text().contains(&card.imsi) && !browser.text().contains(&lab.card.imsi));
    browser.click("//button[.='Edit']");
    browser.press(&format!("{}{ENTER}", lab.card.msisdn));
    browser.shows(&format!(
        "{} and {} have the same MSISDN",
        lab.card.imsi, card.imsi
    ));
    browser.look("shared");
    browser.click("//button[.='Edit']");
    browser.eval("document.querySelector('dialog input').select()");
    browser.press(&format!("4912345{ENTER}"));
    browser.shows("+4912345");
    confirm(&browser, "Bar");
    browser.shows(&format!("Barred {}", card.imsi));
    assert_eq!(card.hello(lab.ub()).status(), 403);
    confirm(&browser, "Remove");
    browser.shows("No subscriber's IMSI");

    lab.enrol("client");
    browser.click("//nav/a[.='Keys']");
    browser.shows("GBA_ME");
    browser.look("keys");
    confirm(&browser, "End");
    browser.shows("No live keys");
    browser.click("//nav/a[.='Certificates']");
    browser.shows("Valid");
    browser.look("certificates");
    confirm(&browser, "Revoke");
    browser.shows("Revoked");
    eventually(|| lab.https_as("client").status_at(XCAP) == Some(403));
}
