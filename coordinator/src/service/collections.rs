//! Collections: their settings live in the registry, and their counts are summed from the directories.

use nearway_map::{DirectoryId, Name};
use nearway_protocol::{
    Address, Code, Collection, ConfigureCollection, CountObjects, DropCollection, ObjectCount, PruneMonitors, Result,
};

use super::state::Service;
use super::validate;

/// A collection's settings and counts.
#[derive(Debug)]
pub struct Overview {
    pub settings: Collection,
    pub objects: usize,
    /// How many of the objects were stored under another map, and lie off the road on this one.
    pub off_road: usize,
}

impl Service {
    /// Sorted by name.
    pub async fn collections(&self) -> Result<Vec<Overview>> {
        let catalog = self.refresh_catalog().await?;
        let counts = self.call_all(DirectoryId::all().map(|id| (Address::Directory(id), CountObjects))).await?;
        let overview = |settings: &Collection| {
            let own = || counts.iter().flatten().filter(|count| count.collection == settings.id);
            let sum = |pick: fn(&ObjectCount) -> usize| own().map(pick).sum();
            let (objects, off_road) = (sum(|count| count.objects), sum(|count| count.off_road));
            Overview { settings: settings.clone(), objects, off_road }
        };
        let mut all: Vec<Overview> = catalog.collections.iter().map(overview).collect();
        all.sort_unstable_by(|a, b| a.settings.name.cmp(&b.settings.name));
        Ok(all)
    }

    pub async fn overview(&self, name: &str) -> Result<Overview> {
        let found = self.collections().await?.into_iter().find(|overview| overview.settings.name == name);
        found.ok_or_else(|| Collection::not_found(name))
    }

    pub async fn configure(&self, change: ConfigureCollection) -> Result<Overview> {
        let name = change.name.clone();
        validate::name("collection", &name)?;
        change.ttl.map(|ttl| validate::span("ttl", ttl.seconds())).transpose()?;
        change.snap_radius.map_or(Ok(()), validate::snap_radius)?;
        let old = self.refresh_catalog().await?.named(&name).map(|old| old.kind);
        if old.zip(change.kind).is_some_and(|(old, new)| old != new) {
            let objects = self.overview(&name).await?.objects;
            if objects > 0 {
                return Err(Code::Conflict
                    .because(format!("`kind` cannot change while {name:?} has objects; it has {objects}")));
            }
        }
        self.cache_catalog(self.bus.call(Address::Registry, change).await?);
        self.overview(&name).await
    }

    /// The collection of that name, made with the defaults if it is absent.
    pub(super) async fn create(&self, name: &str) -> Result<Collection> {
        let defaults = ConfigureCollection { name: name.into(), ..ConfigureCollection::default() };
        let catalog = self.cache_catalog(self.bus.call(Address::Registry, defaults).await?);
        catalog.named(name).cloned().ok_or_else(|| Collection::not_found(name))
    }

    pub async fn drop_collection(&self, name: Name) -> Result<()> {
        let catalog = self.cache_catalog(self.bus.call(Address::Registry, DropCollection { name }).await?);
        // The shards have dropped its monitors already. If this fails, their definitions go with the next deletion.
        let _ = self.bus.call(Address::Monitors, PruneMonitors { catalog }).await;
        Ok(())
    }
}
