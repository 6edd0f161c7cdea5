//! `/v1/profiles`. The file is read on another thread while it arrives.

use actix_web::HttpResponse;
use nearway_map::{Period, Unit};
use nearway_protocol::{Code, Result};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::http::bulk;
use crate::http::exchange::Exchange;
use crate::http::openapi::Describe;
use crate::http::stream::{Refunds, Stream};
use crate::http::views::BulkReply;
use crate::service::BulkReport;

const MAX_BYTES: usize = if usize::BITS > 32 { (4_u64 << 30) as usize } else { usize::MAX };

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Params {
    /// By default `kmh`.
    unit: Option<Unit>,
    /// By default `week` if the number of values is a multiple of 168, and else `day`.
    period: Option<Period>,
    /// Whether they also count for queries without `depart_at`; by default they do not.
    now: Option<bool>,
}

pub const PUT: Describe = |it| {
    it.summary("Replace all profiles of typical speeds")
        .params::<Params>(json!({}))
        .text_body("text/csv", "from_node,to_node,v1,v2,v3,v4\n6102,6125,50,20,35,25\n")
        .file_body()
        .reply::<BulkReply>()
        .errors(&[Code::Conflict])
};

pub async fn put(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (Params { unit, period, now }, service) = (exchange.params()?, exchange.service);
    let unit = unit.unwrap_or(Unit::Kmh);
    let permit = service.admit_profile_upload(unit)?;
    let upload = |stream: Stream| {
        permit.upload(now == Some(true), move |map, set| {
            let refunds = &Refunds::default();
            let read = |input| bulk::profiles::read(map, (input, refunds), (unit, period), set);
            stream.into_reader(refunds)?.map_or(Ok(BulkReport::default()), read)
        })
    };
    let report = exchange.stream_table(MAX_BYTES, upload).await?;
    exchange.ok(&BulkReply::new(report, Default::default()))
}

pub const DELETE: Describe = |it| it.summary("Drop all profiles").no_reply();

pub async fn delete(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.service.clear_profiles().await?;
    Ok(HttpResponse::NoContent().finish())
}
