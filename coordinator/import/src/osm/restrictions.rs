//! Resolves the members of each turn restriction to a path of road sides.
//!
//! An ambiguous or broken restriction is skipped: a wrong guess would close a turn that is open.

use anyhow::ensure;
use nearway_map::RoadSide;

use super::roads::RoadGraph;
use super::summary::ImportSummary;
use super::tags::relation::{Member, Restriction, RestrictionKind};

/// Far more than any real restriction has. They bound the work on a faulty one.
const MAX_MEMBERS: usize = 64;
const MAX_ROADS: usize = 4096;
/// The sides that the paths of all restrictions may have together, beyond four for each side of the map.
const EXTRA_PATH_SIDES: usize = 1 << 16;

/// Two or more driven sides, each starting where the one before ends.
pub struct RestrictedPath {
    pub kind: RestrictionKind,
    pub sides: Vec<RoadSide>,
}

/// The paths of all restrictions that are not broken.
pub fn paths(
    restrictions: &[Restriction],
    graph: &RoadGraph,
    summary: &mut ImportSummary,
) -> anyhow::Result<Vec<RestrictedPath>> {
    let (mut paths, mut sides) = (Vec::new(), 0);
    for restriction in restrictions {
        let Some(found) = resolve(restriction, graph) else {
            summary.restrictions_skipped += 1;
            continue;
        };
        summary.restrictions_applied += 1;
        sides += found.iter().map(|path| path.sides.len()).sum::<usize>();
        ensure!(
            sides <= EXTRA_PATH_SIDES + 4 * graph.sides().len(),
            "the turn restrictions up to relation {} cover the map's roads many times over; correct their members",
            restriction.id
        );
        paths.extend(found);
    }
    Ok(paths)
}

/// `None` if the restriction is broken. `no_entry` and `no_exit` give a path for each of their `from` or `to` ways.
fn resolve(restriction: &Restriction, graph: &RoadGraph) -> Option<Vec<RestrictedPath>> {
    let Restriction { kind, from, via, to, .. } = restriction;
    let kind = (*kind)?;
    if from.len() + via.len() + to.len() > MAX_MEMBERS {
        return None;
    }
    let (from, via_ids, to) = (way_ids(from)?, way_ids(via), way_ids(to)?);
    let ways = from.iter().chain(via_ids.iter().flatten()).chain(&to);
    if ways.flat_map(|&way| graph.sides_of_way(way)).nth(MAX_ROADS).is_some() {
        return None;
    }
    let pairs = from.iter().flat_map(|&from| to.iter().map(move |&to| (from, to)));
    let found: Vec<Vec<RoadSide>> = if let [Member::Node(id)] = via[..] {
        let node = graph.nodes.binary_search_by_key(&id, |node| node.id).ok()? as u32;
        pairs.filter_map(|(from, to)| via_node(graph, from, node, to)).collect()
    } else {
        let chains = chains(graph, &via_ids?)?;
        let path = |(from, to)| only_item(chains.iter().filter_map(|chain| via_ways(graph, from, chain, to)));
        pairs.filter_map(path).collect()
    };
    (!found.is_empty()).then(|| found.into_iter().map(|sides| RestrictedPath { kind, sides }).collect())
}

fn way_ids(members: &[Member]) -> Option<Vec<i64>> {
    members.iter().map(|member| if let Member::Way(id) = *member { Some(id) } else { None }).collect()
}

fn via_node(graph: &RoadGraph, from: i64, node: u32, to: i64) -> Option<Vec<RoadSide>> {
    let (arrival, departure) = (arrival(graph, from, node)?, departure(graph, to, node)?);
    // From a way to itself means a U-turn, and must not be taken for driving on along a one-way street.
    (from != to || departure == arrival.opposite()).then(|| vec![arrival, departure])
}

fn via_ways(graph: &RoadGraph, from: i64, chain: &[RoadSide], to: i64) -> Option<Vec<RoadSide>> {
    let arrival = arrival(graph, from, graph.start(*chain.first()?))?;
    let departure = departure(graph, to, graph.end(*chain.last()?))?;
    Some([&[arrival], chain, &[departure]].concat())
}

fn arrival(graph: &RoadGraph, way: i64, node: u32) -> Option<RoadSide> {
    only_item(driven_sides(graph, way).filter(|&side| graph.end(side) == node))
}

fn departure(graph: &RoadGraph, way: i64, node: u32) -> Option<RoadSide> {
    only_item(driven_sides(graph, way).filter(|&side| graph.start(side) == node))
}

fn driven_sides(graph: &RoadGraph, way: i64) -> impl Iterator<Item = RoadSide> {
    graph.sides_of_way(way).flat_map(|side| [side, side.opposite()]).filter(|&side| is_ridden(graph, side))
}

/// Signs do not bind one who pushes a bike, so a pushed side is no part of a restriction.
fn is_ridden(graph: &RoadGraph, side: RoadSide) -> bool {
    graph.is_driven(side) && !graph.is_pushed(side)
}

/// The paths that drive all of `ways` end to end, in whatever order the relation lists them.
fn chains(graph: &RoadGraph, ways: &[i64]) -> Option<Vec<Vec<RoadSide>>> {
    let ways: Vec<Vec<RoadSide>> = ways.iter().map(|&way| graph.sides_of_way(way).collect()).collect();
    let mut starts = Vec::new();
    for sides in &ways {
        starts.extend([graph.start(*sides.first()?), graph.end(*sides.last()?)]);
    }
    starts.sort_unstable();
    starts.dedup();
    Some(starts.into_iter().filter_map(|start| chain_from(graph, start, &ways)).collect())
}

fn chain_from(graph: &RoadGraph, mut node: u32, ways: &[Vec<RoadSide>]) -> Option<Vec<RoadSide>> {
    let mut remaining: Vec<&[RoadSide]> = ways.iter().map(Vec::as_slice).collect();
    let mut chain = Vec::new();
    while !remaining.is_empty() {
        let touches = |sides: &&[RoadSide]| graph.start(sides[0]) == node || graph.end(sides[sides.len() - 1]) == node;
        let sides = remaining.remove(remaining.iter().position(touches)?);
        if graph.start(sides[0]) == node {
            chain.extend(sides);
        } else {
            chain.extend(sides.iter().rev().map(|side| side.opposite()));
        }
        node = graph.end(*chain.last()?);
    }
    let is_unbroken = chain.windows(2).all(|pair| graph.end(pair[0]) == graph.start(pair[1]));
    (is_unbroken && chain.iter().all(|&side| is_ridden(graph, side))).then_some(chain)
}

/// The item, if there is exactly one.
fn only_item<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}
