//! The console's files, which are built into the binary.
//!
//! They are served without the token: they hold no data, and the page must load to ask for it.

/// One file of the console.
pub(super) struct Asset {
    path: &'static str,
    pub content_type: &'static str,
    pub content: &'static str,
}

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// A file of `console/`, served under its own name.
macro_rules! asset {
    ($name:literal, $content_type:expr) => {
        Asset {
            path: concat!("/", $name),
            content_type: $content_type,
            content: include_str!(concat!("console/", $name)),
        }
    };
}

const ASSETS: &[Asset] = &[
    Asset {
        path: "/",
        ..asset!("index.html", "text/html; charset=utf-8")
    },
    asset!("console.css", "text/css; charset=utf-8"),
    asset!("icon.svg", "image/svg+xml"),
    asset!("main.js", SCRIPT),
    asset!("api.js", SCRIPT),
    asset!("dom.js", SCRIPT),
    asset!("overview.js", SCRIPT),
    asset!("trace.js", SCRIPT),
    asset!("subscribers.js", SCRIPT),
    asset!("records.js", SCRIPT),
];

pub(super) fn at(path: &str) -> Option<&'static Asset> {
    ASSETS.iter().find(|asset| asset.path == path)
}
