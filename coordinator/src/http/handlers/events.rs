//! `/v1/collections/{c}/events`: the results of monitors, as server-sent events.

use std::time::{Duration, Instant};

use actix_web::HttpResponse;
use bytes::Bytes;
use futures_util::stream;
use nearway_map::Name;
use nearway_protocol::Result;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::monitors::Reply;
use crate::http::exchange::Exchange;
use crate::http::hangup::ClientSocket;
use crate::http::openapi::Describe;
use crate::http::sse::{self, KEEP_ALIVE};
use crate::service::{Event, EventStream};

/// How often a quiet stream looks whether it needs a keep-alive.
const HANGUP_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Params {
    /// The monitors to follow; by default all.
    monitor: Option<Vec<Name>>,
}

pub const EVENTS: Describe = |it| {
    it.summary("Follow monitors")
        .params::<Params>(json!({}))
        .text_reply(&["text/event-stream"], "Events `result`, with a Monitor as their data, and `end`")
};

pub async fn events(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let Params { monitor: ids } = exchange.params()?;
    let events = exchange.service.events(&exchange.collection, ids).await?;
    let socket = ClientSocket::of(exchange.request);
    let chunks =
        stream::unfold(events, move |mut events| async move { Some((next_chunk(&mut events, socket).await?, events)) });
    Ok(sse::reply(&exchange, Bytes::from_static(b":\n\n"), chunks))
}

/// The next events, as server-sent events. JSON has no raw line ends, so no id can break out of its line.
async fn next_chunk(stream: &mut EventStream, socket: Option<ClientSocket>) -> Option<Bytes> {
    let began = Instant::now();
    let events = loop {
        if let Ok(events) = tokio::time::timeout(HANGUP_INTERVAL, stream.next()).await {
            break events?;
        }
        if sse::needs_keep_alive(began, socket) {
            return Some(KEEP_ALIVE);
        }
    };
    let mut chunk = Vec::with_capacity(1536 * events.len());
    for event in &events {
        let written = match event {
            Event::Result { monitor_result, seq, is_retry } => {
                let Some(routes) = stream.routes(monitor_result, *is_retry).await else { continue };
                let reply = Reply::new(stream.map(), monitor_result, routes, *seq);
                chunk.extend(b"event: result\ndata: ");
                serde_json::to_writer(&mut chunk, &reply)
            }
            Event::End(id) => {
                chunk.extend(b"event: end\ndata: ");
                serde_json::to_writer(&mut chunk, &json!({ "monitor": id }))
            }
        };
        written.ok()?;
        chunk.extend(b"\n\n");
    }
    Some(if chunk.is_empty() { KEEP_ALIVE } else { chunk.into() })
}
