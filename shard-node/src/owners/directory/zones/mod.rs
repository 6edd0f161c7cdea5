//! One collection's zones in one directory: which of them hold an object, and the queue of each.

mod events;
mod raster;
mod shape;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::{Bound, ControlFlow};
use std::sync::Arc;

use nearway_map::{Name, Timestamp};
use nearway_protocol::{Memberships, Zone, ZoneEvent};
use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

pub use self::events::{EventChunk, EventLog};
pub use self::shape::Shape;

/// An id, a margin and a shape: all that a fix needs.
type Entry = (Name, f64, Arc<Shape>);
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
    by_id: BTreeMap<Name, (Zone, Arc<Shape>)>,
    /// The boxes include the margins.
    index: RTree<GeomWithData<Rectangle<[f64; 2]>, Entry>>,
    queues: FxHashMap<Name, BTreeSet<Place>>,
    pub events: EventLog,
    /// Whether the objects have not been looked at since the zones changed.
    pub have_changed: bool,
}

fn only_in<'a>(one: &'a Memberships, other: &'a Memberships) -> impl Iterator<Item = &'a (Name, Timestamp)> {
    one.iter().filter(|(zone, since)| other.since(zone) != Some(*since))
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
                Some((shape, zone)) => self.by_id.insert(id, (zone, shape)),
                None => self.by_id.remove(&id),
            };
        }
        let boxed = |(id, (zone, shape)): (&Name, &(Zone, Arc<Shape>))| {
            GeomWithData::new(shape.reach(zone.margin), (id.clone(), zone.margin, Arc::clone(shape)))
        };
        (self.index, self.have_changed) = (RTree::bulk_load(self.by_id.iter().map(boxed).collect()), true);
    }

    pub fn after(&self, id: Option<&Name>) -> impl Iterator<Item = (&Name, &Zone)> {
        self.by_id
            .range::<Name, _>((id.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded))
            .map(|(id, it)| (id, &it.0))
    }

    pub fn get(&self, id: &str) -> Option<&Zone> {
        self.by_id.get(id).map(|it| &it.0)
    }

    /// In no order.
    pub fn holding(&self, point: [f64; 2]) -> impl Iterator<Item = (&Name, &Zone)> {
        let near = self.index.locate_all_at_point(point).map(|boxed| &boxed.data);
        near.filter(move |(_, _, shape)| shape.holds(point)).filter_map(|(id, ..)| Some((id, self.get(id)?)))
    }

    /// An object's zones, if they differ from those before. It logs the events. An object that is gone has no point.
    pub fn decide(
        &mut self,
        (id, before): (&Name, &Memberships),
        point: Option<[f64; 2]>,
        (cause, now): (Cause, Timestamp),
    ) -> Option<Memberships> {
        let (mut after, mut kept) = (SmallVec::<[(&Name, Option<Timestamp>); 8]>::new(), 0);
        if let Some(point) = point {
            _ = self.index.locate_all_at_point_int(point, |GeomWithData { data: (zone, margin, shape), .. }| {
                let since = before.since(zone);
                if if since.is_some() { shape.is_near(point, *margin) } else { shape.holds(point) } {
                    after.push((zone, since));
                    kept += usize::from(since.is_some());
                }
                ControlFlow::<()>::Continue(())
            });
        }
        if (kept, after.len()) == (before.len(), before.len()) {
            return None;
        }
        let entered_at = |zone: &Name| match cause {
            Cause::Moved(time) => time,
            Cause::ZonesChanged(last_fix) => self.get(zone).map_or(last_fix, |zone| last_fix.max(zone.made_at)),
        };
        let stamp =
            |(zone, since): (&Name, Option<Timestamp>)| (zone.clone(), since.unwrap_or_else(|| entered_at(zone)));
        let (after, left_at) = (
            Memberships::new(after.into_iter().map(stamp).collect()),
            if let Cause::Moved(time) = cause { time } else { now },
        );
        let exits = only_in(before, &after).map(|(zone, since)| (zone, left_at.max(*since), false));
        for (zone, time, is_entry) in exits.chain(only_in(&after, before).map(|(zone, since)| (zone, *since, true))) {
            self.events.push(now, ZoneEvent { zone: zone.clone(), id: id.clone(), is_entry, time });
        }
        Some(after)
    }

    /// Keeps the queues in step with an object.
    pub fn requeue(&mut self, id: &Name, before: &Memberships, after: &Memberships) {
        for (zone, since) in only_in(before, after) {
            if self.queues.get_mut(zone).is_some_and(|queue| queue.remove(&(*since, id.clone())) && queue.is_empty()) {
                self.queues.remove(zone);
            }
        }
        only_in(after, before)
            .for_each(|(zone, since)| _ = self.queues.entry(zone.clone()).or_default().insert((*since, id.clone())));
    }

    /// The ids in a zone, the longest inside first.
    pub fn queue(&self, zone: &str, after: Option<&Place>) -> impl Iterator<Item = &Name> {
        let range = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        self.queues.get(zone).into_iter().flat_map(move |queue| queue.range::<Place, _>(range)).map(|(_, id)| id)
    }
}
