//! Nearest queries, routes and objects along them: snap, then run a driver over the bus.

use std::ops::Deref;
use std::time::Instant;

use nearway_map::{Departure, Direction, Location, Position, Route, Snap};
use nearway_protocol::driver::{Along, Driver, Nearest, Trip};
use nearway_protocol::{Code, Collection, Error, Fault, Object, Query, Rank, Result};
use nearway_runtime::bus::BusShards;
use nearway_runtime::schedule::TimeSlice;
use tokio::sync::SemaphorePermit;

use super::admission::Slot;
use super::query::NearestQuery;
use super::state::Service;
use super::validate::{self, SearchKind};

#[derive(Debug)]
pub struct NearestAnswer {
    /// The query's location, snapped to the map.
    pub origin: Position,
    pub direction: Direction,
    pub nearest: Nearest,
}

/// An admitted request for one search, or the searches of a [`BatchPermit`].
pub struct SearchPermit<'a> {
    pub(super) service: &'a Service,
    _permit: Option<SemaphorePermit<'a>>,
}

/// An admitted batch of queries, or an assignment. Its searches do not count against the limit on single searches.
pub struct BatchPermit<'a> {
    searches: SearchPermit<'a>,
    _slot: Slot,
}

impl<'a> Deref for BatchPermit<'a> {
    type Target = SearchPermit<'a>;

    fn deref(&self) -> &Self::Target {
        &self.searches
    }
}

impl SearchPermit<'_> {
    pub async fn nearest(&self, name: &str, query: &NearestQuery) -> Result<NearestAnswer> {
        query.validate(SearchKind::Nearest)?;
        // The real clock, even under the simulator: only the metrics see this time.
        let (service, began) = (self.service, Instant::now());
        let search = async |collection: &Collection| service.locate_and_search(collection, query, query.k).await;
        let answer = service.with_collection(name, search).await?;
        service.metrics.count_search(&answer.nearest, began.elapsed());
        Ok(answer)
    }

    /// The route of each result of a query.
    pub async fn routes(&self, query: &NearestQuery, answer: &NearestAnswer) -> Result<Vec<Route>> {
        let objects = answer.nearest.hits.iter().map(|hit| &hit.object).collect();
        self.service.object_routes(objects, (answer.origin, answer.direction), query.departure.as_ref()).await
    }
}

impl Service {
    pub fn admit_search(&self) -> Result<SearchPermit<'_>> {
        let permit = self.admission.searches.try_acquire();
        let permit = permit.map_err(|_| Code::Overloaded.because("too many searches are under way"))?;
        Ok(SearchPermit { service: self, _permit: Some(permit) })
    }

    pub async fn admit_batch(&self) -> Result<BatchPermit<'_>> {
        let _slot = self.admission.batches.enter(1).await?;
        Ok(BatchPermit { searches: SearchPermit { service: self, _permit: None }, _slot })
    }

    pub async fn nearest(&self, name: &str, query: &NearestQuery) -> Result<NearestAnswer> {
        self.admit_search()?.nearest(name, query).await
    }

    /// The fastest route between two positions of this service's map.
    pub async fn route(&self, origin: Position, destination: Position, departure: Option<&Departure>) -> Result<Route> {
        let _permit = self.admit_search()?;
        self.find_route([origin, destination], departure).await
    }

    /// The fastest route from the first location to the second, each snapped within `radius`.
    pub async fn route_between(
        &self,
        ends: [Location; 2],
        radius: f64,
        departure: Option<&Departure>,
    ) -> Result<Route> {
        validate::snap_radius(radius)?;
        let _permit = self.admit_search()?;
        self.find_route(self.locate_ends(ends, radius, departure).await?, departure).await
    }

    /// The query's location is the origin, and its `max_eta` limits the detour.
    pub async fn along(&self, name: &str, query: &NearestQuery, destination: Location, rank: Rank) -> Result<Along> {
        query.validate(SearchKind::Along)?;
        let _permit = self.admit_search()?;
        self.with_collection(name, async |collection| {
            let ends = self.locate_ends([query.location, destination], collection.snap_radius, None);
            let ([origin, destination], max_detour) = (ends.await?, query.max_eta);
            let query = Query { direction: Direction::From, ..query.for_shards(collection, query.k) };
            self.search_along(&Trip { query, origin, destination, rank, max_detour }).await
        })
        .await
    }

    fn driver<'a>(&'a self, shards: &'a BusShards<'a>) -> Driver<'a> {
        Driver { map: &self.map, shards, known_epochs: &self.known_epochs }
    }

    /// Most roads are open, so the first shard of the search checks that, and no separate message is spent on it.
    pub(super) async fn locate_and_search(
        &self,
        collection: &Collection,
        query: &NearestQuery,
        k: usize,
    ) -> Result<NearestAnswer, Fault> {
        if let Err(error) = query.check_method(collection) {
            self.check_current(collection).await?;
            return Err(error.into());
        }
        let answer = |origin, nearest| NearestAnswer { origin, direction: query.direction_in(collection), nearest };
        if let (Location::Coordinates { lat, lon, heading }, None) = (query.location, &query.departure) {
            let snap = self.map.try_snap(lat, lon, heading, collection.snap_radius)?;
            let origin = self.map.position_of(snap);
            if self.map.shard_of(origin) == self.map.shard_of_segment(snap.segment) {
                match self.search(collection, query, (origin, Some(snap)), k).await {
                    Err(Fault::RoadClosed) => {}
                    outcome => return Ok(answer(origin, outcome?)),
                }
            }
        }
        let origin = self.locate(&query.location, collection.snap_radius, query.departure.as_ref()).await?;
        Ok(answer(origin, self.search(collection, query, (origin, None), k).await?))
    }

    /// Locates the origin and the destination of a route. An error names the end at fault.
    pub(super) async fn locate_ends(
        &self,
        ends: [Location; 2],
        radius: f64,
        departure: Option<&Departure>,
    ) -> Result<[Position; 2]> {
        let ends = Location::trip_ends(ends);
        let locate = async |end: usize, field: &str| {
            self.locate(&ends[end], radius, departure).await.map_err(|fault| Error::from(fault).within(field))
        };
        Ok([locate(0, "`origin`").await?, locate(1, "`destination`").await?])
    }

    pub(super) async fn search(
        &self,
        collection: &Collection,
        query: &NearestQuery,
        (origin, snap): (Position, Option<Snap>),
        k: usize,
    ) -> Result<Nearest, Fault> {
        self.query_log.record(&self.map, origin);
        let shards = BusShards(&*self.bus);
        let (driver, for_shards) = (self.driver(&shards), &Query { snap, ..query.for_shards(collection, k) });
        match &query.departure {
            // Boxed, so that the future of a plain query stays small.
            Some(departure) => Box::pin(driver.nearest_at(for_shards, origin, query.max_eta, departure)).await,
            None => driver.nearest(for_shards, origin, query.max_eta).await,
        }
    }

    pub(super) async fn search_along(&self, trip: &Trip) -> Result<Along, Fault> {
        self.driver(&BusShards(&*self.bus)).along(trip).await
    }

    async fn find_route(&self, [from, to]: [Position; 2], departure: Option<&Departure>) -> Result<Route> {
        let route = Box::pin(self.driver(&BusShards(&*self.bus)).route(from, to, departure)).await?;
        route.ok_or_else(Error::no_route)
    }

    /// The route between each object and a query's origin; none on a map without coordinates, where they have no shape.
    pub(super) async fn object_routes(
        &self,
        objects: Vec<&Object>,
        (origin, direction): (Position, Direction),
        departure: Option<&Departure>,
    ) -> Result<Vec<Route>> {
        let (mut routes, mut slice) = (Vec::new(), TimeSlice::begin());
        for object in objects.into_iter().filter(|_| self.map.bounds().is_some()) {
            slice.yield_if_spent().await;
            let ends = if direction == Direction::To { [object.position, origin] } else { [origin, object.position] };
            routes.push(self.find_route(ends, departure.map(|it| it.later(object.delay())).as_ref()).await?);
        }
        Ok(routes)
    }
}
