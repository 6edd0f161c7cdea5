//! Zones and their queues. The registry stores them, and each directory has them all, with its own objects in them.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use nearway_map::{Bounds, CollectionId, DirectoryId, Name, Timestamp};
use nearway_protocol::{
    Address, Collection, Error, Fault, FindMissingZones, Geometry, ListQueue, ListZones, ObjectRecord, PutZones,
    Result, Zone, ZoneSelection,
};
use nearway_runtime::lock::lock;
use nearway_shard_node::owners::Shape;
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::time::Instant;

use super::bulk::BulkReport;
use super::objects::Page;
use super::state::Service;
use super::validate::{self, MAX_LISTED_OBJECTS, ensure};
use crate::tasks;

/// In metres.
pub const DEFAULT_MARGIN: f64 = 25.0;
pub const MAX_MARGIN: f64 = 10_000.0;
const MAX_POINTS: usize = 50_000;
const MAX_RINGS: usize = 256;
/// For so long, a query may name a zone that another coordinator has deleted. It then finds nothing in it.
const KNOWN_FOR: Duration = Duration::from_secs(1);
const MAX_KNOWN_ZONES: usize = 1 << 16;

/// A zone as a user gives it.
#[derive(Clone, Debug)]
pub struct ZoneDraft {
    pub id: Name,
    pub geometry: Geometry,
    pub margin: f64,
}

/// When each zone was last seen to exist, so that most queries need not ask.
#[derive(Default)]
pub struct KnownZones(Mutex<FxHashMap<(CollectionId, Name), Instant>>);

impl ZoneDraft {
    /// It takes long for a large geometry.
    pub fn checked(self) -> Result<(Name, Zone)> {
        let Self { id, geometry, margin } = self;
        validate::name("id", &id)?;
        validate::range("margin", margin, MAX_MARGIN)?;
        check_geometry(&geometry).map_err(|error| error.within("`geometry`"))?;
        Ok((id, Zone { geometry: Arc::new(geometry), margin, made_at: Timestamp::MIN }))
    }
}

fn check_geometry(geometry: &Geometry) -> Result<()> {
    let (polygons, points) = (&geometry.polygons, geometry.points());
    let rings = polygons.iter().flatten().count();
    ensure(!polygons.is_empty() && polygons.iter().all(|rings| !rings.is_empty()), || "a polygon needs a ring".into())?;
    ensure(points <= MAX_POINTS, || format!("it may have {MAX_POINTS} points, not {points}; simplify it"))?;
    ensure(rings <= MAX_RINGS, || format!("it may have {MAX_RINGS} rings, not {rings}"))?;
    for (ring, number) in polygons.iter().flatten().zip(1..) {
        if let Some([lon, lat]) = ring.iter().find(|[lon, lat]| !(lon.abs() <= 180.0 && lat.abs() <= 90.0)) {
            return Err(Error::invalid(format!("[{lon}, {lat}] is not a longitude and a latitude in degrees")));
        }
        ensure(ring.len() >= 4, || format!("ring {number} has {} points, and needs at least 4", ring.len()))?;
        ensure(ring.first() == ring.last(), || format!("ring {number} is not closed: it must end at its first point"))?;
    }
    Shape::validate(geometry).map_err(Error::invalid)
}

/// Refuses a zone that lies off the map, but would lie on it with its axes swapped.
fn check_axes(geometry: &Geometry, map: Bounds) -> Result<()> {
    let [west, south, east, north] = map.degrees();
    let meets = |axis: usize, low: f64, high: f64| {
        let values = || geometry.polygons.iter().flatten().flatten().map(|point| point[axis]);
        values().any(|value| value >= low) && values().any(|value| value <= high)
    };
    let [as_given, swapped] = [0, 1].map(|lon| meets(lon, west, east) && meets(1 - lon, south, north));
    ensure(as_given || !swapped, || "`geometry`: it lies off the map; longitude must come before latitude".into())
}

impl Service {
    /// Makes or replaces the valid zones, all at once. `decode` runs on a thread of its own.
    pub async fn put_zones(
        &self,
        name: &str,
        decode: impl FnOnce() -> Result<Vec<Result<ZoneDraft>>> + Send + 'static,
    ) -> Result<BulkReport> {
        let bounds = self
            .map
            .bounds()
            .ok_or_else(|| Error::invalid("zones cannot be used, since this map has no coordinates"))?;
        let slot = self.admission.zone_writes.enter(1).await?;
        let check = move || {
            let (_slot, mut report, mut seen, mut zones) =
                (slot, BulkReport::default(), FxHashSet::default(), Vec::new());
            for (draft, row) in decode()?.into_iter().zip(1..) {
                match draft.and_then(ZoneDraft::checked).and_then(|it| check_axes(&it.1.geometry, bounds).map(|()| it))
                {
                    Ok((id, zone)) if seen.insert(id.clone()) => zones.push((id, zone)),
                    Ok((id, _)) => report.reject(row, Error::invalid(format!("the `id` {id:?} is used twice"))),
                    Err(error) => report.reject(row, error),
                }
            }
            Ok((BulkReport { accepted: zones.len(), ..report }, zones))
        };
        let (report, zones) = tasks::decode(check).await?;
        if !zones.is_empty() {
            self.put_checked_zones(name, zones).await?;
        }
        Ok(report)
    }

    /// For what [`ZoneDraft::checked`] has given.
    pub async fn put_checked_zones(&self, name: &str, zones: Vec<(Name, Zone)>) -> Result<()> {
        if self.find_collection(name).await?.is_none() {
            self.create(name).await?;
        }
        self.change_zones(name, zones.into_iter().map(|(id, zone)| (id, Some(zone))).collect()).await
    }

    pub async fn put_zone(&self, name: &str, draft: ZoneDraft) -> Result<()> {
        let report = self.put_zones(name, || Ok(vec![Ok(draft)])).await?;
        report.errors.into_iter().next().map_or(Ok(()), |(_, error)| Err(error))
    }

    pub async fn remove_zone(&self, name: &str, id: &Name) -> Result<()> {
        validate::name("id", id)?;
        let outcome = self.change_zones(name, vec![(id.clone(), None)]).await;
        lock(&self.known_zones.0).clear();
        outcome
    }

    async fn change_zones(&self, name: &str, zones: Vec<(Name, Option<Zone>)>) -> Result<()> {
        self.with_collection(name, async |collection| {
            self.bus
                .call(Address::Registry, PutZones { collection: collection.reference(), zones: zones.clone() })
                .await
        })
        .await
    }

    /// The first zones after an id, in the order of their ids. A page ends early if their points are very many.
    pub async fn list_zones(
        &self,
        name: &str,
        selection: ZoneSelection,
        after: Option<Name>,
        limit: usize,
    ) -> Result<Page<(Name, Zone)>> {
        validate::count("limit", limit, MAX_LISTED_OBJECTS)?;
        let list = async |collection: &Collection| {
            let list = ListZones {
                collection: collection.reference(),
                selection: selection.clone(),
                after: after.clone(),
                limit,
            };
            self.bus.call(Address::Directory(DirectoryId::of(&collection.name)), list).await
        };
        self.with_collection(name, list).await.map(|(items, has_more)| Page { items, has_more })
    }

    /// A zone's first `limit` objects after a place in its queue, the longest inside first.
    pub async fn queue(
        &self,
        name: &str,
        zone: &Name,
        after: Option<(Timestamp, Name)>,
        limit: usize,
    ) -> Result<Page<ObjectRecord>> {
        validate::count("limit", limit, MAX_LISTED_OBJECTS)?;
        self.with_collection(name, async |collection| self.queue_page(collection, zone, after.clone(), limit).await)
            .await
    }

    pub(super) async fn queue_page(
        &self,
        collection: &Collection,
        zone: &Name,
        after: Option<(Timestamp, Name)>,
        limit: usize,
    ) -> Result<Page<ObjectRecord>, Fault> {
        let list = ListQueue { collection: collection.reference(), zone: zone.clone(), after, limit: limit + 1 };
        let parts = self.call_all(DirectoryId::all().map(|id| (Address::Directory(id), list.clone()))).await?;
        let order =
            |a: &ObjectRecord, b: &ObjectRecord| (a.zones.since(zone), &a.id).cmp(&(b.zones.since(zone), &b.id));
        Ok(Page::first(parts.into_iter().flatten().collect(), limit, order))
    }

    /// A misspelt zone would otherwise keep every object out, or none.
    pub(super) async fn check_zones(
        &self,
        collection: &Collection,
        ids: impl Iterator<Item = &Name>,
    ) -> Result<(), Fault> {
        let key = |id: &Name| (collection.id, id.clone());
        let is_unknown = |id: &&Name| lock(&self.known_zones.0).get(&key(id)).is_none_or(|at| at.elapsed() > KNOWN_FOR);
        let ids: Vec<Name> = ids.filter(is_unknown).cloned().collect();
        if ids.is_empty() {
            return Ok(());
        }
        let (asked_at, find) =
            (Instant::now(), FindMissingZones { collection: collection.reference(), ids: ids.clone() });
        if let Some(id) = self.bus.call(Address::Directory(DirectoryId::of(&collection.name)), find).await?.first() {
            return Err(Zone::not_found(id).into());
        }
        let mut known = lock(&self.known_zones.0);
        if known.len() > MAX_KNOWN_ZONES {
            known.clear();
        }
        known.extend(ids.iter().map(|id| (key(id), asked_at)));
        Ok(())
    }
}
