//! What the collection must hold after the writes so far, and what follows from that by the reference Dijkstra.

use std::collections::BTreeMap;

use nearway_map::{DirectedSegment, Direction, LiveTimes, Location, Map, Millis, Point, Position};
use nearway_protocol::Code;
use nearway_testkit::reference::Reference;
use rand::{Rng, RngExt};
use serde_json::{Value, json};

use super::compare::Expected;
use super::places::Place;
use crate::collection::SNAP_RADIUS;

pub struct Model<'a> {
    pub map: &'a Map,
    pub reference: Reference<'a>,
    pub live: LiveTimes,
    /// That of the collection's kind.
    pub direction: Direction,
    pub objects: BTreeMap<String, Object>,
    /// The key that holds each id. A claim outlasts its object.
    pub claims: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Debug)]
pub struct Object {
    pub position: Position,
    /// With its delay.
    pub next: Option<(Position, Millis)>,
    pub props: Props,
}

/// One prop of each type. `ramp` is rare, and most objects lack it.
#[derive(Clone, Copy, Debug)]
pub struct Props {
    pub seats: u8,
    pub class: &'static str,
    pub ramp: Option<bool>,
}

impl Object {
    /// With the delay from there.
    pub fn searched_at(&self) -> (Position, Millis) {
        self.next.unwrap_or((self.position, Millis::ZERO))
    }
}

impl Props {
    pub fn random(rng: &mut impl Rng) -> Self {
        Self {
            seats: rng.random_range(2..=8),
            class: ["saloon", "van", "électrique & co"][rng.random_range(0..3)],
            ramp: rng.random_bool(0.06).then(|| rng.random()),
        }
    }

    /// As a patch, in which `null` removes a prop.
    pub fn to_json(self) -> Value {
        json!({ "seats": self.seats, "class": self.class, "ramp": self.ramp })
    }
}

impl<'a> Model<'a> {
    pub fn new(map: &'a Map, direction: Direction) -> Self {
        let (reference, live) = (Reference::new(map), LiveTimes::default());
        Self { map, reference, live, direction, objects: BTreeMap::new(), claims: BTreeMap::new() }
    }

    pub fn set_traffic(&mut self, live: LiveTimes) {
        (self.reference, self.live) = (Reference::with_traffic(self.map, live.clone()), live);
    }

    pub fn is_closed(&self, of: DirectedSegment) -> bool {
        self.live.get(&of) == Some(&Millis::NEVER)
    }

    /// Where a query at that place stands. Unlike an object's, its coordinates keep off closed roads.
    pub fn snap_query(&self, place: Place) -> Expected<Position> {
        let (Location::Coordinates { lat, lon, heading }, Ok(_)) = (place.location, place.position) else {
            return place.position;
        };
        let is_closed = |of| self.is_closed(of);
        let snap = Point::new(lat, lon).and_then(|point| self.map.snap_open(point, heading, SNAP_RADIUS, is_closed));
        snap.map(|snap| self.map.position_of(snap)).ok_or(Code::OffRoad)
    }

    /// Every object that can be reached, by time and then by id.
    pub fn ranking(&self, query: Position, direction: Direction) -> Vec<(Millis, &str)> {
        let positions: Vec<Position> = self.objects.values().map(|object| object.searched_at().0).collect();
        self.rank(self.reference.times(query, direction, &positions))
    }

    /// The same, given each object's time without its delay.
    pub fn rank(&self, times: Vec<Option<Millis>>) -> Vec<(Millis, &str)> {
        let times = times.into_iter().zip(self.objects.values().map(|object| object.searched_at().1));
        let etas = times.map(|(time, delay)| time.unwrap_or(Millis::NEVER) + delay);
        let mut ranking: Vec<_> =
            etas.zip(self.objects.keys().map(String::as_str)).filter(|it| it.0.is_finite()).collect();
        ranking.sort_unstable();
        ranking
    }
}
