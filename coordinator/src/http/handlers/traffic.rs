//! `/v1/traffic`.

use std::sync::Arc;

use actix_web::HttpResponse;
use nearway_import::table::Column;
use nearway_map::Name;
use nearway_protocol::Result;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::http::bulk::traffic::{Streamed, read_stream};
use crate::http::bulk::{self, MAX_BULK_BYTES, Source};
use crate::http::exchange::Exchange;
use crate::http::fields::TimeField;
use crate::http::openapi::Describe;
use crate::http::views::{BulkReply, ColumnsTaken};
use crate::service::{FeedTarget, TrafficFeed, validate};

const DEFAULT_LAYER: Name = Name::new_static("default");

#[derive(Clone, Deserialize, PartialEq, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Mode {
    Merge,
    Replace,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct PostParams {
    /// `replace` first drops the layer's earlier rows; by default `merge`.
    mode: Option<Mode>,
    /// When the rows come into force; by default at once.
    from: Option<TimeField>,
    /// The seconds from then after which the rows end; by default never.
    ttl: Option<f64>,
    layer: Option<Name>,
    from_node_column: Option<String>,
    to_node_column: Option<String>,
    kmh_column: Option<String>,
}

impl PostParams {
    fn chosen(&self) -> Vec<(Column, &str)> {
        let Self { from_node_column: from, to_node_column: to, kmh_column: kmh, .. } = self;
        bulk::choices([(Column::From, from), (Column::To, to), (Column::Kmh, kmh)])
    }
}

pub const POST: Describe = |it| {
    it.summary("Set speeds, or close segments")
        .params::<PostParams>(json!({"ttl": 300}))
        .body::<bulk::traffic::Document>(json!({"updates": [{"from_node": 6102, "to_node": 6125, "kmh": 12.5}]}))
        .text_body("text/csv", "6102,6125,12.5\n")
        .reply::<BulkReply>()
};

pub async fn post(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let params: PostParams = exchange.params()?;
    let (layer, ttl) =
        (params.layer.clone().unwrap_or(DEFAULT_LAYER), validate::span("ttl", params.ttl.unwrap_or(0.0))?);
    let (service, replaces) = (exchange.service, params.mode == Some(Mode::Replace));
    let from = params.from.as_ref().map(|from| from.moment(service.zone())).transpose();
    let target = FeedTarget { layer, replaces, from: from.map_err(|error| error.within("`from`"))?, ttl };
    let body = if exchange.may_be_long_table(MAX_BULK_BYTES) {
        let params = params.clone();
        let read = |stream| service.read_traffic_feed(move |feed| read_stream(stream, &params.chosen(), feed));
        match exchange.stream_table(MAX_BULK_BYTES, read).await? {
            (_, Streamed::Whole(body)) => Arc::new(body),
            (feed, Streamed::Table(taken)) => {
                return exchange.ok(&BulkReply::new(service.put_traffic_feed(target, feed).await?, taken));
            }
        }
    } else {
        exchange.raw_body(MAX_BULK_BYTES).await?
    };
    let (is_large, shared) = (body.is_large(), Arc::clone(service));
    let read = move |feed: &mut TrafficFeed| {
        let text = if bulk::traffic::is_json(&body) { body.text()? } else { "".into() };
        let (chosen, mut taken) = (&params.chosen(), ColumnsTaken::new());
        let source = Source { map: shared.map(), zone: shared.zone(), chosen, geometry: None };
        for (row, decoded) in bulk::traffic::rows(&body, &text, source, &mut taken)? {
            match decoded {
                Ok((update, Some(from))) => feed.add_scheduled(row, update, from),
                other => feed.add(row, other.map(|(update, _)| update)),
            }
        }
        Ok(taken)
    };
    let (feed, taken) =
        if is_large { service.read_traffic_feed(read).await? } else { service.read_short_traffic_feed(read)? };
    exchange.ok(&BulkReply::new(service.put_traffic_feed(target, feed).await?, taken))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DeleteParams {
    layer: Option<Name>,
}

pub const DELETE: Describe =
    |it| it.summary("Drop one layer of traffic, or all").params::<DeleteParams>(json!({})).no_reply();

pub async fn delete(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let DeleteParams { layer } = exchange.params()?;
    exchange.service.clear_traffic(layer).await?;
    Ok(HttpResponse::NoContent().finish())
}
