//! One search of one collection: which tables it needs, and which method runs.

use nearway_common::catalog::Kind;
use nearway_common::message::{Course, Crossing, Forecast, Found, Method, Search};
use nearway_common::units::{Direction, Millis};

use super::fleet::Fleet;
use super::tables::Settled;
use crate::along::{self, Added, Dijkstras};
use crate::forecast::Roads;
use crate::forecast::cells::{CellSearch, Makings};
use crate::index::Index;
use crate::search::expand::Expansion;
use crate::search::road::Bypass;
use crate::search::vtree::BestFirst;
use crate::search::{self, Best, Sightings, Wants, planner};

/// Reused from query to query.
#[derive(Debug)]
pub struct Scratch {
    sightings: Sightings,
    best_first: BestFirst,
    pub expansion: Expansion,
    pub cells: CellSearch,
    bypass: Bypass,
    pub dijkstras: Dijkstras,
}

impl Scratch {
    pub fn new(index: &Index) -> Self {
        let (sightings, cells, bypass, dijkstras) = Default::default();
        Self {
            sightings,
            best_first: BestFirst::new(&index.tree),
            expansion: Expansion::new(index),
            cells,
            bypass,
            dijkstras,
        }
    }
}

pub struct Job<'a> {
    pub index: &'a Index,
    pub fleet: &'a mut Fleet,
    pub scratch: &'a mut Scratch,
    pub search: &'a Search,
    pub wants: Wants<'a>,
}

fn found(best: &Best<'_>, crossings: Vec<Crossing>, method: Method) -> Found {
    Found { hits: best.hits(), crossings, revision: Default::default(), method, lapse: None }
}

impl Job<'_> {
    pub fn nearest(self) -> Found {
        let Self { index, fleet, scratch, search: Search { query, start, .. }, wants } = self;
        let choose = |objects| planner::choose(query.method, index.flat.vertex_count(), objects);
        let (all, objects) = (fleet.objects().len(), fleet.objects().items());
        let tables = match query.filter.as_deref().filter(|it| planner::wants_association(query.method, it, objects)) {
            Some(filter) => {
                fleet.settled_passing(index, (filter, query.direction), |count| choose(count) == Method::Vtree)
            }
            None => fleet.settled(index, query.direction, choose(all) == Method::Vtree),
        };
        let method = choose(tables.active.count());
        let best = &mut Best::new(&mut scratch.sightings, tables.objects, wants, query.k, start.bound);
        start.origin.into_iter().for_each(|origin| search::offer_direct(index, tables.active, origin, best));
        let crossings = match tables.lnav {
            Some(lnav) => scratch.best_first.search((index, tables.active, lnav), start, &[], best),
            None if method == Method::Road => {
                scratch.bypass.search((index, tables.active), scratch.expansion.dijkstra(), start, best)
            }
            None => scratch.expansion.search(index, tables.active, start, &[], best),
        };
        found(best, crossings, method)
    }

    pub fn at_departure(self, roads: Roads<'_>, forecast: &Forecast, kind: Kind) -> Found {
        let Self { index, fleet, scratch, search: Search { query, start, .. }, wants } = self;
        let has_cells = query.direction == Direction::From && kind == Kind::Places;
        let count = fleet.objects().len();
        let steps = planner::steps_for_cells(query.method, index.flat.vertex_count() / count.max(1));
        let (Settled { objects, active, .. }, shelf) = fleet.settled_with_cells(index, query.direction, false);
        let makings = steps.filter(|_| has_cells).map(|steps| Makings { roads, objects, active, steps });
        let has_end = query.k <= count || start.bound < Millis::LONGEST;
        if let Some((cells, longest)) = makings.filter(|_| has_end).and_then(|makings| shelf.for_the_hour(makings)) {
            let best = &mut Best::new(&mut scratch.sightings, objects, wants, query.k, start.bound.min(longest));
            let crossings = scratch.cells.search(roads, (cells, active), start, best);
            if start.bound <= longest || best.ranking().len() == query.k {
                scratch.cells.count_start();
                return found(best, crossings, Method::Cells);
            }
        }
        let cells = makings.and_then(|makings| shelf.for_all_times(makings));
        let best = &mut Best::new(&mut scratch.sightings, objects, wants, query.k, start.bound);
        let dijkstra = scratch.expansion.dijkstra();
        let (crossings, method) = match (cells, query.direction) {
            (Some(cells), _) => {
                let crossings = scratch.cells.search(roads, (cells, active), start, best);
                scratch.cells.count_start();
                (crossings, Method::Cells)
            }
            (None, Direction::From) => (roads.expand(dijkstra, active, start, best), Method::Expand),
            (None, Direction::To) => {
                let method = if query.method == Method::Expand { Method::Expand } else { Method::Astar };
                (roads.expand_by_bounds(dijkstra, active, (start, forecast.horizon), best), method)
            }
        };
        found(best, crossings, method)
    }

    pub fn along(self, course: &Course) -> Found {
        let Self { index, fleet, scratch, search: Search { query, start, .. }, wants } = self;
        let (best, crossings, method) = match course {
            Course::Added { ends, has_headings } => {
                let (objects, actives) = fleet.settled_both_ways(index);
                let mut best = Best::new(&mut scratch.sightings, objects, wants, query.k, start.bound);
                let added = Added::new(index, actives, ends, &mut best);
                let method =
                    if matches!(query.method, Method::Expand | Method::Bne) { query.method } else { Method::Vtree };
                let has_bounds = method == Method::Bne && !has_headings && !index.graph.map().is_edge_based();
                match method {
                    Method::Vtree => added.descend(),
                    _ => added.expand(&mut scratch.dijkstras.get(index).0, has_bounds),
                }
                (best, Vec::new(), method)
            }
            Course::Offroute { legs, ends } => {
                let vertices_a_place = index.flat.vertex_count() / fleet.objects().len().max(1);
                let method = planner::choose_offroute(query.method, vertices_a_place * query.k, legs.len());
                let tables = fleet.settled(index, Direction::From, method == Method::Vtree);
                let mut best = Best::new(&mut scratch.sightings, tables.objects, wants, query.k, start.bound);
                start
                    .origin
                    .into_iter()
                    .for_each(|origin| search::offer_direct(index, tables.active, origin, &mut best));
                along::offer_beside(index, tables.active, legs, &mut best);
                let origins = || legs.iter().copied().map(along::end_of).collect::<Vec<_>>();
                let crossings = match (ends, tables.lnav) {
                    (Some(ends), _) => {
                        let dijkstras = scratch.dijkstras.get(index);
                        along::offroute_by_bne((index, tables.active), dijkstras, (start, legs, ends), &mut best)
                    }
                    (_, Some(lnav)) => {
                        scratch.best_first.search((index, tables.active, lnav), start, &origins(), &mut best)
                    }
                    (_, None) => scratch.expansion.search(index, tables.active, start, &origins(), &mut best),
                };
                (best, crossings, method)
            }
        };
        Found { lapse: Some(best.valid_until()), ..found(&best, crossings, method) }
    }
}
