//! Fills an empty store with the logs of a backup.
//!
//! The registry's log first gets a mark, and its real records last. So no server starts on a store that is half filled,
//! and another restore may finish it.

use std::sync::Arc;

use anyhow::{Error, Result, ensure};
use nearway_map::Timestamp;
use nearway_protocol::Catalog;
use nearway_runtime::store::{Log, Logs, Store};

use super::registry::StoredRegistry;

/// No owner may be running. Returns the catalog that was restored.
pub async fn restore(store: &dyn Store, mut logs: Logs, now: Timestamp) -> Result<Arc<Catalog>> {
    let new = StoredRegistry::read(logs.get(&Log::Registry).into_iter().flatten()).map_err(Error::msg)?;
    let registry = store.take_over(Log::Registry).await?;
    let old = StoredRegistry::read(registry.snapshot.iter().chain(&registry.tail)).map_err(Error::msg)?;
    let (slots, mut heads) = (old.slots().max(new.slots()), Vec::new());
    for log in Log::all(slots).filter(|&log| log != Log::Registry) {
        let found = store.take_over(log).await?;
        let is_empty = old.catalog.collections.is_empty() && found.snapshot.is_empty() && found.tail.is_empty();
        ensure!(is_empty || old.restoring.is_some(), "it has data; a restore needs an empty store");
        heads.push((log, found.last));
    }
    store.snapshot(Log::Registry, registry.last, StoredRegistry::restoring_records(slots)).await?;
    for (log, last) in heads {
        store.snapshot(log, last, logs.remove(&log).unwrap_or_default()).await?;
    }
    let last = store.take_over(Log::Registry).await?.last;
    let records = [logs.remove(&Log::Registry).unwrap_or_default(), new.renumbering_records(now)].concat();
    store.snapshot(Log::Registry, last, records).await?;
    Ok(new.catalog)
}
