//! The manual stays true to the code.

use std::{fs, path::Path};

fn sources(folder: &Path) -> String {
    let read = |path: &Path| {
        if path.is_dir() {
            sources(path)
        } else {
            fs::read_to_string(path).unwrap_or_default()
        }
    };
    fs::read_dir(folder)
        .unwrap()
        .map(|entry| read(&entry.unwrap().path()))
        .collect()
}

#[test]
fn every_test_on_the_conformance_page_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let code = ["src", "crates", "tests"]
        .map(|folder| sources(&root.join(folder)))
        .concat();
    let page = fs::read_to_string(root.join("docs/conformance.md")).unwrap();
    let names: Vec<&str> = page
        .split('`')
        .skip(1)
        .step_by(2)
        .filter(|name| name.matches('_').count() > 3)
        .collect();
    let missing: Vec<_> = names
        .iter()
        .filter(|name| !code.contains(&format!("fn {name}(")))
        .collect();
    assert!(names.len() > 30 && missing.is_empty(), "{missing:?}");
}

#[test]
fn every_file_that_the_guides_to_the_code_name_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = ["docs/architecture.md", "CONTRIBUTING.md"]
        .map(|page| fs::read_to_string(root.join(page)).unwrap())
        .concat();
    let is_path = |text: &&str| {
        ["src/", "crates/", "tests/", ".ci/"]
            .iter()
            .any(|top| text.starts_with(top))
    };
    let paths: Vec<&str> = pages.split('`').filter(is_path).collect();
    let missing: Vec<_> = paths
        .iter()
        .filter(|path| !root.join(path).exists())
        .collect();
    assert!(paths.len() > 50 && missing.is_empty(), "{missing:?}");
}

#[test]
fn the_first_configuration_on_each_deployment_page_is_valid() {
    let lab = crate::support::Lab::new();
    lab.certificate("node", &["node.example.org"], false);
    fs::copy(lab.path("node.pem"), lab.path("peers-ca.pem")).unwrap();
    for name in [
        "all-in-one",
        "zh",
        "open5gs-pyhss",
        "proxy-alone",
        "roaming",
    ] {
        let page = fs::read_to_string(format!(
            "{}/docs/deployments/{name}.md",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap();
        lab.write(
            "page.toml",
            page.split("```toml")
                .nth(1)
                .unwrap()
                .split("```")
                .next()
                .unwrap(),
        );
        lab.run("-c page.toml check").ok();
    }
}

#[test]
fn the_commands_that_init_prints_reach_the_xcap_server() {
    use crate::support::{
        Lab, eventually, free_port,
        lab::{BINARY, run},
    };
    let mut lab = Lab::new();
    let [ub, https, http] = [(); 3].map(|()| free_port());
    let printed = lab
        .run(&format!(
            "init new --upstream {} --bsf-port {ub} --https-port {https} --http-port {http}",
            lab.application.url()
        ))
        .ok();
    lab.write(
        "new/simgate.toml",
        fs::read_to_string(lab.path("new/simgate.toml"))
            .unwrap()
            .replace(":9090", ":0"),
    );
    let log = fs::File::create(lab.path("log")).unwrap();
    lab.process = Some(crate::support::lab::Process(
        lab.command(BINARY, "-c new/simgate.toml serve")
            .stderr(log)
            .spawn()
            .unwrap(),
    ));
    eventually(|| lab.log().contains("INFO ready"));
    let script = format!(
        "simgate() {{ {BINARY} \"$@\"; }}\n{}",
        printed.split("while it serves:").nth(1).unwrap()
    );
    assert!(
        run(&mut lab.command("sh", "-e"), &script)
            .ok()
            .ends_with("hello")
    );
}
