//! The style sheet, script and icon, which are part of the binary.

use std::sync::LazyLock;

use http::header::CACHE_CONTROL;

use crate::model::{Digest, Error, Result};
use crate::web::reply::{self, Reply};
use crate::web::{Call, Response};

const ASSETS: [(&str, &str, &str); 3] = [
    ("style.css", "text/css; charset=utf-8", include_str!("assets/style.css")),
    ("script.js", "text/javascript; charset=utf-8", include_str!("assets/script.js")),
    ("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];

/// Changes with the contents, so that browsers may keep them for good.
static VERSION: LazyLock<String> =
    LazyLock::new(|| Digest::of(&ASSETS.map(|(_, _, text)| text).concat()).to_hex()[..12].into());

pub(super) fn url(name: &str) -> String {
    format!("/account/assets/{name}?v={}", *VERSION)
}

pub fn serve(call: &Call) -> Result<Response> {
    let asset = ASSETS.into_iter().find(|(name, ..)| *name == call.param("name"));
    let (_, content_type, text) = asset.ok_or_else(|| Error::not_found("Not found"))?;
    reply::content(content_type, text).with_header(CACHE_CONTROL, "public, max-age=31536000, immutable")
}
