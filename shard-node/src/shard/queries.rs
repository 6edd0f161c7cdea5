//! A shard's searches: which tables each needs, and which method runs.

use nearway_common::catalog::Kind;
use nearway_common::error::Code;
use nearway_common::location::Position;
use nearway_common::message::{
    Address, Approach, Approached, Course, Crossing, Fault, Forecast, Found, Goal, Method, Race, Reach, Reached,
    Search, Trace, Traced,
};
use nearway_common::units::{Direction, Millis, Timestamp};

use super::Shard;
use super::fleet::{Fleet, Settled};
use crate::along::{self, Added, Dijkstras};
use crate::forecast::cells::{CellSearch, Makings};
use crate::forecast::{Profiles, Roads};
use crate::index::Index;
use crate::search::expand::Expansion;
use crate::search::vtree::BestFirst;
use crate::search::{self, Best, Sightings, Wants, planner, route};

/// Reused from query to query.
#[derive(Debug)]
pub struct Scratch {
    sightings: Sightings,
    best_first: BestFirst,
    pub expansion: Expansion,
    pub cells: CellSearch,
    dijkstras: Dijkstras,
}

impl Scratch {
    pub fn new(index: &Index) -> Self {
        let (sightings, cells, dijkstras) = Default::default();
        Self { sightings, best_first: BestFirst::new(&index.tree), expansion: Expansion::new(index), cells, dijkstras }
    }
}

/// One search of one collection.
struct Job<'a> {
    index: &'a Index,
    fleet: &'a mut Fleet,
    scratch: &'a mut Scratch,
    search: &'a Search,
    wants: Wants<'a>,
}

impl Shard {
    fn profiles(&self) -> Result<&Profiles, Fault> {
        self.profiles.as_ref().ok_or_else(|| Address::Shard(self.id).not_yet("is loading its profiles"))
    }

    pub(super) fn check_profiles(&self) -> Result<(), Fault> {
        self.profiles().map(drop)
    }

    pub(super) fn search(&mut self, now: Timestamp, search: &Search, course: Option<&Course>) -> Result<Found, Fault> {
        let Search { query, start, seen } = search;
        self.check_own(start.origin.into_iter())?;
        course.map_or(Ok(()), |course| self.check_course(course))?;
        query.forecast.as_ref().map_or(Ok(()), |_| self.check_profiles())?;
        let collection = self.catalog.check(query.collection)?;
        start.origin.and(query.snap).map_or(Ok(()), |snap| self.check_open(snap))?;
        let (index, fleet) = (&*self.index, self.fleets.entry(collection.id).or_default());
        let mut guests = Vec::new();
        for object in fleet.departures.unseen(seen)? {
            if fleet.objects().get(&object.id).is_none() {
                guests.push(object.id.clone());
                fleet.put(object);
            }
        }
        let job = Job { index, fleet, scratch: &mut self.scratch, search, wants: Wants::new(query, collection, now) };
        let found = match (course, query.forecast.as_deref().zip(self.profiles.as_ref())) {
            (Some(course), _) => job.along(course),
            (None, Some((it, profiles))) => job.at_departure(profiles.roads(index, &it.outset), it, collection.kind),
            (None, None) => job.nearest(),
        };
        guests.iter().for_each(|id| _ = fleet.remove(id));
        Ok(Found { revision: self.revision, ..found })
    }

    fn check_course(&self, course: &Course) -> Result<(), Fault> {
        let (legs, ends) = match course {
            Course::Added { ends, .. } => (&[][..], Some(ends)),
            Course::Offroute { ends: Some(_), .. } if !self.index.graph.is_symmetric() => {
                let cause = "`method`: bne ranks by offroute only on a map without turns, where every road takes the same \
                             time both ways, traffic included; use auto";
                return Err(Code::MethodUnavailable.because(cause).into());
            }
            Course::Offroute { legs, ends } => (&legs[..], ends.as_ref()),
        };
        let origins = ends.iter().flat_map(|ends| [ends.near.origin, ends.far.origin]).flatten();
        self.check_own(legs.iter().copied().map(along::end_of).chain(origins))
    }

    pub(super) fn reach(&mut self, reach: &Reach) -> Result<Reached, Fault> {
        self.check_own(reach.start.origin.into_iter().chain(reach.end))?;
        reach.outset.as_ref().map_or(Ok(()), |_| self.check_profiles())?;
        let Some((outset, profiles)) = reach.outset.as_ref().zip(self.profiles.as_ref()) else {
            return Ok(route::reach(&self.index, reach));
        };
        Ok(profiles.roads(&self.index, outset).reach(self.scratch.expansion.dijkstra(), &reach.start, reach.end))
    }

    pub(super) fn trace(&mut self, trace: &Trace) -> Result<Traced, Fault> {
        let end: Option<Position> = if let Goal::End(position) = trace.goal { Some(position) } else { None };
        self.check_own(trace.start.origin.into_iter().chain(end))?;
        trace.outset.as_ref().map_or(Ok(()), |_| self.check_profiles())?;
        let traced = match trace.outset.as_ref().zip(self.profiles.as_ref()) {
            Some((outset, profiles)) => {
                profiles.roads(&self.index, outset).trace(self.scratch.expansion.dijkstra(), &trace.start, trace.goal)
            }
            None => route::trace(&self.index, trace),
        };
        traced.ok_or(Fault::Overtaken)
    }

    pub(super) fn race(&mut self, race: &Race) -> Result<Vec<Reached>, Fault> {
        let starts = race.guide.iter().chain(race.drives.iter().map(|(start, _)| start));
        self.check_own(starts.filter_map(|start| start.origin).chain(race.destination))?;
        self.check_profiles()?;
        let roads = self.profiles.as_ref().map(|profiles| profiles.roads(&self.index, &race.forecast.outset));
        Ok(roads.map(|roads| roads.race(&mut self.scratch.dijkstras.get(&self.index).0, race)).unwrap_or_default())
    }

    pub(super) fn approach(&mut self, approach: &Approach) -> Result<Approached, Fault> {
        let ends = approach.legs.iter().map(|&(_, leg)| along::end_of(leg));
        self.check_own(ends.chain(approach.origin).chain(approach.start.origin))?;
        Ok(along::approach(&self.index, self.scratch.expansion.dijkstra(), approach))
    }
}

fn found(best: &Best<'_>, crossings: Vec<Crossing>, method: Method) -> Found {
    Found { hits: best.hits(), crossings, revision: Default::default(), method, lapse: None }
}

impl Job<'_> {
    fn nearest(self) -> Found {
        let Self { index, fleet, scratch, search: Search { query, start, .. }, wants } = self;
        let method = planner::choose(query.method, index.flat.vertex_count(), fleet.objects().len());
        let tables = fleet.settled(index, query.direction, method == Method::Vtree);
        let best = &mut Best::new(&mut scratch.sightings, tables.objects, wants, query.k, start.bound);
        start.origin.into_iter().for_each(|origin| search::offer_direct(index, tables.active, origin, best));
        let crossings = match tables.lnav {
            Some(lnav) => scratch.best_first.search((index, tables.active, lnav), start, &[], best),
            None => scratch.expansion.search(index, tables.active, start, &[], best),
        };
        found(best, crossings, method)
    }

    fn at_departure(self, roads: Roads<'_>, forecast: &Forecast, kind: Kind) -> Found {
        let Self { index, fleet, scratch, search: Search { query, start, .. }, wants } = self;
        let has_cells = query.direction == Direction::From && kind == Kind::Places;
        let count = fleet.objects().len();
        let steps = planner::steps_for_cells(query.method, index.flat.vertex_count() / count.max(1));
        let (Settled { objects, active, .. }, shelf) = fleet.settled_with_cells(index, query.direction);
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

    fn along(self, course: &Course) -> Found {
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
