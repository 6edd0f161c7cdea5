//! Monitors. Their owner stores their definitions and knows their shards, and the shards hold their results.

use std::sync::Arc;

use nearway_map::{Direction, Millis, Name, Route, ShardId, Span};
use nearway_protocol::driver::Trip;
use nearway_protocol::{
    Address, Code, Collection, DeleteMonitor, Fault, LocateMonitors, MonitorResult, MonitorSpec, PutMonitor, Query,
    ReadMonitors, Result, TripSpec,
};

use super::locate::Place;
use super::query::NearestQuery;
use super::state::{MAX_ATTEMPTS, Service};
use super::validate::{self, MAX_ITEMS, SearchKind};

impl Service {
    /// Creates or moves a monitor. The collection's `snap_radius` replaces the query's.
    pub async fn put_monitor(&self, name: &str, id: &Name, query: &MonitorSpec, ttl: Span) -> Result<MonitorResult> {
        validate::name("id", id)?;
        validate::count("k", query.k, MAX_ITEMS)?;
        validate::finite_time("max_eta", query.max_eta)?;
        validate::finite_time("min_change", query.min_change)?;
        query.trip.map(|trip| validate::method(Some(trip.method), SearchKind::Along)).transpose()?;
        validate::span("ttl", ttl.seconds())?;
        self.with_collection(name, async |collection| {
            // The owner of monitors does not know the catalog, so it cannot detect stale settings.
            self.check_current(collection).await?;
            match query.trip {
                Some(trip) => self.check_trip(collection, id, query, trip).await?,
                None => _ = self.locate(query.location.into(), collection.snap_radius, None).await?,
            }
            let query = Arc::new(MonitorSpec { snap_radius: collection.snap_radius, ..query.clone() });
            let shard =
                self.bus.call(Address::Monitors, PutMonitor { key: (collection.id, id.clone()), query, ttl }).await?;
            self.monitor_result(collection, id, shard).await
        })
        .await
    }

    /// A monitor stands on one road. This moves each end that has an accuracy to the road that wins now.
    pub async fn choose_monitor_roads(
        &self,
        name: &str,
        spec: &mut MonitorSpec,
        accuracies: [Option<f64>; 2],
    ) -> Result<()> {
        if accuracies == [None; 2] {
            return Ok(());
        }
        let (place, radius) =
            (Place { location: spec.location, accuracy: accuracies[0] }, self.collection(name).await?.snap_radius);
        if let Some(trip) = &mut spec.trip {
            let (_permit, destination) =
                (self.admit_search()?, Place { location: trip.destination, accuracy: accuracies[1] });
            let [from, to] = self.locate_ends([place, destination], radius, None).await?;
            (spec.location, trip.destination) =
                (self.pinned(place, radius, from), self.pinned(destination, radius, to));
        } else {
            let MonitorSpec { max_eta, include_claimed, direction, .. } = *spec;
            let query = NearestQuery {
                max_eta,
                filter: spec.filter.clone(),
                include_claimed,
                direction,
                ..NearestQuery::new(place, 1)
            };
            spec.location = self.pinned(place, radius, self.nearest(name, &query).await?.origin);
        }
        Ok(())
    }

    /// A new monitor must have a route. An existing one is moved in any case, and its result then shows the error.
    async fn check_trip(
        &self,
        collection: &Collection,
        id: &Name,
        query: &MonitorSpec,
        trip: TripSpec,
    ) -> Result<(), Fault> {
        let ends = self.locate_ends([query.location, trip.destination].map(Place::from), collection.snap_radius, None);
        let [origin, destination] = ends.await?;
        if self.shard_of_monitor(collection, id).await?.is_none() {
            let query = Query { method: trip.method, ..Query::new(collection.reference(), Direction::From, 1) };
            self.search_along(&Trip { query, origin, destination, rank: trip.rank, max_detour: Millis::ZERO }).await?;
        }
        Ok(())
    }

    pub async fn monitor(&self, name: &str, id: &Name) -> Result<MonitorResult> {
        validate::name("id", id)?;
        self.with_collection(name, async |collection| self.monitor_result(collection, id, None).await).await
    }

    /// The route of each result, if the monitor asks for routes.
    pub async fn monitor_routes(&self, result: &MonitorResult) -> Result<Vec<Route>> {
        let (Ok(hits), Some((origin, direction)), None) = (&result.results, result.route_origin, &result.trip_route)
        else {
            return Ok(Vec::new());
        };
        self.object_routes(hits.iter().map(|hit| (&*hit.object, origin)).collect(), direction, None).await
    }

    async fn shard_of_monitor(&self, collection: &Collection, id: &Name) -> Result<Option<ShardId>, Fault> {
        let locate = LocateMonitors { collection: collection.id, ids: Some(vec![id.clone()]) };
        Ok(self.bus.call(Address::Monitors, locate).await?.pop().map(|(_, shard)| shard))
    }

    /// Retries, because the monitor may move to another shard between being located and being read.
    async fn monitor_result(
        &self,
        collection: &Collection,
        id: &Name,
        mut shard: Option<ShardId>,
    ) -> Result<MonitorResult, Fault> {
        for _ in 0..MAX_ATTEMPTS {
            let locate = self.shard_of_monitor(collection, id);
            let Some(shard) = (if shard.is_some() { shard.take() } else { locate.await? }) else {
                self.check_current(collection).await?;
                return Err(Code::NotFound.because(format!("there is no monitor {id:?}")).into());
            };
            let read = ReadMonitors { collection: collection.id, ids: vec![id.clone()] };
            if let Some(result) = self.bus.call(Address::Shard(shard), read).await?.pop() {
                return Ok(result);
            }
        }
        Err(Code::ShardUnavailable.because(format!("the monitor {id:?} is on its way to another shard")).into())
    }

    pub async fn remove_monitor(&self, name: &str, id: &Name) -> Result<()> {
        validate::name("id", id)?;
        self.with_collection(name, async |collection| {
            self.check_current(collection).await?;
            self.bus.call(Address::Monitors, DeleteMonitor { key: (collection.id, id.clone()) }).await
        })
        .await
    }
}
