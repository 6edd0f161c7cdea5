//! Monitors. Their owner stores their definitions and knows their shards, and the shards hold their results.

use std::sync::Arc;

use futures_util::future::join_all;
use nearway_map::{Direction, Millis, Name, Route, ShardId, Span};
use nearway_protocol::driver::Trip;
use nearway_protocol::{
    Address, Code, Collection, DeleteMonitor, Fault, LocateMonitors, MonitorResult, MonitorSpec, PutMonitor, Query,
    ReadMonitors, Result, TripSpec,
};

use super::admission::MAX_SEARCHES_IN_FLIGHT;
use super::locate::Place;
use super::objects::Page;
use super::query::NearestQuery;
use super::state::{MAX_ATTEMPTS, Service};
use super::validate::{self, MAX_ITEMS, MAX_LISTED_OBJECTS, SearchKind};

const MAX_LISTED_HITS: usize = 100_000;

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
            self.prepare(collection, query.filter.as_deref(), query.ignores_next).await?;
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
            let MonitorSpec { max_eta, include_claimed, direction, ignores_next, .. } = *spec;
            let query = NearestQuery {
                max_eta,
                filter: spec.filter.clone(),
                include_claimed,
                direction,
                ignores_next,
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

    /// The first monitors after an id, in the order of their ids. A page ends early if their results are very many.
    pub async fn list_monitors(&self, name: &str, after: Option<Name>, limit: usize) -> Result<Page<MonitorResult>> {
        validate::count("limit", limit, MAX_LISTED_OBJECTS)?;
        self.with_collection(name, async |collection| {
            self.check_current(collection).await?;
            let mut all =
                self.bus.call(Address::Monitors, LocateMonitors { collection: collection.id, ids: None }).await?;
            all.retain(|(id, _)| after.as_ref() < Some(id));
            let (located, mut items, mut hits) = (Page::first(all, limit, Ord::cmp), Vec::new(), 0);
            for chunk in located.items.chunks(MAX_SEARCHES_IN_FLIGHT) {
                if hits >= MAX_LISTED_HITS {
                    return Ok(Page { items, has_more: true });
                }
                for read in
                    join_all(chunk.iter().map(|(id, shard)| self.monitor_result(collection, id, Some(*shard)))).await
                {
                    if !matches!(&read, Err(Fault::Error(error)) if error.code == Code::NotFound) {
                        let result = read?;
                        hits += result.results.as_ref().map_or(0, |hits| hits.len());
                        items.push(result);
                    }
                }
            }
            Ok(Page { items, has_more: located.has_more })
        })
        .await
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
        for attempt in 0..MAX_ATTEMPTS {
            let locate = self.shard_of_monitor(collection, id);
            let Some(shard) = (if shard.is_some() { shard.take() } else { locate.await? }) else {
                self.check_current(collection).await?;
                return Err(Code::NotFound.because(format!("there is no monitor {id:?}")).into());
            };
            let read = ReadMonitors { collection: collection.id, ids: vec![id.clone()] };
            // At the end of a swap, a shard may have seen another close. A second read then finds itself superseded.
            let is_final = |it: &MonitorResult| {
                attempt > 0 || !it.results.as_ref().is_err_and(|error| error.code == Code::ShardUnavailable)
            };
            if let Some(result) = self.bus.call(Address::Shard(shard), read).await?.pop().filter(is_final) {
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
