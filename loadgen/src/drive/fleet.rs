//! Who is on the roads: a fleet that reports in batches, and riders who gather round a few hot spots.

use bytes::Bytes;
use jiff::Timestamp;
use nearway::demo::RandomDriver;
use nearway_map::{Location, Map, Millis};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use serde::{Serialize, Serializer};

use super::options::Options;
use super::schedule::Arrivals;
use crate::wire::Place;

/// Riders' places are drawn beforehand, so that making a query costs the generator next to nothing.
const RIDER_PLACES: usize = 20_000;
const SHARE_AT_HOT_SPOTS: f64 = 0.7;
/// How far from a hot spot its riders wait, in typical roads: maps differ too much in scale for a fixed time.
const HOT_SPOT_ROADS: u32 = 8;
/// Enough for most fixes in JSON.
const ROW_BYTES: usize = 128;

/// Where the fixes of a drive come from.
pub trait FixSource {
    /// A fix of every vehicle, to be sent before a drive. A simulated fleet then has that many.
    fn placement(&mut self, vehicles: u32) -> Box<dyn Iterator<Item = Batch> + '_>;

    /// When the batches of a drive are due.
    fn arrivals(&self) -> Arrivals;

    /// `number` counts those arrivals from 0.
    fn batch(&mut self, number: usize) -> Batch;
}

/// The fixes of one request.
pub struct Batch {
    /// In JSON.
    pub body: Bytes,
    /// The number of each row's vehicle.
    pub vehicles: Vec<usize>,
    /// The time of every row.
    pub unix_millis: i64,
}

#[derive(Serialize)]
struct Row {
    id: String,
    time: i64,
    #[serde(flatten)]
    place: Place,
}

impl Batch {
    pub fn new(fixes: impl ExactSizeIterator<Item = (usize, Location)>, unix_millis: i64) -> Self {
        let (mut vehicles, mut body) = (Vec::with_capacity(fixes.len()), Vec::with_capacity(ROW_BYTES * fixes.len()));
        let rows = fixes.map(|(number, location)| {
            vehicles.push(number);
            Row { id: vehicle_id(number), time: unix_millis, place: location.into() }
        });
        // Writing these rows to memory cannot fail.
        _ = serde_json::Serializer::new(&mut body).collect_seq(rows);
        Self { body: body.into(), vehicles, unix_millis }
    }
}

pub fn vehicle_id(number: usize) -> String {
    format!("car-{number}")
}

pub fn vehicle_number(id: &str) -> Option<usize> {
    id.strip_prefix("car-")?.parse().ok()
}

pub struct Fleet<'a> {
    map: &'a Map,
    /// Each with its number.
    vehicles: Vec<(usize, RandomDriver)>,
    /// How many of them drive. The others are left from a larger fleet, and stand still.
    driving: usize,
    /// How many there have been, parked ones included.
    numbered: usize,
    /// The share of fixes after which a vehicle parks for good, and a new one drives on in its place.
    parking: f64,
    /// When each batch was last sent. Its next time is later, so that the audit can tell the two apart.
    unix_millis: Vec<i64>,
    batch: usize,
    interval: Millis,
    /// The first vehicle of the next batch.
    next: usize,
    rng: StdRng,
}

impl<'a> Fleet<'a> {
    pub fn new(map: &'a Map, options: &Options) -> Self {
        Self {
            map,
            vehicles: Vec::new(),
            driving: 0,
            numbered: 0,
            parking: options.keep,
            unix_millis: Vec::new(),
            batch: options.batch as usize,
            interval: Millis(options.interval.as_millis() as u32),
            next: 0,
            rng: StdRng::seed_from_u64(options.seed),
        }
    }

    /// The number of batches in which every vehicle reports once.
    fn batches(&self) -> usize {
        self.driving.div_ceil(self.batch)
    }
}

impl FixSource for Fleet<'_> {
    fn placement(&mut self, vehicles: u32) -> Box<dyn Iterator<Item = Batch> + '_> {
        (self.driving, self.next) = (vehicles as usize, 0);
        for _ in self.vehicles.len()..self.driving {
            self.vehicles.push((self.numbered, RandomDriver::new(self.map, &mut self.rng)));
            self.numbered += 1;
        }
        self.unix_millis.resize(self.vehicles.len().div_ceil(self.batch), 0);
        Box::new((0..self.batches()).map(|number| self.batch(number)))
    }

    fn arrivals(&self) -> Arrivals {
        Arrivals::PerSecond(self.batches() as f64 / self.interval.seconds())
    }

    /// Drives the vehicles whose turn it is for one interval. A batch that is shed takes no turn.
    fn batch(&mut self, _: usize) -> Batch {
        let turn = self.next..self.driving.min(self.next + self.batch);
        self.next = turn.end % self.driving;
        let latest = &mut self.unix_millis[turn.start / self.batch];
        *latest = Timestamp::now().as_millisecond().max(*latest + 1);
        let fix = |(number, driver): &mut (usize, RandomDriver)| {
            driver.advance(self.map, self.interval, &mut self.rng);
            let fix = (*number, driver.location(self.map));
            if self.parking > 0.0 && self.rng.random_bool(self.parking) {
                (*number, self.numbered) = (self.numbered, self.numbered + 1);
            }
            fix
        };
        Batch::new(self.vehicles[turn].iter_mut().map(fix), *latest)
    }
}

pub struct Riders {
    places: Vec<Location>,
    rng: StdRng,
}

impl Riders {
    pub fn new(map: &Map, hot_spots: u16, seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(!seed);
        let hot_spots: Vec<RandomDriver> = (0..hot_spots).map(|_| RandomDriver::new(map, &mut rng)).collect();
        let reach = typical_road(map).0.saturating_mul(HOT_SPOT_ROADS).min(Millis::MAX.0);
        let place = |_| {
            let hot_spot = hot_spots.choose(&mut rng).filter(|_| rng.random_bool(SHARE_AT_HOT_SPOTS));
            let mut rider = hot_spot.cloned().unwrap_or_else(|| RandomDriver::new(map, &mut rng));
            rider.advance(map, Millis(rng.random_range(0..=reach)), &mut rng);
            without_heading(rider.location(map))
        };
        Self { places: (0..RIDER_PLACES).map(place).collect(), rng }
    }

    /// Riders who wait at a sample of these places, of which there must be one.
    pub fn among(places: impl Iterator<Item = Location>, seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(!seed);
        Self { places: places.map(without_heading).sample(&mut rng, RIDER_PLACES), rng }
    }

    /// True for that share of the calls.
    pub fn chance(&mut self, share: f64) -> bool {
        share > 0.0 && self.rng.random_bool(share)
    }

    pub fn place(&mut self) -> Location {
        self.places[self.rng.random_range(0..self.places.len())]
    }
}

fn without_heading(location: Location) -> Location {
    match location {
        Location::Coordinates { lat, lon, .. } => Location::Coordinates { lat, lon, heading: None },
        by_nodes => by_nodes,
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
    use nearway_import::MapOptions;
    use nearway_map::Point;

    use super::*;

    #[test]
    fn most_riders_wait_near_a_hot_spot() {
        let map = nearway_import::build(&nearway::demo::city().unwrap(), &MapOptions::default()).unwrap();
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
