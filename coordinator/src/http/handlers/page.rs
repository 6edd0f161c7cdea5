//! The map page. Its files are built into the program, and it may load nothing from elsewhere.

use actix_web::HttpResponse;
use actix_web::http::header;
use nearway_protocol::{Code, Result};

use crate::http::exchange::Exchange;
use crate::http::openapi::Describe;

const POLICY: &str =
    "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! files {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("../../../page/", $name)))),*] };
}

const FILES: &[(&str, &str)] = files![
    "about.js",
    "address.js",
    "api.js",
    "app.js",
    "beeline.js",
    "camera.js",
    "claims.js",
    "closures.js",
    "collections.js",
    "countdown.js",
    "dom.js",
    "failure.js",
    "fleet.js",
    "format.js",
    "geo.js",
    "gestures.js",
    "index.html",
    "key.js",
    "layer.js",
    "learned.js",
    "legend.js",
    "networks.js",
    "notices.js",
    "overlay.js",
    "painter.js",
    "palette.js",
    "poll.js",
    "question.js",
    "queue.js",
    "results.js",
    "roads-painter.js",
    "roads.js",
    "rows.js",
    "search.js",
    "signs.js",
    "stage.js",
    "style.css",
    "theme.js",
    "tools.js",
    "traffic-painter.js",
    "traffic.js",
    "view.js",
    "watch.js",
    "why.js",
    "zones-painter.js",
    "zones.js",
];

fn serve(exchange: &Exchange<'_>, name: &str) -> Result<HttpResponse> {
    let found = FILES.iter().find(|(own, _)| *own == name);
    let &(_, text) = found.ok_or_else(|| Code::NotFound.because(format!("the page has no file {name:?}")))?;
    let media = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    };
    let tag = format!("\"{:x}\"", xxhash_rust::xxh3::xxh3_64(text.as_bytes()));
    let is_cached = exchange.header(header::IF_NONE_MATCH).contains(&tag);
    let mut response = if is_cached { HttpResponse::NotModified() } else { HttpResponse::Ok() };
    response.content_type(media).insert_header((header::ETAG, tag)).insert_header((header::CACHE_CONTROL, "no-cache"));
    response.insert_header((header::CONTENT_SECURITY_POLICY, POLICY));
    Ok(response.insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff")).body(if is_cached { "" } else { text }))
}

pub const INDEX: Describe = |it| it.summary("The map page").text_reply(&["text/html"], "The page");

pub async fn index(exchange: Exchange<'_>) -> Result<HttpResponse> {
    serve(&exchange, "index.html")
}

pub const FILE: Describe = |it| {
    it.summary("A file of the map page")
        .text_reply(&["text/javascript", "text/css", "text/html", "image/svg+xml"], "The file")
};

pub async fn file(exchange: Exchange<'_>) -> Result<HttpResponse> {
    // The first name in a path, which on all other routes is a collection's.
    serve(&exchange, &exchange.collection)
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_file_of_the_page_is_built_in() {
        for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/page")).unwrap() {
            let name = file.unwrap().file_name();
            assert!(name == "tests" || super::FILES.iter().any(|(own, _)| name == *own), "{name:?}");
        }
    }
}
