//! A directory's answers to requests that change nothing. An object that has expired is absent at once, even before a
//! round has dropped it.

use nearway_map::{Location, Point, Timestamp};
use nearway_protocol::{CollectionRef, Fault, ListObjects, ObjectCount, ObjectRecord, ReadObject, SnappedLocation};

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

    pub(super) fn count_objects(&self, now: Timestamp) -> Result<Vec<ObjectCount>, Fault> {
        let count = |collection: CollectionRef| {
            let (table, expired_up_to) = self.unexpired(collection, now)?;
            let (objects, off_road) = table.count(expired_up_to);
            Ok(ObjectCount { collection: collection.id, objects, off_road })
        };
        self.catalog()?.collections.iter().map(|collection| count(collection.reference())).collect()
    }
}
