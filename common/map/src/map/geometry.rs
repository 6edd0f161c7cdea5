//! The shape of positions and routes: points, lengths and the source nodes passed.

use serde::{Deserialize, Serialize};

use super::Map;
use crate::geo::Point;
use crate::location::{Position, RoadPoint};
use crate::network::Side;
use crate::traffic::DirectedSegment;
use crate::units::{Fraction, Millis};

/// A drive along one road.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Leg {
    pub from: RoadPoint,
    pub to: RoadPoint,
    pub side: Side,
}

impl Leg {
    /// The segments that it drives, in order, each with the share that it drives of it.
    pub fn parts(self) -> impl Iterator<Item = (DirectedSegment, Fraction)> {
        let (low, high) = (self.from.min(self.to), self.from.max(self.to));
        let count = high.waypoint - low.waypoint + u32::from(high.fraction != Fraction::ZERO);
        (0..count).map(move |n| {
            let segment = low.waypoint + if self.side == Side::Forward { n } else { count - 1 - n };
            let start = if segment == low.waypoint { low.fraction } else { Fraction::ZERO };
            let end = if segment == high.waypoint { high.fraction } else { Fraction::ONE };
            (DirectedSegment::new(segment, self.side), end.apart_from(start))
        })
    }

    /// Both ends and the waypoints between them, in the order of the drive.
    fn road_points(self) -> Vec<RoadPoint> {
        let (low, high) = (self.from.min(self.to), self.from.max(self.to));
        let between = (low.waypoint + 1..=high.waypoint).map(RoadPoint::at);
        let mut points: Vec<RoadPoint> = [low].into_iter().chain(between).chain([high]).collect();
        points.dedup();
        if self.side == Side::Backward {
            points.reverse();
        }
        points
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Route {
    pub origin: Position,
    pub eta: Millis,
    pub legs: Vec<Leg>,
}

impl Route {
    /// Whether this route is the remainder of an earlier one.
    pub fn is_rest_of(&self, earlier: &Self) -> bool {
        let mut pairs = earlier.legs.iter().rev().zip(self.legs.iter().rev());
        self.legs.len() <= earlier.legs.len() && pairs.all(|(old, new)| (old.to, old.side) == (new.to, new.side))
    }
}

impl Map {
    /// `None` on a map without coordinates.
    pub fn point_of(&self, position: Position) -> Option<Point> {
        self.bounds()?;
        Some(match position {
            Position::Junction(junction) => self.junction(junction).point,
            Position::Road(at, _) => self.point_at(at),
        })
    }

    pub(super) fn point_at(&self, at: RoadPoint) -> Point {
        let point = self.waypoint(at.waypoint).point;
        if at.fraction == Fraction::ZERO {
            return point;
        }
        point.towards(self.waypoint(at.waypoint + 1).point, at.fraction.get())
    }

    pub fn leg_metres(&self, leg: Leg) -> f64 {
        leg.parts().map(|(of, share)| self.metres_of(of.segment()) * share.get()).sum()
    }

    /// The source ids that a drive from `origin` passes, in order.
    pub fn nodes_along(&self, origin: Position, legs: &[Leg]) -> Vec<i64> {
        let at_node = |at: RoadPoint| (at.fraction == Fraction::ZERO).then(|| self.waypoint(at.waypoint).id);
        let first = match origin {
            Position::Junction(junction) => Some(self.junction(junction).id),
            Position::Road(at, _) => at_node(at),
        };
        let mut ids: Vec<i64> =
            first.into_iter().chain(legs.iter().flat_map(|leg| leg.road_points()).filter_map(at_node)).collect();
        ids.dedup();
        ids
    }

    /// The line of a drive from `origin`, with at least two points. `None` on a map without coordinates.
    pub fn line_along(&self, origin: Position, legs: &[Leg]) -> Option<Vec<Point>> {
        let mut line = vec![self.point_of(origin)?];
        line.extend(legs.iter().flat_map(|leg| leg.road_points()).map(|at| self.point_at(at)));
        line.dedup();
        line.resize(line.len().max(2), line[0]);
        Some(line)
    }
}
