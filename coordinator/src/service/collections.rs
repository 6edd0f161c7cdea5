//! Collections: their settings live in the registry, and their counts are summed from the directories of their networks.

use std::sync::Arc;

use futures_util::future::{join_all, try_join_all};
use nearway_map::{DirectoryId, Name};
use nearway_protocol::{
    Address, Catalog, Code, Collection, ConfigureCollection, CountObjects, DropCollection, Fault, FreezeCollection,
    LocateMonitors, ObjectCount, PruneMonitors, Result,
};

use super::networks::Networks;
use super::state::{MAX_ATTEMPTS, Service};
use super::validate;

/// A collection's settings and counts.
#[derive(Debug)]
pub struct Overview {
    pub settings: Collection,
    pub network: Name,
    /// Zero while its network is not served.
    pub objects: usize,
}

impl Networks {
    /// Sorted by name.
    pub async fn collections(&self) -> Result<Vec<Overview>> {
        self.overviews(None).await
    }

    pub async fn overview(&self, name: &str) -> Result<Overview> {
        self.overviews(Some(name)).await?.pop().ok_or_else(|| Collection::not_found(name))
    }

    async fn overviews(&self, only: Option<&str>) -> Result<Vec<Overview>> {
        let (catalog, services) = (self.first().refresh_catalog().await?, self.all());
        let wanted = || catalog.collections.iter().filter(|it| only.is_none_or(|name| it.name == name));
        let in_use = services.iter().filter(|service| wanted().any(|it| catalog.network_of(it) == Some(service.id())));
        let counts = try_join_all(in_use.map(|service| service.count_objects())).await?;
        let overview = |settings: &Collection| {
            let objects = counts.iter().flatten().filter(|it| it.collection == settings.id).map(|it| it.objects).sum();
            let served = catalog.network_of(settings).and_then(|id| services.get(id.index()));
            let network = served.map_or_else(|| catalog.network_name(settings), |service| service.name().clone());
            Overview { settings: settings.clone(), network, objects }
        };
        let mut all: Vec<Overview> = wanted().map(overview).collect();
        all.sort_unstable_by(|a, b| a.settings.name.cmp(&b.settings.name));
        Ok(all)
    }

    pub async fn configure(&self, change: ConfigureCollection) -> Result<Overview> {
        let (name, first) = (change.name.clone(), self.first());
        validate::name("collection", &name)?;
        change.ttl.map(|ttl| validate::span("ttl", ttl.seconds())).transpose()?;
        change.snap_radius.map_or(Ok(()), validate::snap_radius)?;
        change.max_age.map(|age| validate::span("max_age", age.seconds())).transpose()?;
        let mut attempts = 1..MAX_ATTEMPTS;
        first.cache_catalog(loop {
            match self.try_configure(change.clone()).await {
                Err(Fault::StaleCatalog) if attempts.next().is_some() => {}
                outcome => break outcome?,
            }
        });
        self.overview(&name).await
    }

    /// A new kind or network holds only if nothing has made or changed the collection since it was found empty.
    async fn try_configure(&self, mut change: ConfigureCollection) -> Result<Arc<Catalog>, Fault> {
        let first = self.first();
        if change.network.is_some() || change.kind.is_some() {
            let catalog = first.refresh_catalog().await?;
            let old = catalog.named(&change.name);
            change.if_revision = Some(old.map_or(0, |old| old.revision));
            if let Some(old) = old {
                let moves = change.network.is_some_and(|new| Some(new) != catalog.network_of(old));
                if moves || change.kind.is_some_and(|new| new != old.kind) {
                    self.of_collection(&old.name).await?.freeze_if_empty(old, moves).await?;
                } else {
                    (change.network, change.kind, change.if_revision) = (None, None, None);
                }
            }
        }
        first.bus.call(Address::Registry, change).await
    }

    pub async fn drop_collection(&self, name: Name) -> Result<()> {
        let services = self.all();
        let catalog =
            services[0].cache_catalog(services[0].bus.call(Address::Registry, DropCollection { name }).await?);
        // The shards have dropped its monitors already. If this fails, their definitions go with the next deletion.
        join_all(services.iter().map(|it| it.bus.call(Address::Monitors, PruneMonitors { catalog: catalog.clone() })))
            .await;
        Ok(())
    }
}

impl Service {
    /// From each directory, for each collection.
    pub(super) async fn count_objects(&self) -> Result<Vec<ObjectCount>> {
        Ok(self.call_all(DirectoryId::all().map(|id| (Address::Directory(id), CountObjects))).await?.concat())
    }

    /// Makes sure that no object gets into a collection before its kind changes or it `moves` to another network.
    async fn freeze_if_empty(&self, collection: &Collection, moves: bool) -> Result<(), Fault> {
        let (name, setting) = (&collection.name, if moves { "network" } else { "kind" });
        // With one network, nothing has asked yet whether the collection is on it.
        self.collection(name).await?;
        let check =
            |count: usize, what: &str| match count {
                0 => Ok(()),
                _ => Err(Code::Conflict
                    .because(format!("`{setting}` cannot change while {name:?} has {what}; it has {count}"))),
            };
        let counts = self.count_objects().await?;
        check(counts.iter().filter(|it| it.collection == collection.id).map(|it| it.objects).sum(), "objects")?;
        if moves {
            let locate = LocateMonitors { collection: collection.id, ids: None };
            check(self.bus.call(Address::Monitors, locate).await?.len(), "monitors")?;
        }
        let freeze = |is_frozen| {
            let call = FreezeCollection { collection: collection.reference(), is_frozen };
            self.call_all(DirectoryId::all().map(move |id| (Address::Directory(id), call)))
        };
        let outcome = freeze(true).await.and_then(|counts| Ok(check(counts.iter().sum(), "objects")?));
        if outcome.is_err() {
            _ = freeze(false).await;
        }
        outcome
    }

    /// The collection of that name, made with the defaults if it is absent.
    pub(super) async fn create(&self, name: &str) -> Result<Collection> {
        let defaults = ConfigureCollection { name: name.into(), ..ConfigureCollection::default() };
        self.cache_catalog(self.bus.call(Address::Registry, defaults).await?);
        self.collection(name).await
    }
}
