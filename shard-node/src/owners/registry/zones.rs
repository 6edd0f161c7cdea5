//! The zones of all collections, and the decisions on changes to them.

use std::collections::BTreeMap;

use nearway_map::{CollectionId, Name, ScopedId, Timestamp};
use nearway_protocol::{Code, Error, Fault, PutZones, Zone};

use super::Registry;

const MAX_ZONES: usize = 10_000;
/// Of all collections together. Every process that has a directory holds them, at about 100 bytes each.
const MAX_POINTS: usize = 2_000_000;

#[derive(Debug, Default)]
pub struct ZoneTable {
    pub all: BTreeMap<ScopedId, Zone>,
    points: usize,
}

impl ZoneTable {
    /// Returns the zone that the key had.
    pub fn set(&mut self, key: &ScopedId, zone: Option<Zone>) -> Option<Zone> {
        self.points += zone.as_ref().map_or(0, |zone| zone.geometry.points());
        let old = match zone {
            Some(zone) => self.all.insert(key.clone(), zone),
            None => self.all.remove(key),
        };
        old.inspect(|old| self.points -= old.geometry.points())
    }

    pub fn keys_of(&self, collection: CollectionId) -> impl Iterator<Item = &ScopedId> {
        self.all.range((collection, Name::default())..).map(|(key, _)| key).take_while(move |key| key.0 == collection)
    }
}

impl Registry {
    pub(super) fn set_zone(&mut self, key: ScopedId, zone: Option<Zone>) {
        let before = self.zones.set(&key, zone);
        self.touched_zones.entry(key).or_insert(before);
    }

    /// All or none.
    pub(super) fn put_zones(&mut self, now: Timestamp, PutZones { collection, zones }: PutZones) -> Result<(), Fault> {
        let (collection, zones) = (self.catalog.check(collection)?.id, BTreeMap::from_iter(zones));
        let (mut count, mut points) = (self.zones.keys_of(collection).count(), self.zones.points);
        for (id, new) in &zones {
            let old = self.zones.all.get(&(collection, id.clone()));
            old.or(new.as_ref()).ok_or_else(|| Zone::not_found(id))?;
            let [old, new] = [old, new.as_ref()].map(|zone| zone.map(|zone| zone.geometry.points()));
            count = count + usize::from(new.is_some()) - usize::from(old.is_some());
            points = points + new.unwrap_or(0) - old.unwrap_or(0);
        }
        if count > MAX_ZONES {
            return Err(Error::invalid(format!("a collection may have {MAX_ZONES} zones, not {count}")).into());
        }
        if points > MAX_POINTS {
            return Err(Code::TooLarge
                .because(format!("all zones together may have {MAX_POINTS} points, not {points}"))
                .into());
        }
        zones
            .into_iter()
            .for_each(|(id, zone)| self.set_zone((collection, id), zone.map(|it| Zone { made_at: now, ..it })));
        Ok(())
    }
}
