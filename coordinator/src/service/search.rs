//! Nearest queries, routes and objects along them: snap, then run a driver over the bus.

use std::ops::Deref;
use std::time::Instant;

use nearway_map::{Departure, Direction, Location, Millis, Position, Route, Snap};
use nearway_protocol::driver::{Along, Alternative, Driver, Nearest, Trip};
use nearway_protocol::{
    Address, Code, Collection, Error, Fault, Filter, IndexCurrentPositions, Object, Query, Rank, Result, Search,
    SearchStart,
};
use nearway_runtime::bus::BusShards;
use nearway_runtime::lock::lock;
use nearway_runtime::schedule::TimeSlice;
use tokio::sync::SemaphorePermit;

use super::admission::Slot;
use super::locate::Place;
use super::query::NearestQuery;
use super::state::Service;
use super::validate::SearchKind;

#[derive(Debug)]
pub struct NearestAnswer {
    /// The query's location, snapped to the map. Of several roads, that of the first result.
    pub origin: Position,
    /// If there were several roads, that of each result.
    origins: Vec<Position>,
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
        let search = async |collection: &Collection| {
            Ok((service.locate_and_search(collection, query, query.k).await?, collection.kind))
        };
        let (answer, kind) = service.with_collection(name, search).await?;
        service.metrics.count_search(&answer.nearest, (kind, query.k), began);
        Ok(answer)
    }

    /// The route of each result of a query.
    pub async fn routes(&self, query: &NearestQuery, answer: &NearestAnswer) -> Result<Vec<Route>> {
        let origins = answer.origins.iter().copied().chain(std::iter::repeat(answer.origin));
        let trips = answer.nearest.hits.iter().map(|hit| &hit.object).zip(origins).collect();
        self.service.object_routes(trips, answer.direction, query.departure.as_ref()).await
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

    /// The query's location is the origin, and its `max_eta` limits the detour.
    pub async fn along(&self, name: &str, query: &NearestQuery, destination: Place, rank: Rank) -> Result<Along> {
        query.validate(SearchKind::Along)?;
        let _permit = self.admit_search()?;
        self.with_collection(name, async |collection| {
            self.prepare(collection, query.filter.as_deref(), query.ignores_next).await?;
            let ends = self.locate_ends([query.place(), destination], collection.snap_radius, None);
            let ([origin, destination], max_detour) = (ends.await?, query.max_eta);
            let query = Query { direction: Direction::From, ..query.for_shards(collection, query.k) };
            self.search_along(&Trip { query, origin, destination, rank, max_detour }).await
        })
        .await
    }

    pub(super) fn driver<'a>(&'a self, shards: &'a BusShards<'a>) -> Driver<'a> {
        Driver { map: &self.map, shards, cache: &self.driver_cache }
    }

    /// Checks that the filter's zones exist, and has the shards index current positions at their first use.
    pub(super) async fn prepare(
        &self,
        collection: &Collection,
        filter: Option<&Filter>,
        ignores_next: bool,
    ) -> Result<(), Fault> {
        if ignores_next && !lock(&self.by_current_position).contains(&collection.id) {
            self.index_current_positions(collection).await?;
        }
        self.check_zones(collection, filter.into_iter().flat_map(Filter::zones).flatten()).await
    }

    /// Ends when every shard has the index. A search that began earlier could miss an object that changes shards.
    async fn index_current_positions(&self, collection: &Collection) -> Result<(), Fault> {
        if collection.current_positions_since.is_none() {
            let index = IndexCurrentPositions { collection: collection.reference() };
            self.cache_catalog(self.bus.call(Address::Registry, index).await?);
        }
        let query = Query::new(collection.searched(true), Direction::To, 1);
        let start = SearchStart { origin: None, seeds: Vec::new(), bound: Millis::ZERO };
        let probe = Search { query, start, seen: Vec::new(), at_borders: Vec::new() };
        self.call_all(self.map.shards().map(|shard| (Address::Shard(shard), probe.clone()))).await?;
        lock(&self.by_current_position).insert(collection.id);
        Ok(())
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
        if query.filter.is_some() || query.ignores_next {
            Box::pin(self.prepare(collection, query.filter.as_deref(), query.ignores_next)).await?;
        }
        let direction = query.direction_in(collection);
        if let (Location::Coordinates { lat, lon, heading }, None, None) =
            (query.location, query.accuracy, &query.departure)
        {
            let snap = self.map.try_snap(lat, lon, heading, collection.snap_radius)?;
            let origin = self.map.position_of(snap);
            if self.map.shard_of(origin) == self.map.shard_of_segment(snap.segment) {
                match self.search_from(collection, query, (origin, Some(snap)), k).await {
                    Err(Fault::RoadClosed) => {}
                    outcome => return Ok(NearestAnswer { origin, origins: Vec::new(), direction, nearest: outcome? }),
                }
            }
        }
        // Boxed, so that the future of a plain query stays small.
        Box::pin(async {
            let roads = self.locate(query.place(), collection.snap_radius, query.departure.as_ref()).await?;
            self.search(collection, query, &roads, k).await
        })
        .await
    }

    /// Searches from the roads that [`Self::locate`] has given.
    pub(super) async fn search(
        &self,
        collection: &Collection,
        query: &NearestQuery,
        roads: &[Alternative],
        k: usize,
    ) -> Result<NearestAnswer, Fault> {
        let (nearest, origins) = match *roads {
            [(origin, _)] => (self.search_from(collection, query, (origin, None), k).await?, Vec::new()),
            _ => {
                self.query_log.record(&self.map, roads[0].0);
                let (shards, for_shards) = (BusShards(&*self.bus), query.for_shards(collection, k));
                self.driver(&shards)
                    .nearest_to_any(&for_shards, (roads, query.max_eta), query.departure.as_ref())
                    .await?
            }
        };
        let origin = origins.first().copied().unwrap_or(roads[0].0);
        Ok(NearestAnswer { origin, origins, direction: query.direction_in(collection), nearest })
    }

    async fn search_from(
        &self,
        collection: &Collection,
        query: &NearestQuery,
        (origin, snap): (Position, Option<Snap>),
        k: usize,
    ) -> Result<Nearest, Fault> {
        self.query_log.record(&self.map, origin);
        let (shards, for_shards) = (BusShards(&*self.bus), Query { snap, ..query.for_shards(collection, k) });
        self.driver(&shards).nearest_by_clock(&for_shards, (origin, query.max_eta), query.departure.as_ref()).await
    }

    pub(super) async fn search_along(&self, trip: &Trip) -> Result<Along, Fault> {
        self.driver(&BusShards(&*self.bus)).along(trip).await
    }

    pub(super) async fn find_route(&self, [from, to]: [Position; 2], departure: Option<&Departure>) -> Result<Route> {
        let route = Box::pin(self.driver(&BusShards(&*self.bus)).route(from, to, departure)).await?;
        route.ok_or_else(Error::no_route)
    }

    /// The route between each object and its query's origin; none on a map without coordinates, where they have no shape.
    pub(super) async fn object_routes(
        &self,
        trips: Vec<(&Object, Position)>,
        direction: Direction,
        departure: Option<&Departure>,
    ) -> Result<Vec<Route>> {
        let (mut routes, mut slice) = (Vec::new(), TimeSlice::begin());
        for (object, origin) in trips.into_iter().filter(|_| self.map.bounds().is_some()) {
            slice.yield_if_spent().await;
            let ends = if direction == Direction::To { [object.position, origin] } else { [origin, object.position] };
            routes.push(self.find_route(ends, departure.map(|it| it.later(object.delay())).as_ref()).await?);
        }
        Ok(routes)
    }
}
