//! `/v1/collections/{c}/along`, and the fields of its query, which a monitor may have too.

use std::time::Instant;

use actix_web::HttpResponse;
use nearway_protocol::driver::Along;
use nearway_protocol::{Code, Error, Rank, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::body::Object;
use crate::http::exchange::Exchange;
use crate::http::fields::{self, LocationFields, with_filter};
use crate::http::openapi::Describe;
use crate::http::results::{Claimed, Explain, MethodName, ResultView};
use crate::http::views::RouteView;
use crate::service::validate::SearchKind;
use crate::service::{NearestQuery, Place};

macro_rules! as_it_is {
    ($item:item) => {
        $item
    };
}

with_filter! {
    as_it_is:
    #[derive(Deserialize, JsonSchema)]
    #[serde(deny_unknown_fields)]
    #[schemars(rename = "AlongQuery")]
    pub struct AlongFields {
        origin: Object<LocationFields>,
        destination: Object<LocationFields>,
        k: Option<i64>,
        rank: Option<Rank>,
        /// The longest detour that counts, in seconds.
        max_detour: Option<f64>,
        claimed: Option<Claimed>,
        method: Option<MethodName>,
        pub explain: Option<bool>,
        pub min_change: Option<f64>,
        pub ttl: Option<f64>,
    }
}

impl AlongFields {
    /// The query at the origin, the destination and the rank.
    pub fn query(&self) -> Result<(NearestQuery, Place, Rank)> {
        let [origin, destination] = fields::ends(&self.origin, &self.destination)?;
        let method = MethodName::resolve(self.method, SearchKind::Along)?;
        let query = NearestQuery {
            k: fields::result_count(self.k)?,
            max_eta: fields::time_limit("max_detour", self.max_detour)?,
            include_claimed: self.claimed == Some(Claimed::Include),
            method,
            ..self.filtered(origin, None)?
        };
        Ok((query, destination, self.rank.unwrap_or_default()))
    }
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "AlongAnswer")]
struct Reply<'a> {
    route: RouteView,
    results: Vec<ResultView<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    explain: Option<Explain>,
}

pub const ALONG: Describe = |it| {
    it.summary("Find the objects with the least detour from a route")
        .body::<AlongFields>(
            json!({"origin": {"lat": 42.0008, "lon": -34.9999}, "destination": {"lat": 42.005, "lon": -35.001}}),
        )
        .reply::<Reply>()
        .locates()
        .errors(&[Code::NoRoute, Code::MethodUnavailable])
};

pub async fn along(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let given: AlongFields = exchange.body().await?;
    if let Some(field) = given.min_change.map(|_| "min_change").or(given.ttl.map(|_| "ttl")) {
        return Err(Error::invalid(format!("unknown field `{field}`; only a monitor has it")));
    }
    let ((query, destination, rank), began) = (given.query()?, Instant::now());
    let (map, along) =
        (exchange.service.map(), exchange.service.along(&exchange.collection, &query, destination, rank));
    let Along { route, nearest } = along.await?;
    let explain = match given.explain {
        Some(true) => Some(Explain::new(&exchange, &query, &nearest, began).await?),
        _ => None,
    };
    let results = nearest.hits.iter().map(|hit| ResultView::off_route(map, hit.eta, &hit.object)).collect();
    exchange.ok(&Reply { route: RouteView::new(map, &route), results, explain })
}
