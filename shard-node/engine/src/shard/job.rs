//! One search of one collection: which tables it needs, and which method runs.

use nearway_map::{Direction, Millis};
use nearway_protocol::{Crossing, DetourSpec, Forecast, ForecastTimes, Kind, Method, Search, SearchResult};

use crate::along::{AddedSearch, LazyDijkstras};
use crate::fleet::{Fleet, SearchTables};
use crate::forecast::{CellInputs, CellSearch, Expansions, TimedRoads};
use crate::index::{ActiveObjects, Index, Lnav, ROOT};
use crate::search::{
    Criteria, Expansion, FORCED_FILL_BUDGET, RoadSearch, SearchInput, SearchStats, TopK, TopKScratch, VtreeSearch,
    fill_cost, planner, shortlist,
};
use crate::square::{ListReader, SquareSearch};
use crate::{along, square};

/// The memory of every search method, which is reused from query to query.
#[derive(Debug)]
pub struct SearchScratch {
    top_k: TopKScratch,
    vtree: VtreeSearch,
    pub expansion: Expansion,
    pub cells: CellSearch,
    road: RoadSearch,
    pub square: SquareSearch,
    /// For the searches that fill lists during a query.
    for_lists: TopKScratch,
    pub dijkstras: LazyDijkstras,
    pub timed: Expansions,
}

impl SearchScratch {
    /// Makes it at its first use.
    pub fn of<'a>(scratch: &'a mut Option<Box<Self>>, index: &Index) -> &'a mut Self {
        scratch.get_or_insert_with(|| Box::new(Self::new(index)))
    }

    fn new(index: &Index) -> Self {
        let (top_k, cells, road, square, for_lists, dijkstras, timed) = Default::default();
        let (vtree, expansion) = (VtreeSearch::new(&index.tree), Expansion::new(index));
        Self { top_k, vtree, expansion, cells, road, square, for_lists, dijkstras, timed }
    }
}

/// A checked search, ready to run.
pub struct SearchJob<'a> {
    pub index: &'a Index,
    pub fleet: &'a mut Fleet,
    pub scratch: &'a mut SearchScratch,
    pub search: &'a Search,
    pub criteria: Criteria<'a>,
}

fn result(best: &TopK<'_>, crossings: Vec<Crossing>, method: Method) -> SearchResult {
    SearchResult { hits: best.hits(), crossings, method, ..SearchResult::default() }
}

fn stats_of(index: &Index, active: &ActiveObjects, Search { query, start, .. }: &Search) -> SearchStats {
    // So few objects have their rows in the root, which are as good as lists at its borders.
    let has_rows = start.origin.is_none() && Lnav::has_few(&index.tree, active, ROOT);
    let has_lists = (query.method == Method::Square || !has_rows)
        && square::begins_at_lists(index, start)
        && square::depth_for(query.k, active.count()).is_some();
    SearchStats { vertices: index.flat.vertex_count(), objects: active.count(), k: query.k, has_lists }
}

/// Runs a method that needs no lists.
fn run(
    method: Method,
    input @ SearchInput { index, active, .. }: SearchInput<'_>,
    lnav: &Lnav,
    (vtree, road, expansion): (&mut VtreeSearch, &mut RoadSearch, &mut Expansion),
    best: &mut TopK<'_>,
) -> SearchResult {
    let crossings = match method {
        Method::Vtree => vtree.search(input, lnav, best),
        Method::Road => {
            let rules = (|node| active.count_in(node) > 0, |_, _, _: &mut TopK<'_>| false);
            let borders = road.search(input, &mut expansion.dijkstra, rules, best);
            index.tree.crossings(borders, best.bound())
        }
        _ => expansion.search(input, best),
    };
    result(best, crossings, method)
}

/// As [`SearchJob::nearest`], if no table has to be made, updated or filled for it.
pub fn nearest_if_current(
    index: &Index,
    fleet: &Fleet,
    scratch: &mut SearchScratch,
    search @ Search { query, start, .. }: &Search,
    criteria: Criteria<'_>,
) -> Option<SearchResult> {
    let objects = fleet.objects().items();
    if let Some(ids) = query.shortlist() {
        let best = &mut TopK::new(&mut scratch.top_k, objects, criteria, query.k, start.bound);
        let slots = shortlist::slots(fleet.objects(), ids);
        let crossings = shortlist::search(index, (query.direction, start, &search.at_borders), slots, best);
        return Some(result(best, crossings, Method::Vtree));
    }
    let tables = fleet.existing_tables(query.direction, planner::association_for(query, objects));
    let SearchTables { active, lnav, balances, .. } = tables.filter(|tables| tables.are_current())?;
    let stats = stats_of(index, active, search);
    if planner::wants_lists(query.method, stats, balances) {
        return None;
    }
    let method =
        Some(planner::choose(query.method, stats, balances)).filter(|&it| it != Method::Vtree || !lnav.is_stale())?;
    let best = &mut TopK::new(&mut scratch.top_k, objects, criteria, query.k, start.bound);
    let input = SearchInput { at_borders: &search.at_borders, ..SearchInput::new(index, active, start) };
    input.offer_direct(best);
    Some(run(method, input, lnav, (&mut scratch.vtree, &mut scratch.road, &mut scratch.expansion), best))
}

impl SearchJob<'_> {
    pub fn nearest(self) -> SearchResult {
        let Self { index, fleet, scratch, search: search @ Search { query, start, .. }, criteria } = self;
        if let Some(found) = query.shortlist().and_then(|_| nearest_if_current(index, fleet, scratch, search, criteria))
        {
            return found;
        }
        let passing = planner::association_for(query, fleet.objects().items());
        let (objects, SearchTables { active, lnav, lists, balances, .. }) =
            fleet.tables(index, query.direction, passing);
        let best = &mut TopK::new(&mut scratch.top_k, objects, criteria, query.k, start.bound);
        let input = SearchInput { at_borders: &search.at_borders, ..SearchInput::new(index, active, start) };
        input.offer_direct(best);
        let stats = stats_of(index, active, search);
        let (road, dijkstra) = (&mut scratch.road, &mut scratch.expansion.dijkstra);
        if planner::wants_lists(query.method, stats, balances) {
            lists.update(index, active, objects);
            let is_forced = query.method == Method::Square;
            let mut allowance = if is_forced { FORCED_FILL_BUDGET } else { 0 };
            let may_fill = &mut |depth| {
                allowance = allowance.saturating_sub(fill_cost(depth));
                if is_forced { allowance > 0 } else { balances.lists.spend(fill_cost(depth)) }
            };
            let for_lists = (&mut scratch.vtree, &mut scratch.for_lists);
            let reader = &mut ListReader { input, lnav, lists, scratch: for_lists, may_fill };
            if stats.has_lists
                && let Some(crossings) = scratch.square.by_lists(reader, best)
            {
                return SearchResult { hot: start.origin.is_some(), ..result(best, crossings, Method::Square) };
            } else if is_forced {
                let crossings = scratch.square.expand(reader, road, dijkstra, best);
                return result(best, crossings, Method::Square);
            }
        }
        let method = planner::choose(query.method, stats, balances);
        if method == Method::Vtree {
            lnav.repair(&index.tree, active);
        }
        run(method, input, lnav, (&mut scratch.vtree, &mut scratch.road, &mut scratch.expansion), best)
    }

    pub fn at_departure(self, roads: TimedRoads<'_>, forecast: &Forecast, kind: Kind) -> SearchResult {
        let Self { index, fleet, scratch, search: Search { query, start, .. }, criteria } = self;
        let has_cells = query.direction == Direction::From && kind == Kind::Places;
        let count = fleet.objects().len();
        let steps = planner::steps_for_cells(query.method, index.flat.vertex_count() / count.max(1));
        let (objects, active, cache) = fleet.active_with_cells(index, query.direction);
        let input = SearchInput::new(index, active, start);
        if forecast.times == ForecastTimes::Least {
            let best = &mut TopK::new(&mut scratch.top_k, objects, criteria, query.k, start.bound);
            let (crossings, slowdown) = (roads.nearest_by_least(input, best), start.origin.map(|_| roads.slowdown()));
            return SearchResult { slowdown: slowdown.unwrap_or_default(), ..result(best, crossings, Method::Astar) };
        }
        let inputs = steps.filter(|_| has_cells).map(|steps| CellInputs { roads, objects, active, steps });
        let has_end = query.k <= count || start.bound < Millis::MAX;
        if let Some((cells, longest)) = inputs.filter(|_| has_end).and_then(|inputs| cache.for_the_hour(inputs)) {
            let best = &mut TopK::new(&mut scratch.top_k, objects, criteria, query.k, start.bound.min(longest));
            scratch.cells.search(roads, cells, input, best);
            if start.bound <= longest || best.ranking().len() == query.k {
                scratch.cells.count_start();
                return result(
                    best,
                    roads.crossings(&mut scratch.expansion.dijkstra, start, best.bound()),
                    Method::Cells,
                );
            }
        }
        let inputs = inputs.filter(|_| !planner::are_cells_too_loose(query, || roads.slowdown()));
        let cells = inputs.and_then(|inputs| cache.for_all_times(inputs));
        let best = &mut TopK::new(&mut scratch.top_k, objects, criteria, query.k, start.bound);
        let (crossings, method) = match (cells, query.direction) {
            (Some(cells), _) => {
                scratch.cells.search(roads, cells, input, best);
                scratch.cells.count_start();
                (roads.crossings(&mut scratch.expansion.dijkstra, start, best.bound()), Method::Cells)
            }
            (None, Direction::From) => (roads.expand(&mut scratch.timed, input, best), Method::Expand),
            (None, Direction::To) => {
                let method = if query.method == Method::Expand { Method::Expand } else { Method::Astar };
                let horizon = if let ForecastTimes::Until(horizon) = forecast.times { horizon } else { Millis::MAX };
                (roads.expand_by_bounds(&mut scratch.timed, input, horizon, best), method)
            }
        };
        result(best, crossings, method)
    }

    pub fn along(self, detour: &DetourSpec) -> SearchResult {
        let Self { index, fleet, scratch, search: Search { query, start, .. }, criteria } = self;
        let (best, crossings, method) = match detour {
            DetourSpec::Added { ends, has_headings } => {
                let (objects, actives) = fleet.active_both_ways(index);
                let mut best = TopK::new(&mut scratch.top_k, objects, criteria, query.k, start.bound);
                let added = AddedSearch::new(index, actives, ends, &mut best);
                let method =
                    if matches!(query.method, Method::Expand | Method::Bne) { query.method } else { Method::Vtree };
                let has_bounds = method == Method::Bne && !has_headings && !index.graph.map().is_edge_based();
                match method {
                    Method::Vtree => added.descend(),
                    _ => added.expand(&mut scratch.dijkstras.get(index).0, has_bounds),
                }
                (best, Vec::new(), method)
            }
            DetourSpec::Offroute { legs, ends } => {
                let vertices_per_place = index.flat.vertex_count() / fleet.objects().len().max(1);
                let method = planner::choose_offroute(query.method, vertices_per_place * query.k, legs.len());
                let (objects, SearchTables { active, lnav, .. }) = fleet.tables(index, Direction::From, None);
                if method == Method::Vtree {
                    lnav.repair(&index.tree, active);
                }
                let mut best = TopK::new(&mut scratch.top_k, objects, criteria, query.k, start.bound);
                let more_origins = &Vec::from_iter(legs.iter().copied().map(along::end_of));
                let input = SearchInput { more_origins, ..SearchInput::new(index, active, start) };
                input.offer_direct(&mut best);
                along::offer_on_route(index, active, legs, &mut best);
                let crossings = match (ends, method) {
                    (Some(ends), _) => {
                        along::offroute_by_bne(input, scratch.dijkstras.get(index), (legs, ends), &mut best)
                    }
                    (None, Method::Vtree) => scratch.vtree.search(input, lnav, &mut best),
                    (None, _) => scratch.expansion.search(input, &mut best),
                };
                (best, crossings, method)
            }
        };
        SearchResult { expires_at: Some(best.valid_until()), ..result(&best, crossings, method) }
    }
}
