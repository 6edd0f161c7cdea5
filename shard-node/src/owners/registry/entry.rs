//! What the registry stores, and what a restore must know of that.

use std::sync::Arc;

use bytes::Bytes;
use nearway_map::{CollectionId, Name, ScopedId, Timestamp};
use nearway_protocol::{Catalog, Claim, Zone};
use serde::{Deserialize, Serialize};

use super::table::ClaimTable;
use super::zones::ZoneTable;
use crate::owners::record;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RegistryLogEntry {
    Catalog(Arc<Catalog>),
    Claim {
        collection: CollectionId,
        key: Name,
        claim: Option<Claim>,
    },
    Zone(ScopedId, Option<Zone>),
    /// A restore has begun to fill the logs of so many slots. It replaces this log last.
    Restoring(usize),
}

#[derive(Debug, Default)]
pub struct StoredRegistry {
    pub catalog: Arc<Catalog>,
    pub claims: ClaimTable,
    pub zones: ZoneTable,
    pub restoring: Option<usize>,
}

impl StoredRegistry {
    pub fn read<'a>(records: impl IntoIterator<Item = &'a Bytes>) -> Result<Self, String> {
        let mut stored = Self::default();
        records.into_iter().try_for_each(|record| stored.replay(record)).map(|()| stored)
    }

    pub fn replay(&mut self, record: &[u8]) -> Result<(), String> {
        record::decode(record, |entry| match entry {
            RegistryLogEntry::Catalog(catalog) => self.catalog = catalog,
            RegistryLogEntry::Claim { collection, key, claim } => _ = self.claims.set(&(collection, key), claim),
            RegistryLogEntry::Zone(key, zone) => _ = self.zones.set(&key, zone),
            RegistryLogEntry::Restoring(slots) => self.restoring = Some(slots),
        })
    }

    /// How many slots may have logs with records.
    pub fn slots(&self) -> usize {
        self.restoring.unwrap_or(self.catalog.networks.len()).max(1)
    }

    /// To follow the records of a backup. Readers of zone events must see that the numbers are now used a second time.
    pub fn renumbering_records(&self, now: Timestamp) -> Vec<Bytes> {
        let mut catalog = Catalog::clone(&self.catalog);
        catalog.collections.iter_mut().for_each(|collection| collection.numbered_since = now.0);
        record::encode_snapshot([RegistryLogEntry::Catalog(catalog.into())].iter())
    }

    /// The registry's log while a restore is under way.
    pub fn restoring_records(slots: usize) -> Vec<Bytes> {
        record::encode_snapshot([RegistryLogEntry::Restoring(slots)].iter())
    }
}
