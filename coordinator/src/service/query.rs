//! A nearest query as a user states it. Claims, assignments, monitors and searches along a route start from one too.

use std::sync::Arc;

use nearway_map::{Departure, Direction, Location, Millis, Name};
use nearway_protocol::{Code, Collection, Filter, Kind, Method, MonitorSpec, Query, Result};

use super::validate::{self, MAX_ITEMS, SearchKind};

#[derive(Clone, Debug, PartialEq)]
pub struct NearestQuery {
    pub location: Location,
    pub k: usize,
    pub max_eta: Millis,
    pub filter: Option<Arc<Filter>>,
    pub include_claimed: bool,
    /// `None` follows the collection's kind.
    pub direction: Option<Direction>,
    pub method: Method,
    /// With a departure, travel times come from the profiles instead of live traffic.
    pub departure: Option<Departure>,
}

impl NearestQuery {
    pub fn new(location: Location, k: usize) -> Self {
        let (filter, include_claimed, direction, method, departure) = Default::default();
        Self { location, k, max_eta: Millis::MAX, filter, include_claimed, direction, method, departure }
    }

    /// `conditions` are written `prop.op.value`.
    pub fn filtered(self, conditions: &[String], excluded: Vec<Name>) -> Result<Self> {
        validate::list_length("where", conditions.len())?;
        validate::list_length("exclude", excluded.len())?;
        excluded.iter().try_for_each(|id| validate::name("exclude", id))?;
        let filter = Some(Filter::new(conditions, excluded)?).filter(|filter| !filter.is_empty()).map(Arc::new);
        Ok(Self { filter, ..self })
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
