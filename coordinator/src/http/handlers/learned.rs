//! `/v1/traces` and `/v1/learned`.

use std::sync::Arc;

use actix_web::HttpResponse;
use nearway_map::learning::Accuracy;
use nearway_protocol::{LearnedSummary, Result};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;

use crate::http::bulk::object::ObjectFields;
use crate::http::bulk::{BulkParams, streamed};
use crate::http::exchange::Exchange;
use crate::http::openapi::Describe;
use crate::http::stream::MAX_STREAM_BYTES;
use crate::http::views::BulkReply;

pub const TRACES: Describe = |it| {
    it.summary("Learn travel times from past fixes; each row needs an id, a time and coordinates")
        .params::<BulkParams>(json!({}))
        .body::<Vec<ObjectFields>>(json!([{"id": "van-2", "time": 1_700_000_000, "lat": 42.005, "lon": -35.001}]))
        .text_body("text/csv", "id,time,lat,lon\nvan-2,1700000000,42.005,-35.001\n")
        .text_body("application/x-ndjson", r#"{"id":"van-2","time":1700000000,"lat":42.005,"lon":-35.001}"#)
        .reply::<BulkReply>()
};

pub async fn traces(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (params, media, service): (BulkParams, _, _) = (exchange.params()?, exchange.media()?, exchange.service);
    let shared = Arc::clone(service);
    let upload = |stream| {
        service.upload_history(move |history| {
            streamed::read((stream, media), params.source(&shared, &params.chosen()), |row, edit| {
                history.add(row, edit)
            })
        })
    };
    let (report, taken) = exchange.stream(MAX_STREAM_BYTES, upload).await?;
    exchange.ok(&BulkReply::new(report, taken))
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Learned")]
struct View {
    /// The pairs of successive fixes that were learned from.
    hops: u64,
    /// How many roads have any.
    roads: usize,
    /// That of the learned times on the fleet's latest driving, before they learned from it.
    error: Option<ErrorView>,
    /// That of the map's own times.
    map_error: Option<ErrorView>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "TimeError")]
struct ErrorView {
    /// The median of |predicted / taken − 1|.
    median: f64,
    /// The median of predicted / taken − 1.
    bias: f64,
}

pub const GET: Describe = |it| it.summary("How much has been learned, and how true the times are").reply::<View>();

pub async fn get(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let LearnedSummary { hops, roads, accuracy } = exchange.service.learned().await?;
    let view =
        |which: usize| accuracy.map(|both| both[which]).map(|Accuracy { median, bias }| ErrorView { median, bias });
    exchange.ok(&View { hops, roads, error: view(0), map_error: view(1) })
}

pub const DELETE: Describe = |it| it.summary("Forget all learned times").no_reply();

pub async fn delete(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.service.forget_learned().await?;
    Ok(HttpResponse::NoContent().finish())
}
