//! `method=expand`: Dijkstra from the query until the `k`-th object is passed. It needs no table, so it serves every
//! query, and it is the baseline that the other methods are measured against.

use nearway_map::Millis;
use nearway_map::dijkstra::Dijkstra;
use nearway_protocol::Crossing;

use super::SearchInput;
use super::top_k::TopK;
use crate::index::Index;

/// Plain network expansion, with scratch space that is reused from query to query.
#[derive(Debug)]
pub struct Expansion {
    /// Other searches that need just one Dijkstra borrow this.
    pub dijkstra: Dijkstra,
    borders: Vec<(u32, Millis)>,
    /// The number of vertices that all searches so far have settled.
    pub settled: u64,
}

impl Expansion {
    pub fn new(index: &Index) -> Self {
        Self { dijkstra: Dijkstra::new(index.flat.vertex_count()), borders: Vec::new(), settled: 0 }
    }

    pub fn search(&mut self, input: SearchInput<'_>, best: &mut TopK<'_>) -> Vec<Crossing> {
        let SearchInput { index, active, .. } = input;
        let (dijkstra, flat) = (&mut self.dijkstra, &index.flat);
        dijkstra.reset();
        input.sources(|vertex, time| dijkstra.offer(vertex, time));
        let (arcs, borders) = (flat.arcs(active.direction()), index.tree.border_count());
        while let Some((vertex, time)) = dijkstra.settle(arcs, best.bound()) {
            self.settled += 1;
            best.offer_at(flat, active, vertex, time);
            if vertex < borders {
                self.borders.push((vertex, time));
            }
        }
        index.tree.crossings(self.borders.drain(..), best.bound())
    }
}
