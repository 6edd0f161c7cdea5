//! `/v1/collections/{c}/claims` and `/assignments`.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use nearway_import::time::Rfc3339;
use nearway_map::{Millis, Name, Span, Timestamp};
use nearway_protocol::{Amendment, Claim, Code, Error, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::batch::BatchItems;
use crate::http::body::{self, Body, MAX_BODY_BYTES};
use crate::http::exchange::Exchange;
use crate::http::fields::{Id, TimeField, TrafficUse, with_filter, with_location};
use crate::http::openapi::Describe;
use crate::http::paging::{self, PageParams};
use crate::service::{ClaimTarget, Claimed, NearestQuery, Pairing, Rider, validate};

const DEFAULT_LEASE_SECONDS: f64 = 30.0;

fn lease(seconds: Option<f64>) -> Result<Span> {
    validate::lease(seconds.unwrap_or(DEFAULT_LEASE_SECONDS))
}

/// A rider and an object. As a claim it has `expires_at`.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Pairing")]
struct Pair {
    key: Name,
    id: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    eta: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Rfc3339>,
}

impl From<Claim> for Pair {
    fn from(Claim { key, id, eta, expires_at }: Claim) -> Self {
        Self { key, id, eta: eta.map(Millis::seconds), expires_at: Some(Rfc3339(expires_at)) }
    }
}

with_filter! {
    with_location:
    #[schemars(rename = "ClaimRequest")]
    struct ClaimFields {
        /// The object to claim, in the place of a location.
        id: Option<Id>,
        max_eta: Option<f64>,
        order: Option<Order>,
        lease: Option<f64>,
    }
}

/// `queue` takes the object that has been in the one `zone` longest.
#[derive(Deserialize, PartialEq, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Order {
    Nearest,
    Queue,
}

impl ClaimFields {
    fn target(self) -> Result<ClaimTarget> {
        let (location, place) = (self.location(), self.place());
        let Some(Id(id)) = self.id else {
            let target = if self.order == Some(Order::Queue) { ClaimTarget::Queue } else { ClaimTarget::Nearest };
            return self.filtered(place?, self.max_eta).map(target);
        };
        let has_filter = self.r#where.is_some_and(|it| !it.is_empty()) || self.exclude.is_some_and(|it| !it.is_empty());
        let has_zones = [self.zone, self.not_zone].iter().flatten().any(|ids| !ids.0.is_empty())
            || self.order == Some(Order::Queue);
        if location?.is_some() || has_filter || has_zones || self.max_eta.or(self.max_age).is_some() {
            return Err(Error::invalid(
                "`id` names the object, so it goes without a location, `where`, `exclude`, `max_eta`, `max_age` and zones",
            ));
        }
        Ok(ClaimTarget::Object(id))
    }
}

pub const CLAIM: Describe = |it| {
    it.summary("Reserve the nearest free object, or one by its id")
        .body::<ClaimFields>(json!({"lat": 42.0008, "lon": -34.9999, "lease": 60}))
        .reply_as::<Pair>(200, "The claim that this key has already")
        .reply_as::<Pair>(201, "A new claim")
        .locates()
        .errors(&[Code::NoneAvailable, Code::AlreadyClaimed])
};

pub async fn claim(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let fields: ClaimFields = exchange.body().await?;
    let (lease, target) = (lease(fields.lease)?, fields.target()?);
    let Claimed { claim, is_new } =
        exchange.service.claim(&exchange.collection, &exchange.name, &target, lease).await?;
    exchange.reply(if is_new { StatusCode::CREATED } else { StatusCode::OK }, &Pair::from(claim))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Guard {
    /// Makes it a `conflict` if the claim holds another object.
    id: Option<Name>,
}

async fn amend(exchange: &Exchange<'_>, amendment: Amendment) -> Result<Pair> {
    let id = exchange.params::<Guard>()?.id;
    exchange.service.amend_claim(&exchange.collection, &exchange.name, id, amendment).await.map(Pair::from)
}

pub const GET: Describe =
    |it| it.summary("Read a claim").params::<Guard>(json!({})).reply::<Pair>().errors(&[Code::Conflict]);

pub async fn get(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.ok(&amend(&exchange, Amendment::None).await?)
}

#[derive(Serialize, JsonSchema)]
struct Claims {
    claims: Vec<Pair>,
    /// The `cursor` of the next page, if there is one.
    next: Option<String>,
}

pub const LIST: Describe =
    |it| it.summary("List claims by their keys").params_without_blanks::<PageParams>(json!({})).reply::<Claims>();

pub async fn list(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (after, limit) = exchange.params_without_blanks::<PageParams>()?.read()?;
    let page = exchange.service.list_claims(&exchange.collection, after, limit).await?;
    exchange.ok(&Claims {
        next: paging::next(&page, |last| last.key.clone()),
        claims: page.items.into_iter().map(Pair::from).collect(),
    })
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Renewal {
    lease: Option<f64>,
}

pub const RENEW: Describe = |it| {
    it.summary("Give a claim a new lease")
        .params::<Guard>(json!({}))
        .body::<Renewal>(json!({"lease": 120}))
        .reply::<Pair>()
        .errors(&[Code::Conflict])
};

pub async fn renew(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let lease = lease(exchange.body::<Renewal>().await?.lease)?;
    exchange.ok(&amend(&exchange, Amendment::Renew(lease)).await?)
}

pub const RELEASE: Describe =
    |it| it.summary("Release a claim").params::<Guard>(json!({})).no_reply().errors(&[Code::Conflict]);

pub async fn release(exchange: Exchange<'_>) -> Result<HttpResponse> {
    amend(&exchange, Amendment::Release).await?;
    Ok(HttpResponse::NoContent().finish())
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Riders")]
struct Batch {
    #[schemars(with = "Vec<RiderFields>")]
    requests: BatchItems,
    /// Whether each pair becomes a claim under its key. That needs a write key.
    claim: Option<bool>,
    depart_at: Option<TimeField>,
    traffic: Option<TrafficUse>,
    lease: Option<f64>,
}

with_filter! {
    with_location:
    #[schemars(rename = "Rider")]
    struct RiderFields {
        #[serde(rename = "key")]
        _key: Id,
        max_eta: Option<f64>,
        depart_at: Option<TimeField>,
        traffic: Option<TrafficUse>,
        priority: Option<f64>,
    }
}

/// An error in a key fails the whole assignment. Any other error fails only its rider.
fn riders(
    exchange: &Exchange<'_>,
    Batch { requests: BatchItems(requests), depart_at, traffic, .. }: &Batch,
) -> Result<Vec<Rider>> {
    #[derive(Deserialize)]
    struct Keyed {
        key: Id,
    }
    exchange.departure(depart_at.as_ref(), None)?;
    let keys = validate::rider_keys(&mut requests.iter().map(|request| Ok(body::from_value::<Keyed>(request)?.key.0)))?;
    let waits_from = Some(Timestamp::now());
    let query = |request| {
        let own: RiderFields = body::from_value(request)?;
        let place = own.place()?;
        let departure = exchange.departure(own.depart_at.as_ref().or(depart_at.as_ref()), own.traffic.or(*traffic))?;
        let query = NearestQuery { departure, waits_from, ..own.filtered(place, own.max_eta)? };
        Ok((query, validate::priority(own.priority.unwrap_or(0.0))?))
    };
    let rider = |(key, read): (_, Result<_>)| Rider {
        key,
        priority: read.as_ref().map_or(0, |&(_, priority)| priority),
        query: read.map(|(query, _)| query),
    };
    Ok(keys.into_iter().zip(requests.iter().map(query)).map(rider).collect())
}

#[derive(Default, Serialize, JsonSchema)]
struct Assigned {
    assignments: Vec<Pair>,
    /// The keys for which no object is left.
    unassigned: Vec<Name>,
    errors: Vec<RiderError>,
    total_eta: f64,
}

#[derive(Serialize, JsonSchema)]
struct RiderError {
    key: Name,
    row: usize,
    code: Code,
    detail: String,
}

pub const ASSIGN: Describe = |it| {
    it.summary("Pair as many riders as possible with objects, at the least total time")
        .body::<Batch>(json!({"requests": [{"key": "ride-2", "lat": 42.005, "lon": -35.001}]}))
        .reply::<Assigned>()
};

pub async fn assign(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let body = exchange.raw_body(MAX_BODY_BYTES).await?;
    let permit = exchange.service.admit_batch().await?;
    let batch: Batch = body.read(Body::object).await?;
    if batch.claim == Some(true) {
        exchange.permission.check_write("`claim`")?;
    }
    let (riders, lease) = (riders(&exchange, &batch)?, Some(lease(batch.lease)?).filter(|_| batch.claim == Some(true)));
    let outcomes = permit.assign(&exchange.collection, &riders, lease).await?;
    let (mut reply, mut total) = (Assigned::default(), Span::ZERO);
    for ((Rider { key, .. }, outcome), row) in riders.into_iter().zip(outcomes).zip(1..) {
        match outcome {
            Ok(Some(Pairing { id, eta, .. })) => {
                total.0 += eta.map_or(0, |eta| i64::from(eta.0));
                reply.assignments.push(Pair { key, id, eta: eta.map(Millis::seconds), expires_at: None });
            }
            Ok(None) => reply.unassigned.push(key),
            Err(Error { code, detail }) => reply.errors.push(RiderError { key, row, code, detail }),
        }
    }
    exchange.ok(&Assigned { total_eta: total.seconds(), ..reply })
}
