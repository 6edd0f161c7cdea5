//! What the collection must hold after the writes so far, and what follows from that by the reference Dijkstra.

use std::collections::BTreeMap;

use nearway_common::location::Position;
use nearway_common::reference::Reference;
use nearway_common::units::{Direction, Millis};
use rand::{Rng, RngExt};
use serde_json::{Value, json};

pub struct Model<'a> {
    pub reference: &'a Reference<'a>,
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
    pub fn new(reference: &'a Reference<'a>, direction: Direction) -> Self {
        Self { reference, direction, objects: BTreeMap::new(), claims: BTreeMap::new() }
    }

    /// Every object that can be reached, by time and then by id.
    pub fn ranking(&self, query: Position, direction: Direction) -> Vec<(Millis, &str)> {
        let searched_at = |object: &Object| object.next.unwrap_or((object.position, Millis::ZERO));
        let (positions, delays): (Vec<_>, Vec<_>) = self.objects.values().map(searched_at).unzip();
        let times = self.reference.times(query, direction, &positions).into_iter().zip(delays);
        let etas = times.map(|(time, delay)| time.unwrap_or(Millis::NEVER) + delay);
        let mut ranking: Vec<_> =
            etas.zip(self.objects.keys().map(String::as_str)).filter(|it| it.0.is_finite()).collect();
        ranking.sort_unstable();
        ranking
    }
}
