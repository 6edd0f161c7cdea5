//! Draws locations in every form that the API takes, and finds each on the map as the server should.

use nearway_common::location::{Location, Position};
use nearway_common::map::Map;
use nearway_common::random;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::judge::Expected;
use crate::collection::SNAP_RADIUS;

/// How many places are kept to be drawn again, which makes ties and trips of no length.
const REMEMBERED: usize = 32;

#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub location: Location,
    pub position: Expected<Position>,
}

pub struct Places<'a> {
    map: &'a Map,
    /// Empty if positions are random.
    fixes: &'a [Location],
    remembered: Vec<Place>,
}

impl<'a> Places<'a> {
    pub fn new(map: &'a Map, fixes: &'a [Location]) -> Self {
        Self { map, fixes, remembered: Vec::new() }
    }

    pub fn draw(&mut self, rng: &mut impl Rng) -> Place {
        if let Some(&place) = self.remembered.choose(rng).filter(|_| rng.random_bool(0.1)) {
            return place;
        }
        let mut location = self.fixes.choose(rng).copied().unwrap_or_else(|| self.invent(rng));
        if let Location::Coordinates { heading: heading @ None, .. } = &mut location {
            *heading = rng.random_bool(0.5).then(|| f64::from(rng.random_range(0..3600)) / 10.0);
        }
        let place = Place { location, position: self.map.locate(&location, SNAP_RADIUS).map_err(|error| error.code) };
        if self.remembered.len() == REMEMBERED {
            self.remembered.swap_remove(rng.random_range(0..REMEMBERED));
        }
        self.remembered.push(place);
        place
    }

    /// Source ids, or a fix near a road. A few fixes stray so far that they may have no road.
    fn invent(&self, rng: &mut impl Rng) -> Location {
        let position = random::position(self.map, rng);
        let Some(point) = self.map.point_of(position).filter(|_| rng.random_bool(0.7)) else {
            return self.map.location_of(position);
        };
        let metres = if rng.random_bool(0.05) { 10.0 * SNAP_RADIUS } else { 20.0 };
        let fix = point.shifted(rng.random_range(-metres..metres), rng.random_range(-metres..metres));
        Location::Coordinates { lat: fix.lat(), lon: fix.lon(), heading: None }
    }
}
