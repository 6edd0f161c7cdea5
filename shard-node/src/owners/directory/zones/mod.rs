//! One collection's zones in one directory: which of them hold an object, and the queue of each.

mod events;
mod shape;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Bound;
use std::sync::Arc;

use nearway_map::{Name, Timestamp};
use nearway_protocol::{Memberships, Zone, ZoneEvent};
use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};

pub use self::events::{EventChunk, EventLog};
pub use self::shape::Shape;

type Entry = Arc<(Name, Zone, Arc<Shape>)>;
/// Since when, and who.
type Place = (Timestamp, Name);

/// Why an object is looked at. It decides the time of the events.
#[derive(Clone, Copy)]
pub enum Cause {
    /// With the time of the fix, or of the deletion.
    Moved(Timestamp),
    /// With the time of its last fix.
    ZonesChanged(Timestamp),
}

#[derive(Default)]
pub struct Zones {
    by_id: BTreeMap<Name, Entry>,
    index: RTree<GeomWithData<Rectangle<[f64; 2]>, Entry>>,
    queues: BTreeMap<Name, BTreeSet<Place>>,
    pub events: EventLog,
    /// Whether the objects have not been looked at since the zones changed.
    pub have_changed: bool,
}

impl fmt::Debug for Zones {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.by_id.keys()).finish()
    }
}

impl Zones {
    /// Whether no object is in a zone, or could enter one.
    pub fn are_unused(&self) -> bool {
        self.by_id.is_empty() && self.queues.is_empty()
    }

    pub fn has(&self, id: &str) -> bool {
        self.by_id.contains_key(id)
    }

    /// With `is_full_set`, all others go.
    pub fn change(&mut self, changes: Vec<(Name, Option<Zone>)>, is_full_set: bool) {
        let _shapes_to_reuse = is_full_set.then(|| std::mem::take(&mut self.by_id));
        for (id, zone) in changes {
            _ = match zone.map(|zone| (Shape::of(&zone.geometry), zone)) {
                Some((shape, zone)) => self.by_id.insert(id.clone(), Arc::new((id, zone, shape))),
                None => self.by_id.remove(&id),
            };
        }
        let boxed =
            |it: &Entry| GeomWithData::new(Rectangle::from_corners(it.2.corners[0], it.2.corners[1]), Arc::clone(it));
        (self.index, self.have_changed) = (RTree::bulk_load(self.by_id.values().map(boxed).collect()), true);
    }

    pub fn after(&self, id: Option<&Name>) -> impl Iterator<Item = (&Name, &Zone)> {
        self.by_id
            .range::<Name, _>((id.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded))
            .map(|(id, it)| (id, &it.1))
    }

    pub fn get(&self, id: &str) -> Option<&Zone> {
        self.by_id.get(id).map(|it| &it.1)
    }

    /// In no order.
    pub fn holding(&self, point: [f64; 2]) -> impl Iterator<Item = (&Name, &Zone)> {
        let near = self.index.locate_all_at_point(point).map(|boxed| &*boxed.data);
        near.filter(move |(_, _, shape)| shape.holds(point)).map(|(id, zone, _)| (id, zone))
    }

    /// An object's zones, if they differ from those before. It logs the events. An object that is gone has no point.
    pub fn decide(
        &mut self,
        (id, before): (&Name, &Memberships),
        point: Option<[f64; 2]>,
        (cause, now): (Cause, Timestamp),
    ) -> Option<Memberships> {
        let stays =
            |zone: &Name| point.zip(self.by_id.get(zone)).is_some_and(|(point, it)| it.2.is_near(point, it.1.margin));
        let left: Vec<Name> = before.iter().map(|(zone, _)| zone).filter(|zone| !stays(zone)).cloned().collect();
        let near =
            point.into_iter().flat_map(|point| self.index.locate_all_at_point(point).map(move |it| (point, &*it.data)));
        let entered = near.filter(|(point, (zone, _, shape))| before.since(zone).is_none() && shape.holds(*point));
        let since = |zone: &Zone| match cause {
            Cause::Moved(time) => time,
            Cause::ZonesChanged(last_fix) => last_fix.max(zone.made_at),
        };
        let mut entered: Vec<_> = entered.map(|(_, (name, zone, _))| (name.clone(), since(zone))).collect();
        if left.is_empty() && entered.is_empty() {
            return None;
        }
        entered.sort_unstable();
        let left_at = if let Cause::Moved(time) = cause { time } else { now };
        let exits = left.iter().map(|zone| (zone.clone(), left_at.max(before.since(zone).unwrap_or(left_at)), false));
        for (zone, time, is_entry) in exits.chain(entered.iter().map(|(zone, since)| (zone.clone(), *since, true))) {
            self.events.push(now, ZoneEvent { zone, id: id.clone(), is_entry, time });
        }
        entered.extend(before.iter().filter(|(zone, _)| left.binary_search(zone).is_err()).cloned());
        Some(Memberships::new(entered))
    }

    /// Keeps the queues in step with an object.
    pub fn requeue(&mut self, id: &Name, before: &Memberships, after: &Memberships) {
        for (zone, since) in before.iter() {
            if self.queues.get_mut(zone).is_some_and(|queue| queue.remove(&(*since, id.clone())) && queue.is_empty()) {
                self.queues.remove(zone);
            }
        }
        after
            .iter()
            .for_each(|(zone, since)| _ = self.queues.entry(zone.clone()).or_default().insert((*since, id.clone())));
    }

    /// The ids in a zone, the longest inside first.
    pub fn queue(&self, zone: &str, after: Option<&Place>) -> impl Iterator<Item = &Name> {
        let range = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        self.queues.get(zone).into_iter().flat_map(move |queue| queue.range::<Place, _>(range)).map(|(_, id)| id)
    }
}
