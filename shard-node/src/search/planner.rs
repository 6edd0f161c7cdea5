//! What `method=auto` runs. Each shard decides for itself, since a fleet is dense downtown and sparse outside.

use nearway_common::filter::Filter;
use nearway_common::message::{Method, Object};

/// Where there are fewer vertices than this to an object, expansion finds the next object sooner than the tree opens
/// the next region. On New York and Porto the two cross between three and seven.
const DENSE: usize = 4;

pub fn choose(asked: Method, vertices: usize, objects: usize) -> Method {
    match asked {
        Method::Auto if vertices < DENSE * objects => Method::Expand,
        Method::Auto => Method::Vtree,
        forced => forced,
    }
}

/// A filter is rare if fewer than so many pass in a sample of the objects.
const RARE: (usize, usize) = (4, 32);

/// Whether a search should go by the tables of just the objects that pass its conditions.
pub fn wants_association(asked: Method, filter: &Filter, objects: &[Option<Object>]) -> bool {
    let (passing, sample) = RARE;
    let is_rare = || {
        let sample = objects.iter().step_by(objects.len() / sample).flatten();
        sample.filter(|object| filter.passes(&object.props)).nth(passing - 1).is_none()
    };
    filter.has_conditions()
        && (asked == Method::Road || (asked == Method::Auto && objects.len() >= 4 * sample && is_rare()))
}

/// Expansion from a route settles about `vertices` to find its objects, and the tree opens every leaf that the route
/// passes. Expansion is taken while the former are at most so many for each leg, and for 64 more.
const VERTICES_A_LEG: usize = 4;

pub fn choose_offroute(asked: Method, vertices: usize, legs: usize) -> Method {
    match asked {
        Method::Auto if vertices <= VERTICES_A_LEG * (legs + 64) => Method::Expand,
        Method::Auto => Method::Vtree,
        forced => forced,
    }
}

/// With fewer vertices to a place, expansion finds it as soon as cells do.
const DENSE_FOR_CELLS: usize = 16;
/// About half a millisecond.
const STEPS_A_QUERY: usize = 4096;

/// How much work a query may spend on bringing the cells up to date; `None` if it does not want them.
pub fn steps_for_cells(asked: Method, vertices_a_place: usize) -> Option<usize> {
    match asked {
        Method::Cells => Some(usize::MAX),
        Method::Auto if vertices_a_place >= DENSE_FOR_CELLS => Some(STEPS_A_QUERY),
        _ => None,
    }
}
