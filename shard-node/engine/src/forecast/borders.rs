//! The times from a departure to a shard's borders, for a search that is steered only towards places.
//!
//! One A* serves all borders. Each gets a head start by how soon it is expected, so that all are reached at about the same
//! key, and the search keeps to the ways that lead to them.

use nearway_map::dijkstra::Dijkstra;
use nearway_map::minplus::times;
use nearway_map::{Direction, HOUR, Millis};
use nearway_protocol::{Crossing, SearchStart};

use super::TimedRoads;
use crate::index::ROOT;
use crate::search::{DownwardSearch, UpwardSearch, seed_columns};

impl TimedRoads<'_> {
    /// The borders within the bound that are reached sooner than their seeds say.
    pub fn crossings(self, dijkstra: &mut Dijkstra, start: &SearchStart, bound: Millis) -> Vec<Crossing> {
        let (least, root) = (self.least_index(), self.index.tree.node(ROOT));
        // Only a time below its limit is news for a border.
        let mut limits = vec![bound + Millis(1); root.borders];
        seed_columns(self.index, start)
            .for_each(|(border, time)| limits[border as usize] = time.min(limits[border as usize]));
        let upward = UpwardSearch::from_start(least, Direction::From, start);
        let lower_bounds = (0..).zip(times(upward.top())).zip(&limits).filter(|((_, lower), limit)| lower < limit);
        let mut wanted: Vec<(u32, Millis)> = lower_bounds.map(|((border, &lower), _)| (border, lower)).collect();
        if wanted.is_empty() {
            return Vec::new();
        }
        let slowdown = self.slowdown();
        wanted.iter_mut().for_each(|(border, time)| *time = slowdown.generous(*time).min(limits[*border as usize]));
        let latest = wanted.iter().map(|it| it.1).fold(Millis::ZERO, Millis::max).min(Millis(HOUR));
        wanted.iter_mut().for_each(|(_, time)| *time = Millis(latest.0.saturating_sub(time.0)));
        let seeds = wanted.iter().map(|&(border, offset)| (root.vertices[border as usize], offset)).collect();
        let guide = DownwardSearch::new(least, Direction::To, &SearchStart { origin: None, seeds, bound: Millis::MAX });
        let potential = |vertex| guide.label(vertex);
        let time_of = |dijkstra: &Dijkstra, vertex| match dijkstra.label(vertex) {
            Millis::NEVER => Millis::NEVER,
            label => Millis(label.0 - potential(vertex).0),
        };
        // The key up to which a faster way to some border may be found.
        let horizon = |dijkstra: &Dijkstra| {
            let keys =
                wanted.iter().map(|&(border, offset)| time_of(dijkstra, border).min(limits[border as usize]) + offset);
            keys.fold(Millis::ZERO, Millis::max).min(Millis::MAX)
        };
        dijkstra.reset();
        self.sources(start, Millis::ZERO, |vertex, time, _| dijkstra.offer(vertex, time + potential(vertex)));
        let mut limit = horizon(dijkstra);
        while let Some((vertex, label)) = dijkstra.pop(limit) {
            self.relax(dijkstra, (vertex, Millis(label.0 - potential(vertex).0)), potential, |_| {});
            if (vertex as usize) < root.borders {
                limit = horizon(dijkstra);
            }
        }
        let reached = wanted.iter().map(|&(border, _)| (border, time_of(dijkstra, border)));
        self.index.tree.crossings(reached.filter(|&(border, time)| time < limits[border as usize]), bound)
    }
}
