//! What `method=auto` runs. Each shard decides for itself, since a fleet is dense downtown and sparse outside.

use nearway_common::message::Method;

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
