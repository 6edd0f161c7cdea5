//! Finds the open roads that a query's place may be on. Only the shards know what is closed.

use futures_util::future::try_join_all;
use nearway_map::{Departure, DirectedSegment, Location, Millis, Point, Position, RegionId, Snap, TrafficAt};
use nearway_protocol::driver::Alternative;
use nearway_protocol::{Address, Code, Error, Fault, ReadClosures, Result};
use nearway_runtime::bus::BusShards;
use rustc_hash::FxHashSet;
use smallvec::{SmallVec, smallvec};

use super::state::Service;
use super::validate;

/// Where a query or an end of a route is.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub location: Location,
    /// How many metres its coordinates may be off.
    pub accuracy: Option<f64>,
}

impl From<Location> for Place {
    fn from(location: Location) -> Self {
        Self { location, accuracy: None }
    }
}

/// At least one, and the nearest first.
pub(super) type Roads = SmallVec<[Alternative; 1]>;

/// What is closed in the leaves that one request has asked about.
#[derive(Default)]
pub(super) struct Closures {
    closed: FxHashSet<DirectedSegment>,
    leaves: FxHashSet<RegionId>,
}

impl Closures {
    pub fn has(&self, of: DirectedSegment) -> bool {
        self.closed.contains(&of)
    }

    /// Asks about the leaves of these snaps, all at once.
    pub async fn read(
        &mut self,
        Service { map, bus, .. }: &Service,
        snaps: impl IntoIterator<Item = Snap>,
        traffic: Option<TrafficAt>,
    ) -> Result<(), Fault> {
        let leaves = snaps.into_iter().map(|Snap { segment, .. }| (map.road(map.waypoint(segment).road).leaf, segment));
        let calls = leaves.filter(|&(leaf, _)| self.leaves.insert(leaf));
        let calls = calls
            .map(|(leaf, segment)| bus.call(Address::Shard(map.region(leaf).shard), ReadClosures { segment, traffic }));
        let closed = try_join_all(calls).await?;
        self.closed.extend(closed.into_iter().flatten());
        Ok(())
    }
}

impl Service {
    /// Snaps coordinates to the nearest open road, and with an accuracy to a few more. Other locations are never moved.
    pub(super) async fn locate(
        &self,
        place: Place,
        radius: f64,
        departure: Option<&Departure>,
    ) -> Result<Roads, Fault> {
        validate::location(&place.location)?;
        let Location::Coordinates { lat, lon, heading } = place.location else {
            return Ok(smallvec![(self.map.locate(&place.location, radius)?, Millis::ZERO)]);
        };
        let mut best = self.map.try_snap(lat, lon, heading, radius)?;
        let (point, traffic) = (Point::new(lat, lon).unwrap_or_default(), departure.and_then(|it| it.traffic));
        let mut closures = Closures::default();
        loop {
            let (is_closed, accuracy) = (|of| closures.has(of), place.accuracy.filter(|&metres| metres > 0.0));
            let mut snaps = SmallVec::<[_; 4]>::from_iter([(best, Millis::ZERO)]);
            snaps.extend(
                accuracy
                    .into_iter()
                    .flat_map(|metres| self.map.alternatives((point, heading), best, (metres, radius), is_closed)),
            );
            if departure.is_none() || traffic.is_some() {
                closures.read(self, snaps.iter().map(|&(snap, _)| snap), traffic).await?;
            }
            if snaps.iter().all(|(snap, _)| snap.is_open(&self.map, |of| closures.has(of))) {
                return Ok(snaps.into_iter().map(|(snap, charge)| (self.map.position_of(snap), charge)).collect());
            }
            best = self.map.snap_open(point, heading, radius, |of| closures.has(of)).ok_or_else(|| {
                Code::OffRoad.because(format!("every road within {radius} m of lat {lat}, lon {lon} is closed"))
            })?;
        }
    }

    /// The origin and the destination of a route: of several roads, those that win. An error names the end at fault.
    pub(super) async fn locate_ends(
        &self,
        ends: [Place; 2],
        radius: f64,
        departure: Option<&Departure>,
    ) -> Result<[Position; 2]> {
        let locations = Location::trip_ends(ends.map(|end| end.location));
        let locate = async |end: usize, field: &str| {
            let place = Place { location: locations[end], ..ends[end] };
            self.locate(place, radius, departure).await.map_err(|fault| Error::from(fault).within(field))
        };
        self.best_ends([locate(0, "`origin`").await?, locate(1, "`destination`").await?], departure).await
    }

    pub(super) async fn best_ends(
        &self,
        [origins, destinations]: [Roads; 2],
        departure: Option<&Departure>,
    ) -> Result<[Position; 2]> {
        let shards = BusShards(&*self.bus);
        let best = Box::pin(self.driver(&shards).best_ends([&origins, &destinations], departure)).await?;
        Ok(best.unwrap_or([origins[0].0, destinations[0].0]))
    }

    /// A location that needs no accuracy to be found at the position that has won for this place.
    pub(super) fn pinned(&self, Place { location, accuracy }: Place, radius: f64, position: Position) -> Location {
        match (location, self.map.point_of(position)) {
            _ if accuracy.is_none() || self.map.locate(&location, radius) == Ok(position) => location,
            (Location::Coordinates { heading: heading @ Some(_), .. }, Some(point)) => {
                Location::Coordinates { lat: point.lat(), lon: point.lon(), heading }
            }
            _ => self.map.location_of(position),
        }
    }
}
