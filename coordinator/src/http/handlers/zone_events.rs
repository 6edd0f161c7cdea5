//! `/v1/collections/{c}/zone-events`: who enters and leaves zones, as server-sent events.

use std::time::Instant;

use actix_web::HttpResponse;
use actix_web::http::header::HeaderName;
use bytes::Bytes;
use futures_util::stream;
use nearway_import::time::Rfc3339;
use nearway_map::Name;
use nearway_protocol::{Result, ZoneEvent};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::http::exchange::Exchange;
use crate::http::hangup::ClientSocket;
use crate::http::openapi::Describe;
use crate::http::sse;
use crate::service::ZoneStream;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Params {
    /// The zones to follow; by default all.
    zone: Option<Vec<Name>>,
}

pub const EVENTS: Describe = |it| {
    it.summary("Follow who enters and leaves zones; the header `Last-Event-ID` goes on from an event")
        .params::<Params>(json!({}))
        .text_reply(
            &["text/event-stream"],
            "Events `enter` and `exit`, with `zone`, `id` and `time` as their data, and `gap`",
        )
};

pub async fn events(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (Params { zone }, last) = (exchange.params()?, exchange.header(HeaderName::from_static("last-event-id")));
    let from = (!last.is_empty()).then(|| last.parse()).transpose()?;
    let events = exchange.service.zone_events(&exchange.collection, zone.unwrap_or_default(), from).await?;
    let (socket, first) = (ClientSocket::of(exchange.request), keep_alive(&events));
    let chunks =
        stream::unfold(events, move |mut events| async move { Some((next_chunk(&mut events, socket).await?, events)) });
    Ok(sse::reply(&exchange, first, chunks))
}

/// It has an id, so that a reader who has got no event for long can go on too.
fn keep_alive(stream: &ZoneStream) -> Bytes {
    format!("id: {}\n\n", stream.position()).into()
}

async fn next_chunk(stream: &mut ZoneStream, socket: Option<ClientSocket>) -> Option<Bytes> {
    let (began, mut chunk) = (Instant::now(), String::new());
    while chunk.is_empty() {
        for (position, event) in stream.next().await? {
            let (kind, data) = event.map_or(("gap", json!({})), |ZoneEvent { zone, id, is_entry, time }| {
                (if is_entry { "enter" } else { "exit" }, json!({"zone": zone, "id": id, "time": Rfc3339(time)}))
            });
            chunk += &format!("id: {position}\nevent: {kind}\ndata: {data}\n\n");
        }
        if chunk.is_empty() && sse::needs_keep_alive(began, socket) {
            return Some(keep_alive(stream));
        }
    }
    Some(chunk.into())
}
