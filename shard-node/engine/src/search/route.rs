//! The fastest way between two places of one shard, by the V-Tree paper's shortest-path distance: climb the tree from
//! both ends, meet in the best common node, and unpack the matrix entries on the way into roads.

use nearway_map::minplus::times;
use nearway_map::{Direction, Leg, Millis};
use nearway_protocol::{RouteSearch, RouteSearchResult, UnpackGoal, UnpackRoute, UnpackedRoute};

use super::upward::{Shortcut, UpwardSearch, direct, in_order};
use crate::index::{Index, NodeId, ROOT};

/// The time to the route's other end if that is in this shard, and the times to the shard's borders.
pub fn route_search(index: &Index, &RouteSearch { ref start, end, direction, .. }: &RouteSearch) -> RouteSearchResult {
    let own = UpwardSearch::from_start(index, direction, start);
    let time = end.map_or(Millis::NEVER, |end| own.time_to(index, end));
    RouteSearchResult { time, crossings: own.crossings(index, start.bound), slowdown: None }
}

/// The legs of the fastest path to the goal. `None` if it cannot be reached.
pub fn unpack_route(
    index: &Index,
    &UnpackRoute { ref start, goal, direction, .. }: &UnpackRoute,
) -> Option<UnpackedRoute> {
    let root = index.tree.node(ROOT);
    let own = UpwardSearch::from_start(index, direction, start);
    let other = match goal {
        UnpackGoal::End(position) => UpwardSearch::from_position(index, direction.opposite(), position, Millis::NEVER),
        UnpackGoal::Border(vertex) => UpwardSearch::from_seeds(
            index,
            direction.opposite(),
            None,
            vec![(root.border_column(vertex)?, Millis::ZERO)],
        ),
    };
    let [outward, inward] = in_order(&own, &other);
    let (direct_time, direct_leg) = direct(index, outward.position.zip(inward.position));
    let Some((time, depth, column)) = own.meet(index, &other).filter(|&(time, ..)| time < direct_time) else {
        let legs = direct_leg.into_iter().collect();
        return direct_time.is_finite().then_some(UnpackedRoute { seed: None, legs, time: direct_time });
    };
    let (before, after) = (outward.backtrace(index, depth, column)?, inward.backtrace(index, depth, column)?);
    let mut legs: Vec<Leg> = before.last_leg.into_iter().collect();
    for &shortcut in before.shortcuts.iter().rev().chain(&after.shortcuts) {
        unpack_shortcut(index, shortcut, &mut legs)?;
    }
    legs.extend(after.last_leg);
    let seed = if direction == Direction::From { before.seed } else { after.seed };
    Some(UnpackedRoute { seed: seed.map(|column| root.vertices[column as usize]), legs, time })
}

/// One step of the path that a matrix entry stands for.
#[derive(Clone, Copy)]
enum PathStep {
    Arc(Option<Leg>),
    Shortcut(Shortcut),
}

/// The steps that lead on from a column, each with the column where it ends and its time.
fn steps_from(index: &Index, id: NodeId, tail: u32, mut each: impl FnMut(u32, Millis, PathStep)) {
    let node = index.tree.node(id);
    if node.is_leaf() {
        let (vertex, leaf) = (node.vertices[tail as usize], index.tree.region(id));
        index.graph.arcs(vertex, leaf, |arc| each(node.column(arc.vertex), arc.time, PathStep::Arc(arc.leg)));
    }
    for &child in &node.children {
        let below = index.tree.node(child);
        if let Some(from) = below.border_column(node.vertices[tail as usize]) {
            let row = times(below.metric.view(Direction::From).row(from));
            for ((&head, &time), to) in below.in_parent.iter().zip(row).zip(0..) {
                each(head, time, PathStep::Shortcut((child, from, to)));
            }
        }
    }
}

/// Follows the steps that lie on a fastest path. Zero weights can make those circle, so this is a search, not a walk.
fn unpack_shortcut(index: &Index, (id, from, to): Shortcut, legs: &mut Vec<Leg>) -> Option<()> {
    let node = index.tree.node(id);
    if from == to {
        return Some(());
    }
    let back = (index.tree.kernel, Direction::To);
    let mut rest = node.metric.labels_from(back, to);
    node.metric.finish(back, &mut rest);
    let rest = times(&rest);
    let mut came_by: Vec<Option<(u32, PathStep)>> = vec![None; node.vertices.len()];
    let mut stack = vec![from];
    while came_by[to as usize].is_none() {
        let tail = stack.pop()?;
        steps_from(index, id, tail, |head, time, step| {
            if head != from && came_by[head as usize].is_none() && time + rest[head as usize] == rest[tail as usize] {
                came_by[head as usize] = Some((tail, step));
                stack.push(head);
            }
        });
    }
    let path: Vec<_> = std::iter::successors(came_by[to as usize], |&(tail, _)| came_by[tail as usize]).collect();
    for &(_, step) in path.iter().rev() {
        match step {
            PathStep::Arc(leg) => legs.extend(leg),
            PathStep::Shortcut(shortcut) => unpack_shortcut(index, shortcut, legs)?,
        }
    }
    Some(())
}
