//! A random map, the few spots on it where everything happens, and the reference's times between them.

use std::sync::Arc;

use anyhow::Result;
use nearway_common::location::{Location, Position};
use nearway_common::map::Map;
use nearway_common::random;
use nearway_common::reference::Reference;
use nearway_common::units::{Direction, Millis, ShardId};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

const SPOTS: usize = 24;
const LEAST_ROADS: usize = 20;

#[derive(Clone, Copy, Debug)]
pub struct Spot {
    number: usize,
    pub location: Location,
    pub position: Position,
    pub shard: ShardId,
}

pub struct Town {
    pub map: Arc<Map>,
    spots: Vec<Spot>,
    /// By the spot where a trip begins, and then that where it ends.
    times: Vec<Vec<Option<Millis>>>,
}

impl Town {
    pub fn draw(shards: usize, rng: &mut impl Rng) -> Result<Self> {
        let mut network = random::network(rng);
        while network.roads.len() < LEAST_ROADS {
            network = random::network(rng);
        }
        let map = Arc::new(Map::build(&network, &random::partition(&network, shards, rng), "UTC")?);
        let mut spots = Vec::new();
        for number in 0..4 * SPOTS {
            let location = map.location_of(random::position(&map, rng));
            let position = map.locate(&location, 0.0)?;
            spots.push(Spot { number, location, position, shard: map.shard_of(position) });
        }
        let reference = Reference::new(&map);
        let positions = |spots: &[Spot]| spots.iter().map(|spot| spot.position).collect::<Vec<_>>();
        let times = |spot: &Spot, direction, all: &[Position]| reference.times(spot.position, direction, all);

        // A car that no query can reach proves nothing, so most spots are taken from one connected part.
        let all = positions(&spots);
        let round_trips = |hub: &Spot| -> Vec<bool> {
            let [there, back] = Direction::BOTH.map(|direction| times(hub, direction, &all));
            there.iter().zip(back).map(|(there, back)| there.and(back).is_some()).collect()
        };
        let connected = spots[..4].iter().map(round_trips).max_by_key(|trips| trips.iter().filter(|&&is| is).count());
        spots[2..].sort_by_key(|spot| connected.as_ref().is_some_and(|connected| !connected[spot.number]));
        spots.truncate(SPOTS);
        spots.iter_mut().enumerate().for_each(|(number, spot)| spot.number = number);

        let all = positions(&spots);
        let times = spots.iter().map(|spot| times(spot, Direction::From, &all)).collect();
        Ok(Self { map, spots, times })
    }

    pub fn spot(&self, rng: &mut impl Rng) -> Spot {
        self.spots[rng.random_range(0..self.spots.len())]
    }

    /// A spot in another shard, if there is one.
    pub fn spot_beyond(&self, shard: ShardId, rng: &mut impl Rng) -> Spot {
        let beyond: Vec<_> = self.spots.iter().filter(|spot| spot.shard != shard).collect();
        beyond.choose(rng).map_or_else(|| self.spot(rng), |&&spot| spot)
    }

    /// `None` if there is no way.
    pub fn time(&self, query: Spot, direction: Direction, object: Spot) -> Option<Millis> {
        match direction {
            Direction::From => self.times[query.number][object.number],
            Direction::To => self.times[object.number][query.number],
        }
    }
}
