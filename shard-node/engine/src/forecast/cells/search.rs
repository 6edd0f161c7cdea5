//! Finds places one after another, by one time-dependent A* that the cells steer and confine.
//!
//! The first candidates are the places whose loose cells hold the query; in a tight cell there is only one. The next
//! nearest place is always a neighbour of one that is found, so those join the candidates, and the way to it stays in
//! the cells of both kinds. A place that the filter refuses is found like any other.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearway_map::dijkstra::{pack, unpack_key};
use nearway_map::{Direction, Millis, prefetch};

use super::{Cells, LABELS_PER_VERTEX};
use crate::forecast::TimedRoads;
use crate::forecast::arcs::TimedArc;
use crate::search::{SearchInput, TopK};
use crate::slab::Slot;

/// How far the search has got with a place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum PlaceState {
    #[default]
    Unseen,
    Candidate,
    Found,
}

/// The state of a vertex in the search.
#[derive(Clone, Copy, Debug)]
struct VertexState {
    time: Millis,
    /// The key of its valid heap item. Items with another key are stale.
    key: Millis,
    /// The number of places that were found when it got that key.
    round: u32,
    /// Whether the search has yet to drive on from it at that time.
    is_open: bool,
}

const UNVISITED: VertexState = VertexState { time: Millis::NEVER, key: Millis::NEVER, round: 0, is_open: false };

/// The A* over cells, with scratch space that is reused from query to query. It cannot use the common Dijkstra,
/// because a queued vertex's key rises and falls as places are found and become candidates.
#[derive(Debug, Default)]
pub struct CellSearch {
    vertices: Vec<VertexState>,
    visited: Vec<u32>,
    /// The key in the high half and the vertex in the low.
    heap: BinaryHeap<Reverse<u64>>,
    /// The vertices whose keys may fall when there are more candidates.
    deferred: Vec<u32>,
    place_states: Vec<PlaceState>,
    candidates: Vec<Slot>,
    arrivals: BinaryHeap<Reverse<(Millis, Slot)>>,
    round: u32,
    /// Whether a vertex was in more loose cells than its label holds, or rows of traffic void the upper bounds. Every
    /// place is a candidate from then on.
    has_overflowed: bool,
    began_tight: bool,
    /// The number of queries so far that began in a tight cell.
    pub tight_starts: u64,
}

impl CellSearch {
    /// The cells must be up to date.
    pub fn search(
        &mut self,
        roads: TimedRoads<'_>,
        cells: &mut Cells,
        SearchInput { active, start, .. }: SearchInput<'_>,
        best: &mut TopK<'_>,
    ) {
        let mut sources = Vec::new();
        roads.sources(start, Millis::ZERO, |vertex, time, _| sources.push((vertex, time)));
        self.begin(roads, cells, &sources, start.origin.is_some() && start.seeds.is_empty());
        sources.iter().for_each(|&(vertex, time)| self.offer(cells, vertex, time, best.bound()));
        roads.direct_arrivals(active, start, best).into_iter().for_each(|(time, slot)| self.arrive(slot, time, best));
        let (mut had_overflowed, mut has_found) = (false, false);
        loop {
            if self.has_overflowed && !std::mem::replace(&mut had_overflowed, true) {
                self.requeue_deferred(cells, best.bound());
            }
            let next = self.heap.peek().map_or(Millis::NEVER, |next| unpack_key(next.0).1);
            if let Some(&Reverse((_, slot))) = self.arrivals.peek().filter(|it| it.0.0 <= next.min(best.bound())) {
                self.arrivals.pop();
                if self.place_states[slot as usize] != PlaceState::Found {
                    if !std::mem::replace(&mut has_found, true) {
                        sources
                            .iter()
                            .flat_map(|it| cells.loose(it.0))
                            .for_each(|label| self.add_candidate(label.slot));
                    }
                    self.add_candidate(slot);
                    (self.place_states[slot as usize], self.round) = (PlaceState::Found, self.round + 1);
                    if !self.has_overflowed {
                        cells.neighbours(roads, active, slot).iter().for_each(|&slot| self.add_candidate(slot));
                        self.requeue_deferred(cells, best.bound());
                    }
                }
            } else if next > best.bound() {
                return;
            } else if let Some((vertex, time)) = self.pop(cells, best.bound()) {
                for arc in roads.index.flat.arcs(Direction::From).row(vertex) {
                    prefetch::<2, _>(cells.lower.row(arc.head));
                    prefetch::<1, _>(cells.upper.row(arc.head));
                }
                for anchor in active.at_vertex(&roads.index.flat, vertex) {
                    self.arrive(anchor.slot, roads.after_entry(vertex, best.object(anchor.slot).position, time), best);
                }
                let is_open = |this: &Self, head: u32| this.vertices[head as usize].time > time;
                let offer = |this: &mut Self, arc: &TimedArc, time| {
                    roads.arcs.prefetch(&roads.index.flat, Direction::From, arc.head);
                    this.offer(cells, arc.head, time, best.bound());
                };
                roads.arrivals_from((vertex, time), self, is_open, offer);
            }
        }
    }

    /// Counts the last search in `tight_starts`. To be called only if its answer is used.
    pub fn count_start(&mut self) {
        self.tight_starts += u64::from(self.began_tight);
    }

    fn begin(&mut self, roads: TimedRoads<'_>, cells: &Cells, sources: &[(u32, Millis)], is_first_message: bool) {
        self.visited.drain(..).for_each(|vertex| self.vertices[vertex as usize] = UNVISITED);
        self.vertices.resize(roads.index.flat.vertex_count(), UNVISITED);
        self.candidates.drain(..).for_each(|slot| self.place_states[slot as usize] = PlaceState::Unseen);
        self.place_states.resize(self.place_states.len().max(cells.links.len()), PlaceState::Unseen);
        self.heap.clear();
        self.deferred.clear();
        self.arrivals.clear();
        (self.round, self.has_overflowed) = (0, roads.rows.is_some());
        let upper_bound =
            sources.iter().map(|&(vertex, time)| time + cells.upper_bound(vertex)).fold(Millis::NEVER, Millis::min);
        for &(vertex, time) in sources {
            cells
                .loose(vertex)
                .filter(|label| time + label.time <= upper_bound)
                .for_each(|label| self.add_candidate(label.slot));
        }
        self.began_tight = is_first_message && self.candidates.len() == 1 && !self.has_overflowed;
    }

    fn add_candidate(&mut self, slot: Slot) {
        if self.place_states[slot as usize] == PlaceState::Unseen {
            self.place_states[slot as usize] = PlaceState::Candidate;
            self.candidates.push(slot);
        }
    }

    fn arrive(&mut self, slot: Slot, time: Millis, best: &mut TopK<'_>) {
        best.offer(slot, time);
        self.arrivals.push(Reverse((time, slot)));
    }

    /// No more than the time from a vertex to the next place, and whether that may fall.
    #[inline]
    fn estimate(&mut self, cells: &Cells, vertex: u32) -> (Millis, bool) {
        let (row, upper_bound) = (cells.lower.row(vertex), cells.upper_bound(vertex));
        self.has_overflowed |= row[LABELS_PER_VERTEX - 1].time <= upper_bound;
        // A place that the vertex does not know is no nearer than the last that it does.
        let (mut least, mut is_inside, mut may_fall) = (row[LABELS_PER_VERTEX - 1].time, self.has_overflowed, false);
        for label in row.iter().take_while(|label| label.time.is_finite()) {
            match self.place_states[label.slot as usize] {
                PlaceState::Unseen if !self.has_overflowed => may_fall = true,
                PlaceState::Found => is_inside |= label.time <= upper_bound,
                PlaceState::Unseen | PlaceState::Candidate => {
                    (least, is_inside) = (label.time, is_inside || label.time <= upper_bound);
                    break;
                }
            }
        }
        (if is_inside { least } else { Millis::NEVER }, may_fall)
    }

    #[inline]
    fn offer(&mut self, cells: &Cells, vertex: u32, time: Millis, bound: Millis) {
        let state = &mut self.vertices[vertex as usize];
        if time < state.time && time <= bound {
            if !state.time.is_finite() {
                self.visited.push(vertex);
            }
            *state = VertexState { time, is_open: true, ..UNVISITED };
            self.queue(cells, vertex, bound);
        }
    }

    #[inline]
    fn queue(&mut self, cells: &Cells, vertex: u32, bound: Millis) {
        let (estimate, may_fall) = self.estimate(cells, vertex);
        let state = &mut self.vertices[vertex as usize];
        let key = state.time + estimate;
        if key != state.key && key <= bound {
            self.heap.push(Reverse(pack(vertex, key)));
        }
        (state.key, state.round) = (key, self.round);
        if may_fall {
            self.deferred.push(vertex);
        }
    }

    /// Computes the keys of the deferred vertices again.
    fn requeue_deferred(&mut self, cells: &Cells, bound: Millis) {
        self.deferred.sort_unstable();
        self.deferred.dedup();
        let count = self.deferred.len();
        for place in 0..count {
            let vertex = self.deferred[place];
            if self.vertices[vertex as usize].is_open {
                self.queue(cells, vertex, bound);
            }
        }
        self.deferred.drain(..count);
    }

    /// Takes the first item off the heap. A key from before the last find is computed again, since it may have risen.
    #[inline]
    fn pop(&mut self, cells: &Cells, bound: Millis) -> Option<(u32, Millis)> {
        let (vertex, key) = unpack_key(self.heap.pop()?.0);
        let is_next = |state: VertexState| state.is_open && state.key == key;
        if is_next(self.vertices[vertex as usize]) && self.vertices[vertex as usize].round != self.round {
            self.queue(cells, vertex, bound);
        }
        if !is_next(self.vertices[vertex as usize]) {
            return None;
        }
        self.vertices[vertex as usize].is_open = false;
        Some((vertex, self.vertices[vertex as usize].time))
    }
}
