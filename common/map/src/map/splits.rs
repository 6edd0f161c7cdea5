//! Finds what has become of a segment of an earlier map, now that nodes were put into it.
//!
//! Only its two nodes are known, and that it ran straight between them. So a stretch of road takes its place only if
//! it is nearly as straight and has no close rival. In doubt there is none, so that no row lands on another street.

use smallvec::SmallVec;

use super::Map;
use super::snap::Snap;
use crate::geo::Point;
use crate::location::Position;
use crate::network::Side;
use crate::traffic::{DirectedSegment, NodePair, Share};
use crate::units::Fraction;

/// How much longer than the straight line a stretch of one street may be. Two sides of a square block are 41% longer.
const MAX_DETOUR: f64 = 0.3;
/// The same where ways and names do not show that it is one street.
const MAX_UNCONFIRMED_DETOUR: f64 = 0.02;
/// Allowed on top of both, since a small correction bends a short segment a lot.
const SLACK_METRES: f64 = 2.0;
/// Lengths that differ by less are the same, at the precision of a [`Point`].
const TIE_METRES: f64 = 0.01;
/// The nodes that one search may visit.
const MAX_VISITS: usize = 512;

type Segments = SmallVec<[DirectedSegment; 4]>;

impl Map {
    /// The pairs of neighbours that now lead from one node to the other along the same street, in order, each with its
    /// share of the whole. Empty if there is no such stretch, or if the two are still neighbours.
    pub fn parts_of(&self, (from, to): NodePair) -> Vec<(NodePair, Share)> {
        let (Ok(start), Ok(end)) = (self.node(from), self.node(to)) else { return Vec::new() };
        if start == end || self.exits(start).iter().any(|&of| self.head(of) == end) {
            return Vec::new();
        }
        let stretch = match self.point_of(start).zip(self.point_of(end)) {
            Some((origin, goal)) => Search::new(self, [start, end], [origin, goal]).run(),
            None => self.through_one_node(start, end),
        };
        let stretch = stretch.unwrap_or_default();
        stretch.iter().map(|&of| self.node_pair(of)).zip(self.shares(&stretch)).collect()
    }

    /// Without coordinates a longer chain cannot be told from the way round a road that was removed.
    fn through_one_node(&self, start: Position, end: Position) -> Option<Segments> {
        let mut stretches = self.exits(start).into_iter().filter_map(|first| {
            let exits = self.exits(self.head(first));
            let second = *exits.iter().find(|&&of| self.head(of) == end)?;
            (exits.len() == 2 && self.drives(first) && self.drives(second)).then_some([first, second])
        });
        stretches.next().filter(|_| stretches.next().is_none()).map(Segments::from_iter)
    }

    /// By length, or else by the map's times, or else evenly.
    fn shares(&self, stretch: &[DirectedSegment]) -> Vec<Share> {
        let weights = |weight: &dyn Fn(DirectedSegment) -> f64| {
            Some(stretch.iter().map(|&of| weight(of)).collect::<Vec<_>>()).filter(|all| all.iter().any(|&it| it > 0.0))
        };
        let weights = weights(&|of| self.metres_of(of.segment()))
            .or_else(|| weights(&|of| self.base_time(of).seconds()))
            .unwrap_or_else(|| vec![1.0; stretch.len()]);
        let (total, mut passed) = (weights.iter().sum::<f64>(), 0.0);
        let share = |weight: &f64| {
            let start = Fraction::new(passed / total);
            passed += weight;
            Share { start, end: Fraction::new(passed / total) }
        };
        weights.iter().map(share).collect()
    }

    /// The segments that begin at a node, driven or not.
    fn exits(&self, node: Position) -> Segments {
        let leaving =
            |waypoint: u32, side: Side| DirectedSegment::new(waypoint - u32::from(side == Side::Backward), side);
        match node {
            Position::Road(at, _) => Side::BOTH.into_iter().map(|side| leaving(at.waypoint, side)).collect(),
            Position::Junction(junction) => (self.arrivals(junction).iter().map(|arrival| arrival.opposite()))
                .map(|exit| leaving(self.road(exit.road()).start(exit.side()).waypoint, exit.side()))
                .collect(),
        }
    }

    /// The node at which a segment ends.
    fn head(&self, of: DirectedSegment) -> Position {
        let fraction = if of.side() == Side::Forward { Fraction::ONE } else { Fraction::ZERO };
        self.position_of(Snap { segment: of.segment(), fraction, side: None })
    }

    fn street_name(&self, of: DirectedSegment) -> Option<&str> {
        self.name(self.waypoint(of.segment()).road)
    }

    /// Whether two segments that meet at a node with so many exits are known to be of one street.
    fn is_same_street(&self, pair: [DirectedSegment; 2], exits: usize) -> bool {
        let [way, next_way] = pair.map(|of| self.way(self.waypoint(of.segment()).road));
        let [name, next_name] = pair.map(|of| self.street_name(of));
        (way.is_some() && way == next_way) || (name == next_name && (name.is_some() || exits == 2))
    }

    /// Whether a street only links two nodes that another one reaches too. It may be the way round a gap in that one.
    fn is_bypass(&self, first: DirectedSegment, ends: [Position; 2]) -> bool {
        let (own, exits) = (self.street_name(first), ends.map(|end| self.exits(end)));
        let count = |end: usize, name| exits[end].iter().filter(|&&of| self.street_name(of) == Some(name)).count();
        let goes_on = own.is_some_and(|own| count(0, own) > 1 || count(1, own) > 1);
        let mut names = exits[0].iter().filter_map(|&of| self.street_name(of));
        !goes_on && names.any(|name| Some(name) != own && count(1, name) > 0)
    }
}

/// A depth-first search for the two straightest stretches. A *detour* is the metres beyond the straight line.
struct Search<'a> {
    map: &'a Map,
    ends: [Position; 2],
    goal: Point,
    straight_metres: f64,
    visits: usize,
    path: Segments,
    best: Segments,
    /// Of the best stretch, and of the next.
    detours: [f64; 2],
}

/// A way to go on from the end of the path.
struct Step {
    of: DirectedSegment,
    metres: f64,
    /// The least that any stretch which begins like this has, and the most that it may have.
    detour: f64,
    max_detour: f64,
}

impl<'a> Search<'a> {
    fn new(map: &'a Map, ends: [Position; 2], [origin, goal]: [Point; 2]) -> Self {
        let (path, best) = Default::default();
        let (straight_metres, detours) = (origin.metres_to(goal), [f64::INFINITY; 2]);
        Self { map, ends, goal, straight_metres, visits: 0, path, best, detours }
    }

    fn run(mut self) -> Option<Segments> {
        self.visit(self.ends[0], 0.0, self.allowed(MAX_DETOUR));
        (self.visits <= MAX_VISITS && self.detours[1] > self.rival_detour()).then_some(self.best)
    }

    fn allowed(&self, share: f64) -> f64 {
        self.straight_metres * share + SLACK_METRES
    }

    /// A second stretch with no more than this could as well be the one that is meant.
    fn rival_detour(&self) -> f64 {
        2.0 * self.detours[0] + TIE_METRES
    }

    fn visit(&mut self, node: Position, metres: f64, max_detour: f64) {
        self.visits += 1;
        if node == self.ends[1] {
            let (detour, [least, next]) = ((metres - self.straight_metres).max(0.0), self.detours);
            if detour < least {
                self.best.clone_from(&self.path);
            }
            self.detours = [least.min(detour), next.min(least.max(detour))];
            return;
        }
        for step in self.steps(node, metres, max_detour) {
            if self.visits <= MAX_VISITS && step.detour <= self.rival_detour() {
                self.path.push(step.of);
                self.visit(self.map.head(step.of), step.metres, step.max_detour);
                self.path.pop();
            }
        }
    }

    /// The straightest first, so that the first stretch to be found cuts the others short.
    fn steps(&self, node: Position, metres: f64, max_detour: f64) -> SmallVec<[Step; 4]> {
        let (map, exits) = (self.map, self.map.exits(node));
        let step = |&of: &DirectedSegment| {
            let (head, metres) = (map.head(of), metres + map.metres_of(of.segment()));
            let detour = metres + map.point_of(head)?.metres_to(self.goal) - self.straight_metres;
            let is_new = || head != self.ends[0] && self.path.iter().rev().all(|&passed| map.head(passed) != head);
            if detour > max_detour || !is_new() {
                return None;
            }
            let is_confirmed = match self.path.last() {
                Some(&last) => map.is_same_street([last, of], exits.len()),
                None => !map.is_bypass(of, self.ends),
            };
            let max_detour = if is_confirmed { max_detour } else { self.allowed(MAX_UNCONFIRMED_DETOUR) };
            (detour <= max_detour).then_some(Step { of, metres, detour, max_detour })
        };
        let mut steps: SmallVec<[Step; 4]> = exits.iter().filter(|&&of| map.drives(of)).filter_map(step).collect();
        steps.sort_by(|a, b| a.detour.total_cmp(&b.detour).then(b.max_detour.total_cmp(&a.max_detour)));
        // Two ways over the same nodes are one stretch.
        steps.dedup_by_key(|step| map.head(step.of));
        steps
    }
}
