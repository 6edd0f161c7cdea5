//! A directory's answers to requests that change nothing. An object that has expired is absent at once, even before a
//! round has dropped it.

use nearway_map::{Location, Name, Point, Timestamp};
use nearway_protocol::{
    ChunkBudget, CollectionRef, Fault, FindMissingProps, FindMissingZones, ListObjects, ListQueue, ListZones,
    ObjectCount, ObjectRecord, ReadObject, ReadZoneEvents, SnappedLocation, Zone, ZoneEvents, ZoneSelection,
};

use super::Directory;
use super::object::not_found;
use super::table::ObjectTable;

impl Directory {
    /// The table of a collection, and the time up to which its objects have expired.
    fn unexpired(&self, collection: CollectionRef, now: Timestamp) -> Result<(&ObjectTable, Timestamp), Fault> {
        let collection = self.catalog()?.check(collection)?;
        Ok((self.tables.get(&collection.id).ok_or(Fault::StaleCatalog)?, collection.expired_up_to(now)))
    }

    pub(super) fn read_one(
        &self,
        now: Timestamp,
        ReadObject { collection, id }: &ReadObject,
    ) -> Result<ObjectRecord, Fault> {
        let (table, expired_up_to) = self.unexpired(*collection, now)?;
        let stored = table.get(id).filter(|stored| stored.place.time > expired_up_to).ok_or_else(|| not_found(id))?;
        Ok(stored.for_user(id, table.holds.get(id), now))
    }

    pub(super) fn list(&self, now: Timestamp, list: &ListObjects) -> Result<Vec<ObjectRecord>, Fault> {
        let (table, expired_up_to) = self.unexpired(list.collection, now)?;
        let point = |placed: &SnappedLocation| match placed.location {
            Location::Coordinates { lat, lon, .. } => Point::new(lat, lon),
            _ => self.map.point_of(placed.position?),
        };
        let inside = |placed: &SnappedLocation| {
            list.within.is_none_or(|bounds| point(placed).is_some_and(|at| bounds.contains(at)))
        };
        let later = table.objects_after(list.after.as_deref());
        let wanted = later.filter(|(_, stored)| stored.place.time > expired_up_to && inside(&stored.place.value));
        Ok(wanted.take(list.limit).map(|(id, stored)| stored.for_user(id, table.holds.get(id), now)).collect())
    }

    pub(super) fn missing_props(&self, now: Timestamp, find: &FindMissingProps) -> Result<Vec<Name>, Fault> {
        let ((table, expired_up_to), mut missing) = (self.unexpired(find.collection, now)?, find.names.clone());
        let mut objects = table.objects().map(|(_, stored)| stored).filter(|stored| stored.place.time > expired_up_to);
        while let Some(stored) = objects.next().filter(|_| !missing.is_empty()) {
            missing.retain(|name| stored.props.value.get(name).is_none());
        }
        Ok(missing)
    }

    pub(super) fn list_zones(&self, now: Timestamp, list: &ListZones) -> Result<(Vec<(Name, Zone)>, bool), Fault> {
        let (zones, after) = (&self.unexpired(list.collection, now)?.0.zones, list.after.as_ref());
        let mut found: Vec<(&Name, &Zone)> = match &list.selection {
            ZoneSelection::All => zones.after(after).take(list.limit.saturating_add(1)).collect(),
            ZoneSelection::Named(id) => zones.get(id).map(|zone| (id, zone)).into_iter().collect(),
            &ZoneSelection::Holding(point) => zones.holding(point).filter(|(id, _)| Some(*id) > after).collect(),
        };
        found.sort_unstable_by_key(|&(id, _)| id);
        let mut budget = ChunkBudget::FULL;
        let page = found.iter().take(list.limit).take_while(|(_, zone)| budget.admits(zone.geometry.bytes()));
        let page: Vec<_> = page.map(|&(id, zone)| (id.clone(), zone.clone())).collect();
        let has_more = page.len() < found.len();
        Ok((page, has_more))
    }

    pub(super) fn missing_zones(&self, now: Timestamp, find: &FindMissingZones) -> Result<Vec<Name>, Fault> {
        let (table, _) = self.unexpired(find.collection, now)?;
        Ok(find.ids.iter().filter(|id| !table.zones.has(id)).cloned().collect())
    }

    pub(super) fn list_queue(&self, now: Timestamp, list: &ListQueue) -> Result<Vec<ObjectRecord>, Fault> {
        let (table, expired_up_to) = self.unexpired(list.collection, now)?;
        table.zones.get(&list.zone).ok_or_else(|| Zone::not_found(&list.zone))?;
        let queue = table.zones.queue(&list.zone, list.after.as_ref()).filter_map(|id| Some((id, table.get(id)?)));
        let present = queue.filter(|(_, stored)| stored.place.time > expired_up_to).take(list.limit);
        Ok(present.map(|(id, stored)| stored.for_user(id, table.holds.get(id), now)).collect())
    }

    pub(super) fn zone_events(&self, read: &ReadZoneEvents) -> Result<ZoneEvents, Fault> {
        match (self.catalog()?, self.tables.get(&read.collection)) {
            (_, Some(table)) => Ok(table.zones.events.read(read.from)),
            (catalog, None) if catalog.has_dropped(read.collection) => Err(Fault::StaleCatalog),
            _ => Err(Fault::NotYet("the new collection has not spread yet".into())),
        }
    }

    pub(super) fn count_objects(&self, now: Timestamp) -> Result<Vec<ObjectCount>, Fault> {
        let count = |collection: CollectionRef| {
            let (table, expired_up_to) = self.unexpired(collection, now)?;
            let (objects, off_road) = table.count(expired_up_to);
            Ok(ObjectCount { collection: collection.id, objects, off_road })
        };
        self.catalog()?.collections.iter().map(|collection| count(collection.reference())).collect()
    }
}
