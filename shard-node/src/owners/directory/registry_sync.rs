//! What a directory does with the registry's updates: the catalog, the holds on its objects, and the zones.

use std::mem::take;

use nearway_map::{Name, ScopedId, Span, Timestamp};
use nearway_protocol::{Catalog, ClaimUpdate, Fault, Zone};

use super::Directory;
use super::object::{State, StoredObject};
use super::zones::Cause;

/// The chunks of an update so far.
#[derive(Debug, Default)]
pub struct StagedUpdate {
    is_full_set: bool,
    zones: Vec<(ScopedId, Option<Zone>)>,
}

impl Directory {
    /// Returns the objects whose holds were named or dropped, or whose zones have changed.
    pub(super) fn apply_claim_update(&mut self, now: Timestamp, update: ClaimUpdate) -> Result<Vec<ScopedId>, Fault> {
        let ClaimUpdate { epoch, sequence, catalog, begins_full_set, mut holds, zones, has_more } = update;
        if epoch != self.sync.links.epoch() {
            return Err(Fault::WrongEpoch(self.sync.links.epoch()));
        }
        self.from_registry.accept(sequence, begins_full_set)?;
        if begins_full_set {
            self.staged = StagedUpdate { is_full_set: true, zones: Vec::new() };
        }
        self.staged.zones.extend(zones);
        if has_more {
            return Ok(Vec::new());
        }
        let StagedUpdate { is_full_set, mut zones } = take(&mut self.staged);
        self.follow_catalog(now, &catalog);
        for id in catalog.collections.iter().map(|collection| collection.id) {
            let own: Vec<(Name, _)> =
                zones.extract_if(.., |(key, _)| key.0 == id).map(|(key, it)| (key.1, it)).collect();
            let table = self.table(id);
            if is_full_set {
                holds.splice(..0, table.holds.keys().map(|object| ((id, object.clone()), None)));
            }
            if is_full_set || !own.is_empty() {
                table.zones.change(own, is_full_set);
            }
        }
        let mut objects: Vec<ScopedId> = holds.iter().map(|(object, _)| object.clone()).collect();
        for ((collection, id), hold) in holds {
            let Some(table) = self.tables.get_mut(&collection) else { continue };
            _ = match hold {
                Some(hold) => table.holds.insert(id.clone(), hold),
                None => table.holds.remove(&id),
            };
            self.touched.entry((collection, id)).or_insert_with_key(|(_, id)| table.state(id));
        }
        self.catalog = Some(catalog);
        objects.extend(self.follow_zones(now));
        Ok(objects)
    }

    fn follow_catalog(&mut self, now: Timestamp, catalog: &Catalog) {
        for (old, new) in
            self.catalog.clone().iter().flat_map(|old| &old.collections).map(|it| (it, catalog.get(it.id)))
        {
            // A longer `ttl` must not bring back what has expired.
            if new.is_some_and(|new| new.ttl != old.ttl) {
                self.drop_expired(old, now, usize::MAX);
            }
        }
        let was_indexed = |id| self.catalog.as_ref().and_then(|old| old.get(id)?.current_positions_since).is_some();
        if catalog.collections.iter().any(|new| new.current_positions_since.is_some() && !was_indexed(new.id)) {
            self.sync.links.resend_all();
        }
        self.tables.retain(|&id, table| {
            self.has_shrunk |= catalog.get(id).is_none() && table.all().next().is_some();
            catalog.get(id).is_some()
        });
        for collection in &catalog.collections {
            let table = self.table(collection.id);
            table.index_times(collection.ttl != Span::ZERO);
            table.sends_current_positions = collection.current_positions_since.is_some();
        }
        self.tracking.follow_catalog(catalog);
    }

    /// Looks at every object of the collections whose zones have changed. Returns those that enter or leave one.
    pub(super) fn follow_zones(&mut self, now: Timestamp) -> Vec<ScopedId> {
        let mut changes = Vec::new();
        for (&collection, table) in self.tables.iter_mut().filter(|(_, table)| table.zones.have_changed) {
            let (mut zones, map) = (take(&mut table.zones), &self.map);
            for (id, stored) in table.objects().take(if zones.are_unused() { 0 } else { usize::MAX }) {
                let cause = (Cause::ZonesChanged(stored.place.time), now);
                let after = zones.decide((id, &stored.zones), stored.coordinates(map), cause);
                changes.extend(after.map(|zones| (collection, id.clone(), StoredObject { zones, ..stored.clone() })));
            }
            zones.have_changed = false;
            table.zones = zones;
        }
        let apply = |(collection, id, stored): (_, Name, _)| {
            let before = self.table(collection).state(&id);
            let after = State { stored: Some(stored), tombstone: before.tombstone };
            self.change(collection, id.clone(), before, after);
            (collection, id)
        };
        let changed: Vec<ScopedId> = changes.into_iter().map(apply).collect();
        self.has_followed_zones |= !changed.is_empty();
        changed
    }
}
