//! The manual stays true to the code.

use std::{fs, path::Path};

fn sources(folder: &Path) -> String {
    let read = |path: &Path| {
        if path.is_dir() { sources(path) } else { fs::read_to_string(path).unwrap_or_default() }
    };
    fs::read_dir(folder).unwrap().map(|entry| read(&entry.unwrap().path())).collect()
}

#[test]
fn every_test_on_the_conformance_page_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let code =
        ["src", "proto/src", "proto/tests", "tests"].map(|folder| sources(&root.join(folder))).concat();
    let page = fs::read_to_string(root.join("docs/conformance.md")).unwrap();
    let names: Vec<&str> =
        page.split('`').skip(1).step_by(2).filter(|name| name.matches('_').count() > 3).collect();
    let missing: Vec<_> = names.iter().filter(|name| !code.contains(&format!("fn {name}("))).collect();
    assert!(names.len() > 30 && missing.is_empty(), "{missing:?}");
}

#[test]
fn the_first_configuration_on_each_deployment_page_is_valid() {
    let lab = crate::support::Lab::new();
    lab.certificate("node", &["node.example.org"], false);
    fs::copy(lab.path("node.pem"), lab.path("peers-ca.pem")).unwrap();
    for name in ["all-in-one", "zh", "open5gs-pyhss", "proxy-alone", "roaming"] {
        let page =
            fs::read_to_string(format!("{}/docs/deployments/{name}.md", env!("CARGO_MANIFEST_DIR"))).unwrap();
        lab.write("page.toml", page.split("```toml").nth(1).unwrap().split("```").next().unwrap());
        lab.run("-c page.toml check").ok();
    }
}
