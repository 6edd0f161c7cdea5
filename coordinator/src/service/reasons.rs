//! Why a query has passed over an object.

use std::collections::BTreeMap;

use nearway_map::{DirectoryId, Millis, Name, Position, Span, Timestamp};
use nearway_protocol::{
    Address, Code, Collection, Fault, Filter, FindMissingProps, Hit, Memberships, Method, ObjectRecord, Props,
    ReadClosures, Result,
};
use schemars::JsonSchema;
use serde::Serialize;

use super::query::NearestQuery;
use super::search::SearchPermit;
use super::state::Service;
use super::validate;

/// How many of the nearest objects a refused claim tells about.
const TALLIED_OBJECTS: usize = 32;

/// The first that holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Found,
    Unknown,
    Excluded,
    Claimed,
    Silent,
    Filtered,
    Zone,
    OffRoad,
    ClosedRoad,
    NoRoute,
    Farther,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Verdict {
    pub reason: Reason,
    pub eta: Option<Millis>,
}

/// What decides, apart from the roads, whether a query wants an object.
struct Facts<'a> {
    id: &'a Name,
    is_claimed: bool,
    time: Timestamp,
    props: &'a Props,
    zones: &'a Memberships,
}

impl Reason {
    fn of(object: Facts<'_>, collection: &Collection, query: &NearestQuery) -> Option<Self> {
        let filter = query.filter.as_deref();
        let max_age = filter.and_then(|filter| filter.max_age).unwrap_or(collection.max_age);
        let reasons = [
            (Self::Excluded, filter.is_some_and(|filter| !filter.accepts_id(object.id))),
            (Self::Claimed, object.is_claimed && !query.include_claimed),
            (Self::Silent, object.time.end_of(max_age) <= Timestamp::now()),
            (Self::Filtered, filter.is_some_and(|filter| !filter.accepts_props(object.props))),
            (Self::Zone, filter.is_some_and(|filter| !filter.accepts_zones(object.zones))),
        ];
        reasons.into_iter().find_map(|(reason, holds)| holds.then_some(reason))
    }

    /// One that needs no search.
    pub(super) fn of_record(record: &ObjectRecord, collection: &Collection, query: &NearestQuery) -> Option<Self> {
        let ObjectRecord { id, time, props, claim, zones, .. } = record;
        Self::of(Facts { id, is_claimed: claim.is_some(), time: *time, props, zones }, collection, query)
    }

    fn of_hit(Hit { object, eta }: &Hit, collection: &Collection, query: &NearestQuery) -> Self {
        let (id, time, props, zones) = (&object.id, object.time, &object.props, &object.zones);
        let facts = Facts { id, is_claimed: object.held_until > Timestamp::now(), time, props, zones };
        Self::of(facts, collection, query).unwrap_or(if *eta > query.max_eta { Self::Farther } else { Self::Found })
    }

    fn phrase(self) -> &'static str {
        match self {
            Self::Excluded => "excluded",
            Self::Claimed => "claimed",
            Self::Silent => "silent for longer than `max_age`",
            Self::Filtered => "filtered out by `where`",
            Self::Zone => "kept out by `zone` or `not_zone`",
            Self::Farther => "farther than `max_eta`",
            _ => "free by now",
        }
    }
}

/// The same query, but it passes over nothing that has a route.
fn unfiltered(query: &NearestQuery) -> NearestQuery {
    NearestQuery { filter: None, include_claimed: true, max_eta: Millis::MAX, method: Method::Auto, ..query.clone() }
        .with_max_age(Span::ZERO)
}

impl SearchPermit<'_> {
    /// `hits` are the query's answer.
    pub async fn why(&self, name: &str, query: &NearestQuery, hits: &[Hit], id: &Name) -> Result<Verdict> {
        validate::name("why", id)?;
        if let Some(hit) = hits.iter().find(|hit| hit.object.id == *id) {
            return Ok(Verdict { reason: Reason::Found, eta: Some(hit.eta) });
        }
        let (service, alone) = (self.service, unfiltered(query).limited_to(vec![id.clone()])?);
        let record = match service.read(name, id).await {
            Err(error) if error.code == Code::NotFound => return Ok(Verdict { reason: Reason::Unknown, eta: None }),
            record => record?,
        };
        let judge = async |collection: &Collection| {
            let eta = service.locate_and_search(collection, &alone, 1).await?.nearest.hits.first().map(|hit| hit.eta);
            let next = record.next.as_ref().filter(|_| !query.ignores_next);
            let start = record.place.position.and(next.map_or(record.place.position, |next| next.place.position));
            let reason = match (Reason::of_record(&record, collection, query), start, eta) {
                (Some(reason), ..) => reason,
                (None, _, Some(_)) => Reason::Farther,
                (None, None, None) => Reason::OffRoad,
                (None, Some(start), None) if service.is_closed(start, query).await? => Reason::ClosedRoad,
                (None, Some(_), None) => Reason::NoRoute,
            };
            Ok(Verdict { reason, eta })
        };
        service.with_collection(name, judge).await
    }
}

impl Service {
    async fn is_closed(&self, position: Position, query: &NearestQuery) -> Result<bool, Fault> {
        let traffic = query.departure.as_ref().and_then(|it| it.traffic);
        let (Position::Road(at, side), true) = (position, query.departure.is_none() || traffic.is_some()) else {
            return Ok(false);
        };
        let read = ReadClosures { segment: at.waypoint, traffic };
        let closed = self.bus.call(Address::Shard(self.map.shard_of_segment(at.waypoint)), read).await?;
        Ok(closed.iter().any(|it| it.segment() == at.waypoint && side.is_none_or(|side| side == it.side())))
    }

    /// In words, why the nearest objects are not available to a query.
    pub(super) async fn tally_reasons(&self, collection: &Collection, query: &NearestQuery) -> Result<String, Fault> {
        let hits = self.locate_and_search(collection, &unfiltered(query), TALLIED_OBJECTS).await?.nearest.hits;
        let mut counts = BTreeMap::<Reason, usize>::new();
        hits.iter().for_each(|hit| *counts.entry(Reason::of_hit(hit, collection, query)).or_default() += 1);
        let parts: Vec<_> = counts.iter().map(|(reason, count)| format!("{count} {}", reason.phrase())).collect();
        Ok(match hits.len() {
            0 => "no object of the collection has a route".into(),
            TALLIED_OBJECTS => format!("the {TALLIED_OBJECTS} nearest are {}", parts.join(", ")),
            _ => format!("those that have a route are {}", parts.join(", ")),
        })
    }

    /// The props in a filter's conditions that no object has, which are most likely misspelt.
    pub async fn unknown_props(&self, name: &str, filter: Option<&Filter>) -> Result<Vec<Name>> {
        let mut names: Vec<Name> = filter.into_iter().flat_map(Filter::props).cloned().collect();
        names.sort_unstable();
        names.dedup();
        let ask = async |collection: &Collection| {
            let mut names = names.clone();
            for directory in DirectoryId::all() {
                if !names.is_empty() {
                    let find = FindMissingProps { collection: collection.reference(), names };
                    names = self.bus.call(Address::Directory(directory), find).await?;
                }
            }
            Ok(names)
        };
        self.with_collection(name, ask).await
    }
}
