//! `/v1/traffic`.

use actix_web::HttpResponse;
use nearway_common::error::{Error, Result};
use nearway_common::map::Map;
use nearway_common::message::Congest;
use nearway_common::traffic::{NodePair, Pace};
use nearway_common::units::Name;
use rustc_hash::FxHashMap;
use serde::Deserialize;

use crate::http::bulk::{self, MOST_BULK_BYTES, ROWS_AT_ONCE};
use crate::http::exchange::Exchange;
use crate::http::fields;
use crate::http::views::BulkReply;
use crate::service::Tally;

const DEFAULT_LAYER: Name = Name::new_static("default");

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Mode {
    Merge,
    Replace,
}

fn check(map: &Map, (road, pace): (NodePair, Pace)) -> Result<(NodePair, Pace)> {
    if matches!(pace, Pace::Kmh(_)) && map.bounds().is_none() {
        return Err(Error::invalid("this map has no coordinates, so `kmh` cannot be used; send `seconds` in JSON"));
    }
    map.driven_between(road).map(|_| (road, pace))
}

pub async fn post(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Params {
        mode: Option<Mode>,
        ttl: Option<f64>,
        layer: Option<Name>,
    }
    let Params { mode, ttl, layer } = exchange.params_without_blanks()?;
    let (layer, ttl) =
        (fields::name("layer", layer.unwrap_or(DEFAULT_LAYER))?, fields::span("ttl", ttl.unwrap_or(0.0))?);
    let body = exchange.raw_body(MOST_BULK_BYTES).await?;
    let text = if bulk::traffic::is_json(&body) { body.text()? } else { "".into() };
    // Of several rows for one road the last counts, so the map bounds what is kept.
    let (mut tally, mut paces) = (Tally::default(), FxHashMap::default());
    for (count, (row, update)) in (1..).zip(bulk::traffic::rows(&body, &text)?) {
        match update.and_then(|update| check(exchange.service.map(), update)) {
            Ok((road, pace)) => {
                paces.insert(road, pace);
                tally.accepted += 1;
            }
            Err(error) => tally.reject(row, error),
        }
        if count % ROWS_AT_ONCE == 0 {
            tokio::task::yield_now().await;
        }
    }
    let replaces = mode == Some(Mode::Replace);
    if let Some((row, error)) = tally.errors.first().filter(|_| replaces && paces.is_empty()) {
        return Err(Error::invalid(format!("no row is good, so nothing was replaced; row {row}: {error}")));
    }
    if replaces || !paces.is_empty() {
        exchange.service.congest(Congest { layer, replaces, ttl, rows: paces.into_iter().collect() }).await?;
    }
    exchange.metrics.traffic_rows.count(&tally);
    exchange.ok(&BulkReply::from(tally))
}

pub async fn delete(exchange: Exchange<'_>) -> Result<HttpResponse> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Params {
        layer: Option<Name>,
    }
    let Params { layer } = exchange.params()?;
    exchange.service.clear_traffic(layer.map(|layer| fields::name("layer", layer)).transpose()?).await?;
    Ok(HttpResponse::NoContent().finish())
}
