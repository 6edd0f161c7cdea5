//! `method=bne` for `rank=offroute`.
//!
//! One expansion grows from each end of the route. With their times c1 and c2 to a vertex, no point of the route is
//! nearer to it than (c1 + c2 − l) / 2, where l is the greatest c1 + c2 on the route. Where roads take the same time both
//! ways that is the route's time, as in the paper. Candidates are verified in the order of that bound, each by an A* back
//! to the route that the same bound steers. The shard's borders are candidates like the objects.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearway_map::dijkstra::Dijkstra;
use nearway_map::{Direction, Leg, Millis};
use nearway_protocol::{Crossing, RouteEnds};
use rustc_hash::FxHashSet;

use super::entrance::{Entrance, Entrances};
use crate::graph::TripEnd;
use crate::search;
use crate::search::{SearchInput, TopK};
use crate::slab::Slot;

/// Something whose distance from the route has yet to be verified.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Candidate {
    Object(Slot),
    Border(u32),
}

/// The labels are sums that stop at `NEVER`, so an expansion must leave this much room above its sources.
const MAX_HEAD_START: Millis = Millis(Millis::MAX.0 / 2);

/// The objects on the route's own roads must have been offered.
pub fn offroute_by_bne(
    SearchInput { index, active, start, .. }: SearchInput<'_>,
    (expansions, back): &mut ([Dijkstra; 2], Dijkstra),
    (legs, ends): (&[Leg], &RouteEnds),
    best: &mut TopK<'_>,
) -> Vec<Crossing> {
    let mut entrances = Entrances::new(index, start.origin, (0..).zip(legs.iter().copied()));
    search::seed_columns(index, start).for_each(|(vertex, time)| entrances.add(vertex, time, None));
    // One-way streets and turns may leave no way back to the route, or only a long one. So each expansion is also let
    // onto the route after so long. The bound needs no more than that labels obey the triangle inequality.
    let head_starts = [ends.route_time, ends.route_time + Millis(ends.route_time.0 / 4)];
    for ((dijkstra, start), head_start) in expansions.iter_mut().zip([&ends.near, &ends.far]).zip(head_starts) {
        search::begin(dijkstra, index, Direction::From, start);
        entrances.times().for_each(|(vertex, time)| dijkstra.offer(vertex, time + head_start.min(MAX_HEAD_START)));
    }
    let arcs = index.flat.arcs(Direction::From);
    let (mut candidates, mut verified, mut borders) = (BinaryHeap::new(), FxHashSet::default(), Vec::new());
    let mut radii = expansions.each_mut().map(Dijkstra::radius);
    // By how much c1, c2 and their sum may exceed the time from the route, once and twice. Labels only fall, so
    // these hold from the start, and are tightest once both expansions have passed the whole route.
    let slack_of = |expansions: &[Dijkstra; 2]| {
        let excess = |(vertex, time): (u32, Millis)| {
            expansions.each_ref().map(|it| i64::from(it.label(vertex).0) - i64::from(time.0))
        };
        entrances
            .times()
            .map(excess)
            .fold([0; 3], |most, [c1, c2]| [most[0].max(c1), most[1].max(c2), most[2].max(c1 + c2)])
    };
    let (mut slack, mut passed) = (slack_of(expansions), 0);
    let on_route: Vec<u32> = entrances.times().map(|it| it.0).collect();
    loop {
        let end = usize::from(radii[1] < radii[0]);
        while on_route.get(passed).is_some_and(|&at| expansions.iter().all(|it| it.label(at) <= radii[end])) {
            passed += 1;
            slack = if passed == on_route.len() { slack_of(expansions) } else { slack };
        }
        let half = |sum: u64| Millis(((sum as i64 - slack[2]).max(0) / 2).min(Millis::NEVER.0.into()) as u32);
        // What one expansion has not reached lies at least this far from the route.
        let beyond = |end: usize| Millis((i64::from(radii[end].0) - slack[end]).max(0) as u32);
        let unseen = (0..2).filter(|&end| radii[end].is_finite()).map(beyond).fold(Millis::NEVER, Millis::min);
        let next = candidates.peek().map_or(Millis::NEVER, |&Reverse((sum, _))| half(sum));
        if next.min(unseen) > best.bound() {
            return index.tree.crossings(borders, best.bound());
        } else if unseen <= next {
            let Some((vertex, time)) = expansions[end].settle(arcs, Millis::MAX) else { continue };
            radii[end] = expansions[end].radius();
            let other = expansions[1 - end].label(vertex);
            let sum = (other <= time).then(|| u64::from(time.0) + u64::from(other.0));
            for anchor in active.at_vertex(&index.flat, vertex) {
                // The origin lies on the route, so its time is an upper bound.
                best.offer(anchor.slot, expansions[0].label(vertex) + anchor.time);
                let sum = sum.map(|sum| sum + 2 * u64::from(anchor.time.0));
                candidates.extend(sum.map(|sum| Reverse((sum, Candidate::Object(anchor.slot)))));
            }
            let is_border = vertex < index.tree.border_count();
            candidates.extend(sum.filter(|_| is_border).map(|sum| Reverse((sum, Candidate::Border(vertex)))));
        } else if let Some(Reverse((_, candidate))) = candidates.pop().filter(|it| verified.insert(it.0.1)) {
            let least =
                |vertex: u32| half(expansions.iter().map(|it| u64::from(it.label(vertex).min(radii[end]).0)).sum());
            back.reset();
            let mut seed = |vertex: u32, time: Millis| back.offer(vertex, time + least(vertex));
            match candidate {
                Candidate::Object(slot) => index.link_times(best.object(slot).position, TripEnd::Destination, seed),
                Candidate::Border(vertex) => seed(vertex, Millis::ZERO),
            }
            let Entrance(time, _) = entrances.find(index, back, (Entrance::NONE, best.bound()), least);
            match candidate {
                Candidate::Object(slot) => best.offer(slot, time + best.object(slot).delay()),
                Candidate::Border(vertex) => borders.push((vertex, time)),
            }
        }
    }
}
