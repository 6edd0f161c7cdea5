//! A drive segment by segment, with its turns: what directions and annotations are made of.

use super::Map;
use super::geometry::Leg;
use super::rows::RoadSide;
use super::snap::Snap;
use crate::geo::Point;
use crate::location::{Position, RoadPoint};
use crate::network::Side;
use crate::traffic::DirectedSegment;
use crate::units::{EdgeId, Fraction, JunctionId, Millis};

/// What a drive covers of one segment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Piece {
    pub of: DirectedSegment,
    pub share: Fraction,
    pub ends: [Point; 2],
    pub metres: f64,
    /// By the map, unless the caller has put the live time here.
    pub time: Millis,
    /// The junction that the drive passes at its end, and the time that it spends there.
    pub junction: Option<JunctionId>,
    pub turn: Millis,
}

impl Piece {
    /// A piece without length at its end.
    pub fn end(self) -> Self {
        Self::standing(self.of, self.ends[1])
    }

    fn standing(of: DirectedSegment, at: Point) -> Self {
        let (time, turn) = (Millis::ZERO, Millis::ZERO);
        Self { of, share: Fraction::ZERO, ends: [at; 2], metres: 0.0, time, junction: None, turn }
    }

    /// Cuts it in two after so many metres.
    pub fn split(self, metres: f64) -> [Self; 2] {
        let share = Fraction::new(metres / self.metres);
        let (middle, time) = (self.ends[0].towards(self.ends[1], share.get()), self.time.share(share));
        let shares = [share, share.rest()].map(|part| Fraction::new(part.get() * self.share.get()));
        let first = Self { ends: [self.ends[0], middle], metres, time, junction: None, turn: Millis::ZERO, ..self };
        let (ends, metres, time) = ([middle, self.ends[1]], self.metres - metres, Millis(self.time.0 - time.0));
        [Self { share: shares[0], ..first }, Self { share: shares[1], ends, metres, time, ..self }]
    }
}

impl Map {
    /// With the map's times, their times and turns add up to that of the route.
    pub fn pieces(&self, legs: &[Leg]) -> Vec<Piece> {
        // A drive that begins at the very end of a road has a turn before its first piece.
        let (mut pieces, mut first_turn) = (Vec::<Piece>::new(), Millis::ZERO);
        for (&leg, turn) in legs.iter().zip(self.turns_before(legs)) {
            match (turn, pieces.last_mut()) {
                (Some((junction, time)), Some(last)) => (last.junction, last.turn) = (Some(junction), last.turn + time),
                (Some((_, time)), None) => first_turn = first_turn + time,
                (None, _) => {}
            }
            let (mut at, mut parts) =
                (self.point_at(leg.from), leg.parts().filter(|it| it.1 != Fraction::ZERO).peekable());
            while let Some((of, share)) = parts.next() {
                let node = RoadPoint::at(of.segment() + u32::from(leg.side == Side::Forward));
                let end = self.point_at(if parts.peek().is_some() { node } else { leg.to });
                let (metres, time) = (self.metres_of(of.segment()) * share.get(), self.base_time(of).share(share));
                let (ends, turn) = ([std::mem::replace(&mut at, end), end], std::mem::take(&mut first_turn));
                pieces.push(Piece { of, share, ends, metres, time, junction: None, turn });
            }
        }
        let only_turns = legs.last().filter(|_| first_turn > Millis::ZERO);
        let end = only_turns.and_then(|leg| self.snap_at(Position::Road(leg.to, Some(leg.side))));
        pieces.extend(end.map(|snap| Piece { turn: first_turn, ..self.standing_at(snap) }));
        pieces
    }

    /// For each leg that follows another through a junction: that, and the time spent there. A side may have several
    /// edges, and a route takes those whose turns cost least. A banned turn, as a matched drive may take, is free.
    fn turns_before(&self, legs: &[Leg]) -> Vec<Option<(JunctionId, Millis)>> {
        /// An edge of one leg, with the cheapest turns that lead to it.
        #[derive(Clone, Copy)]
        struct Label {
            edge: Option<EdgeId>,
            total: u64,
            turn: Option<(JunctionId, Millis)>,
            previous: usize,
        }
        let road_of = |leg: &Leg| self.waypoint(leg.from.waypoint).road;
        let mut labels = vec![Label { edge: None, total: 0, turn: None, previous: 0 }];
        let best =
            |labels: &[Label], first: usize| (first..labels.len()).min_by_key(|&it| labels[it].total).unwrap_or(0);
        // The labels of the leg before begin at `first`.
        let (mut first, mut has_ended_road) = (0, false);
        for leg in legs {
            let (road, side, own) = (self.road(road_of(leg)), RoadSide::new(road_of(leg), leg.side), labels.len());
            let junction = (has_ended_road && leg.from == road.start(leg.side)).then(|| road.tail(leg.side));
            for edge in self.edges(side).filter(|_| junction.is_some()) {
                let ways = (first..own).flat_map(|previous| {
                    let Label { edge: from, total, .. } = labels[previous];
                    let turns = from.into_iter().flat_map(|from| self.turns(from)).filter(move |turn| turn.to == edge);
                    turns.map(move |turn| (total + u64::from(turn.cost.0), turn.cost, previous))
                });
                let label = |(total, time, previous)| Label {
                    edge: Some(edge),
                    total,
                    turn: junction.zip(Some(time)),
                    previous,
                };
                labels.extend(ways.min().map(label));
            }
            if labels.len() == own {
                let (edge, turn) = (self.edges(side).next(), junction.zip(Some(Millis::ZERO)));
                labels.push(Label { edge, total: 0, turn, previous: best(&labels, first) });
            }
            (first, has_ended_road) = (own, leg.to == road.end(leg.side));
        }
        let path = std::iter::successors(Some(labels[best(&labels, first)]), |label| Some(labels[label.previous]));
        let mut turns: Vec<_> = path.take(legs.len()).map(|label| label.turn).collect();
        turns.reverse();
        turns
    }

    /// A piece without length, on a side that can be driven.
    pub fn standing_at(&self, Snap { segment, fraction, side }: Snap) -> Piece {
        let side = self.road(self.waypoint(segment).road).sides(side).next().unwrap_or(Side::Forward);
        Piece::standing(DirectedSegment::new(segment, side), self.point_at(RoadPoint::along(segment, fraction)))
    }

    /// The segment of a position on a road. `None` for a junction.
    pub fn snap_at(&self, position: Position) -> Option<Snap> {
        let Position::Road(RoadPoint { waypoint, fraction }, side) = position else { return None };
        Some(match self.road(self.waypoint(waypoint).road).segments().contains(&waypoint) {
            true => Snap { segment: waypoint, fraction, side },
            false => Snap { segment: waypoint - 1, fraction: Fraction::ONE, side },
        })
    }

    /// Adds a drive that begins where another has ended, which may be at a junction.
    pub fn append_pieces(&self, pieces: &mut Vec<Piece>, more: &[Piece]) {
        if let Some((last, next)) = pieces.last_mut().zip(more.first()) {
            let [own, other] = [last.of, next.of].map(|of| self.side_of_segment(of).road());
            last.junction = last.junction.or((own != other).then(|| self.road(own).head(last.of.side())));
        }
        pieces.extend(more);
    }

    /// Degrees clockwise from north, in the direction of the drive.
    pub fn bearing_of(&self, of: DirectedSegment) -> f64 {
        let [start, end] = [0, 1].map(|end| self.waypoint(of.segment() + end).point);
        if of.side() == Side::Forward { start.bearing_to(end) } else { end.bearing_to(start) }
    }
}
