//! Who is on the roads: a fleet that reports in batches, and riders who gather round a few hot spots.

use nearway::demo::Roamer;
use nearway_common::location::Location;
use nearway_common::map::Map;
use nearway_common::units::Millis;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use super::Options;
use crate::wire;

/// Riders' places are drawn beforehand, so that making a query costs the generator next to nothing.
const RIDER_PLACES: usize = 20_000;
const SHARE_AT_HOT_SPOTS: f64 = 0.7;
/// How far from a hot spot its riders wait, in typical roads: maps differ too much in scale for a fixed time.
const HOT_SPOT_ROADS: u32 = 8;

pub struct Fleet<'a> {
    map: &'a Map,
    vehicles: Vec<Roamer>,
    batch: usize,
    interval: Millis,
    /// The first vehicle of the next batch.
    next: usize,
    rng: StdRng,
}

impl<'a> Fleet<'a> {
    pub fn new(map: &'a Map, options: &Options) -> Self {
        let mut rng = StdRng::seed_from_u64(options.seed);
        let vehicles = (0..options.vehicles).map(|_| Roamer::new(map, &mut rng)).collect();
        let interval = Millis(options.interval.as_millis() as u32);
        Self { map, vehicles, batch: options.batch as usize, interval, next: 0, rng }
    }

    /// The number of batches in which every vehicle reports once.
    pub fn batches(&self) -> usize {
        self.vehicles.len().div_ceil(self.batch)
    }

    /// Drives the vehicles whose turn it is for one interval, and gives their fixes.
    pub fn next_batch(&mut self) -> Vec<Value> {
        let numbers = self.next..self.vehicles.len().min(self.next + self.batch);
        self.next = numbers.end % self.vehicles.len();
        let fix = |number: usize| {
            self.vehicles[number].advance(self.map, self.interval, &mut self.rng);
            let mut row = wire::fields(self.vehicles[number].location(self.map));
            row["id"] = format!("car-{number}").into();
            row
        };
        numbers.map(fix).collect()
    }
}

pub struct Riders {
    places: Vec<Location>,
    rng: StdRng,
}

impl Riders {
    pub fn new(map: &Map, hot_spots: u16, seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(!seed);
        let hot_spots: Vec<Roamer> = (0..hot_spots).map(|_| Roamer::new(map, &mut rng)).collect();
        let reach = typical_road(map).0.saturating_mul(HOT_SPOT_ROADS).min(Millis::LONGEST.0);
        let place = |_| {
            let hot_spot = hot_spots.choose(&mut rng).filter(|_| rng.random_bool(SHARE_AT_HOT_SPOTS));
            let mut rider = hot_spot.cloned().unwrap_or_else(|| Roamer::new(map, &mut rng));
            rider.advance(map, Millis(rng.random_range(0..=reach)), &mut rng);
            match rider.location(map) {
                Location::Coordinates { lat, lon, .. } => Location::Coordinates { lat, lon, heading: None },
                by_nodes => by_nodes,
            }
        };
        Self { places: (0..RIDER_PLACES).map(place).collect(), rng }
    }

    pub fn place(&mut self) -> Location {
        self.places[self.rng.random_range(0..self.places.len())]
    }
}

/// The median time of a road.
fn typical_road(map: &Map) -> Millis {
    let quicker_side = |segment| map.waypoint(segment).times.into_iter().fold(Millis::NEVER, Millis::min);
    let times =
        map.roads().iter().map(|road| road.segments().map(quicker_side).fold(Millis::ZERO, |sum, time| sum + time));
    let mut times: Vec<Millis> = times.collect();
    times.sort_unstable();
    times.get(times.len() / 2).copied().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use nearway::import::{self, MapOptions};
    use nearway_common::geo::Point;

    use super::*;

    #[test]
    fn most_riders_wait_near_a_hot_spot() {
        let map = import::build(&nearway::demo::city().unwrap(), &MapOptions::default()).unwrap();
        let largest_crowd = |hot_spots| {
            let mut riders = Riders::new(&map, hot_spots, 1);
            let point = |_| map.point_of(map.locate(&riders.place(), 1.0).unwrap()).unwrap();
            let points: Vec<Point> = (0..500).map(point).collect();
            points.iter().map(|a| points.iter().filter(|&&b| a.metres_to(b) < 700.0).count()).max().unwrap()
        };
        assert!(largest_crowd(1) > 300);
        assert!(largest_crowd(0) < 75);
    }
}
