//! The warning about stored rows that fit no road of the map that an owner has started with.

use nearway_map::NodePair;

pub const MAX_EXAMPLES: usize = 5;

/// Says nothing if there are none.
pub fn warn(kind: &str, count: usize, roads: impl Iterator<Item = NodePair>) {
    if count > 0 {
        let examples: Vec<_> = roads.take(MAX_EXAMPLES).map(|(from, to)| format!("{from} to {to}")).collect();
        let examples = examples.join(", ");
        tracing::warn!("{count} {kind} row(s) fit no road of this map and are kept unused, such as nodes {examples}");
    }
}
