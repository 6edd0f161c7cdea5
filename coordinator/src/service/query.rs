//! A nearest query as a user states it. Claims, assignments, monitors and searches along a route start from one too.

use std::sync::Arc;

use nearway_map::{Departure, Direction, Location, Millis, Name, Span, Timestamp};
use nearway_protocol::{Code, Collection, Filter, Kind, Method, MonitorSpec, Query, Result};

use super::locate::Place;
use super::validate::{self, MAX_ITEMS, SearchKind};

#[derive(Clone, Debug, PartialEq)]
pub struct NearestQuery {
    pub location: Location,
    /// How many metres its coordinates may be off.
    pub accuracy: Option<f64>,
    pub k: usize,
    pub max_eta: Millis,
    pub filter: Option<Arc<Filter>>,
    pub include_claimed: bool,
    /// `None` follows the collection's kind.
    pub direction: Option<Direction>,
    pub method: Method,
    /// Without one, the query is for now.
    pub departure: Option<Departure>,
    /// Whether busy vehicles are timed from where they are.
    pub ignores_next: bool,
    /// The moment from which waits are counted, if several searches must agree on it. A departure takes its place.
    pub waits_from: Option<Timestamp>,
}

impl NearestQuery {
    pub fn new(place: impl Into<Place>, k: usize) -> Self {
        let Place { location, accuracy } = place.into();
        let (filter, include_claimed, direction, method, departure, ignores_next, waits_from) = Default::default();
        Self {
            location,
            accuracy,
            k,
            max_eta: Millis::MAX,
            filter,
            include_claimed,
            direction,
            method,
            departure,
            ignores_next,
            waits_from,
        }
    }

    /// `conditions` are written `prop.op.value`.
    pub fn filtered(self, conditions: &[String], excluded: Vec<Name>) -> Result<Self> {
        validate::list_length("where", conditions.len())?;
        validate::list_length("exclude", excluded.len())?;
        excluded.iter().try_for_each(|id| validate::name("exclude", id))?;
        let filter = Some(Filter::new(conditions, excluded)?).filter(|filter| !filter.is_empty()).map(Arc::new);
        Ok(Self { filter, ..self })
    }

    /// An object must be in any of the first zones, and in none of the second.
    pub fn in_zones(self, zones: [Vec<Name>; 2]) -> Result<Self> {
        for (field, ids) in ["zone", "not_zone"].into_iter().zip(&zones) {
            validate::list_length(field, ids.len())?;
            ids.iter().try_for_each(|id| validate::name(field, id))?;
        }
        Ok(if zones.iter().all(Vec::is_empty) { self } else { self.with_filter(|filter| filter.in_zones(zones)) })
    }

    pub fn with_max_age(self, max_age: Span) -> Self {
        self.with_filter(|mut filter| {
            filter.max_age = Some(max_age);
            filter
        })
    }

    pub(super) fn with_filter(self, change: impl FnOnce(Filter) -> Filter) -> Self {
        Self { filter: Some(change(self.filter.map(Arc::unwrap_or_clone).unwrap_or_default()).into()), ..self }
    }

    pub fn place(&self) -> Place {
        Place { location: self.location, accuracy: self.accuracy }
    }

    /// Times just these objects. `k` must have been set.
    pub fn limited_to(self, ids: Vec<Name>) -> Result<Self> {
        validate::list_length("only", ids.len())?;
        ids.iter().try_for_each(|id| validate::name("only", id))?;
        let filter = self.filter.as_deref().cloned().unwrap_or_default().limited_to(ids);
        // A search can then end when it has found them all.
        let k = self.k.min(filter.only().map_or(0, <[Name]>::len).max(1));
        Ok(Self { k, filter: Some(filter.into()), ..self })
    }

    /// A monitor of this query, with the default settings.
    pub fn into_monitor(self) -> MonitorSpec {
        let Self { location, k, max_eta, filter, include_claimed, direction, ignores_next, .. } = self;
        MonitorSpec { max_eta, filter, include_claimed, direction, ignores_next, ..MonitorSpec::new(location, k) }
    }

    pub(super) fn validate(&self, kind: SearchKind) -> Result<()> {
        validate::location(&self.location)?;
        validate::finite_time("max_eta", self.max_eta)?;
        validate::method(Some(self.method), kind)?;
        validate::count("k", self.k, MAX_ITEMS).map(drop)
    }

    pub(super) fn direction_in(&self, collection: &Collection) -> Direction {
        self.direction.unwrap_or(collection.kind.direction())
    }

    pub(super) fn for_shards(&self, collection: &Collection, k: usize) -> Query {
        let base = Query::new(collection.searched(self.ignores_next), self.direction_in(collection), k);
        let waits_from = self.departure.as_ref().and_then(|it| it.start).or(self.waits_from);
        Query {
            method: self.method,
            filter: self.filter.clone(),
            include_claimed: self.include_claimed,
            waits_from,
            ..base
        }
    }

    /// Whether the method suits the departure, the direction and the kind of collection.
    pub(super) fn check_method(&self, collection: &Collection) -> Result<()> {
        let cause = match (self.method, &self.departure) {
            (Method::Vtree | Method::Road | Method::Square, Some(_)) => {
                "vtree, road and square know only live times; with `depart_at` use auto, cells or expand"
            }
            (Method::Cells, None) => "cells serves only queries with `depart_at`",
            (Method::Cells, _) if collection.kind != Kind::Places || self.direction == Some(Direction::To) => {
                "cells serves only drives from the query to a collection of places; use auto"
            }
            _ => return Ok(()),
        };
        Err(Code::MethodUnavailable.because(format!("`method`: {cause}")))
    }
}
