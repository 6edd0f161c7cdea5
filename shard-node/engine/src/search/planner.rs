//! What `method=auto` runs. Each shard decides for itself, since a fleet is dense downtown and sparse outside.

use nearway_protocol::{Filter, Method, Query, Slowdown};

use super::cost::{Balances, Cost, LISTS_SAVE, cost};
use crate::index::Objects;

/// What the planner knows of a search before it begins.
#[derive(Clone, Copy, Debug)]
pub struct SearchStats {
    pub vertices: usize,
    /// The number of objects in the tables that the search will use.
    pub objects: usize,
    pub k: usize,
    /// Whether the search begins in a hot region or at the shard's borders, and lists can be long enough for it.
    pub has_lists: bool,
}

/// With this many vertices to an object, expansion is as fast as the tree, at any `k`.
const DENSE: usize = 3;

impl SearchStats {
    /// The number of vertices that an expansion would settle.
    fn expansion(self) -> Cost {
        cost(self.vertices.min(self.vertices.saturating_mul(self.k) / self.objects.max(1)))
    }
}

/// Whether to try SQUARE's lists first.
pub fn wants_lists(asked: Method, stats: SearchStats, balances: &Balances) -> bool {
    if stats.has_lists {
        balances.lists.add(LISTS_SAVE.min(stats.expansion()));
    }
    asked == Method::Square || asked == Method::Auto && stats.has_lists && balances.lists.is_positive()
}

/// The method for a search without lists.
pub fn choose(asked: Method, stats: SearchStats, balances: &Balances) -> Method {
    let saving = stats.expansion() - cost(DENSE * stats.k.min(stats.objects));
    balances.lnav.add(saving.max(0));
    match asked {
        Method::Auto if saving > 0 && balances.lnav.is_positive() => Method::Vtree,
        Method::Auto => Method::Expand,
        forced => forced,
    }
}

/// `(passing, sample)`: a filter is rare if fewer than `passing` objects of a sample of that size pass.
const RARE: (usize, usize) = (4, 32);

/// A search's filter, if it should go by the tables of just the objects that pass the conditions.
pub fn association_for<'a>(query: &'a Query, objects: &Objects) -> Option<&'a Filter> {
    let (filter, asked, (passing, sample)) = (query.filter.as_deref()?, query.method, RARE);
    let is_rare = || {
        let sample = objects.iter().step_by(objects.len() / sample).flatten();
        sample.filter(|object| filter.passes(object)).nth(passing - 1).is_none()
    };
    let is_wanted = || {
        asked == Method::Road
            || (matches!(asked, Method::Auto | Method::Square) && objects.len() >= 4 * sample && is_rare())
    };
    (filter.has_conditions() && is_wanted()).then_some(filter)
}

/// From a route, the tree opens every leaf that the route passes. Expansion is chosen instead while it would settle
/// at most this many vertices for each leg, counting 64 extra legs.
const VERTICES_PER_LEG: usize = 4;

pub fn choose_offroute(asked: Method, vertices: usize, legs: usize) -> Method {
    match asked {
        Method::Auto if vertices <= VERTICES_PER_LEG * (legs + 64) => Method::Expand,
        Method::Auto => Method::Vtree,
        forced => forced,
    }
}

/// With fewer vertices to a place, expansion finds it as soon as cells do.
const DENSE_FOR_CELLS: usize = 16;
/// About half a millisecond.
const STEPS_PER_QUERY: usize = 4096;

/// How much work a query may spend on bringing the cells up to date; `None` if it does not want them.
pub fn steps_for_cells(asked: Method, vertices_per_place: usize) -> Option<usize> {
    match asked {
        Method::Cells => Some(usize::MAX),
        Method::Auto if vertices_per_place >= DENSE_FOR_CELLS => Some(STEPS_PER_QUERY),
        _ => None,
    }
}

/// Whether `auto` does without the cells for all times. At rush hour their bounds are so loose that a search for many
/// places covers most of what an expansion does, at twice the cost for each vertex.
pub fn are_cells_too_loose(query: &Query, slowdown: impl FnOnce() -> Slowdown) -> bool {
    query.method == Method::Auto && query.k >= 8 && slowdown() > Slowdown(1200)
}
