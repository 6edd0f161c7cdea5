//! A nearest query as a user states it. Claims, assignments, monitors and searches along a route start from one too.

use std::sync::Arc;

use nearway_map::{Departure, Direction, Location, Millis, Name};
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
}

impl NearestQuery {
    pub fn new(place: impl Into<Place>, k: usize) -> Self {
        let Place { location, accuracy } = place.into();
        let (filter, include_claimed, direction, method, departure) = Default::default();
        Self { location, accuracy, k, max_eta: Millis::MAX, filter, include_claimed, direction, method, departure }
    }

    /// `conditions` are written `prop.op.value`.
    pub fn filtered(self, conditions: &[String], excluded: Vec<Name>) -> Result<Self> {
        validate::list_length("where", conditions.len())?;
        validate::list_length("exclude", excluded.len())?;
        excluded.iter().try_for_each(|id| validate::name("exclude", id))?;
        let filter = Some(Filter::new(conditions, excluded)?).filter(|filter| !filter.is_empty()).map(Arc::new);
        Ok(Self { filter, ..self })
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
        let Self { location, k, max_eta, filter, include_claimed, direction, .. } = self;
        MonitorSpec { max_eta, filter, include_claimed, direction, ..MonitorSpec::new(location, k) }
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
        let base = Query::new(collection.reference(), self.direction_in(collection), k);
        Query { method: self.method, filter: self.filter.clone(), include_claimed: self.include_claimed, ..base }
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
