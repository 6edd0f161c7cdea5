//! Lower bounds for any departure, from a second index whose weights are the least time that each road ever takes.
//! It shares with the first all regions in which those are the times of now.

use nearway_map::{Fraction, Millis};
use nearway_protocol::{Crossing, Slowdown};

use super::TimedRoads;
use crate::graph::TripEnd;
use crate::index::Index;
use crate::search::{DownwardSearch, LeafQueue, SearchInput, TopK, direct};
use crate::times::Window;

/// The number of segments that [`TimedRoads::slowdown`] looks at.
const SAMPLES: usize = 48;
const MAX_SLOWDOWN: u64 = 4000;

impl<'a> TimedRoads<'a> {
    pub fn least_index(self) -> &'a Index {
        self.tables.least.get_or_init(|| {
            let least = self.curves.varying().map(|of| (of, self.curves.bounds(of, &Window::ALWAYS)[0]));
            self.index.for_bounds(&least.collect::<Vec<_>>())
        })
    }

    pub fn slowdown(self) -> Slowdown {
        let moment = self.moment(Millis::ZERO);
        let sample = self.tables.sample.get_or_init(|| {
            let all = self.arcs.all_segments();
            let some = all.iter().step_by(all.len() / SAMPLES + 1);
            some.map(|&of| (of, self.curves.bounds(of, &Window::ALWAYS)[0])).collect()
        });
        let (count, sum) = sample.iter().fold((0, 0), |(count, sum), &(of, least)| {
            let time = self.arrival(of, Fraction::ONE, moment);
            (count + 1, sum + (1000 * u64::from(time.0 + 1) / u64::from(least.0 + 1)).min(MAX_SLOWDOWN))
        });
        sum.checked_div(count).map_or(Slowdown::default(), |mean| Slowdown(mean as u32))
    }

    /// Offers each object at a lower bound of its trip.
    pub fn nearest_by_least(
        self,
        SearchInput { active, start, .. }: SearchInput<'_>,
        best: &mut TopK<'_>,
    ) -> Vec<Crossing> {
        let (index, direction) = (self.least_index(), active.direction());
        for (query, slot) in
            start.origin.iter().flat_map(|&at| std::iter::repeat(at).zip(active.direct_candidates(index, at)))
        {
            let object = best.object(slot);
            best.offer(slot, direct(index, direction, query, object.position) + object.delay());
        }
        let (search, mut leaves) = (DownwardSearch::new(index, direction, start), LeafQueue::new());
        while let Some(leaf) = leaves.next((index, active), best.bound().0, |id| Some(search.least(id).0)) {
            let node = index.tree.node(leaf);
            for anchor in active.by_vertex(leaf).flatten() {
                let (object, vertex) = (best.object(anchor.slot), node.vertices[anchor.column as usize]);
                index.graph.links(object.position, TripEnd::of_object(direction), |link| {
                    if link.vertex == vertex {
                        best.offer(anchor.slot, search.label_in(leaf, anchor.column) + link.time + object.delay());
                    }
                });
            }
        }
        search.upward.crossings(index, best.bound())
    }
}
