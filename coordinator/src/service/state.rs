//! The service's state. None of it is durable: the catalog is a cache, reloaded whenever an actor reports it stale.

use std::sync::{Arc, Mutex, PoisonError, RwLock, Weak};

use futures_util::future::try_join_all;
use jiff::tz::TimeZone;
use nearway_map::{CollectionId, Map, Name, NetworkId};
use nearway_protocol::driver::DriverCache;
use nearway_protocol::{Address, Call, Catalog, Code, Collection, Fault, NetworkMap, ReadCatalog, Result};
use nearway_runtime::bus::Bus;
use rustc_hash::FxHashSet;

use super::admission::Admission;
use super::events::hub::Hubs;
use super::metrics::Metrics;
use super::networks::Networks;
use super::query_log::QueryLog;
use super::validate;
use super::zones::KnownZones;

/// How many times a request is tried while the catalog or a monitor's shard keeps changing under it.
pub const MAX_ATTEMPTS: usize = 8;

pub(super) type CatalogCache = RwLock<Arc<Catalog>>;

/// The operations of the API on one network and one map, shared by all fronts and threads of one coordinator.
pub struct Service {
    pub(super) network: NetworkMap,
    pub(super) map: Arc<Map>,
    pub(super) bus: Arc<dyn Bus>,
    pub(super) driver_cache: DriverCache,
    pub(super) hubs: Hubs,
    pub(super) query_log: QueryLog,
    pub(super) known_zones: KnownZones,
    /// The collections that every shard is known to have by their current positions.
    pub(super) by_current_position: Mutex<FxHashSet<CollectionId>>,
    networks: Weak<Networks>,
    /// This and the rest are those of [`Networks`].
    pub(super) admission: Arc<Admission>,
    pub(crate) metrics: Arc<Metrics>,
    catalog: Arc<CatalogCache>,
}

impl Service {
    pub(super) fn new(networks: &Networks, network: NetworkMap, bus: Arc<dyn Bus>) -> Self {
        Self {
            map: Arc::clone(&network.map),
            driver_cache: DriverCache::new(&network.map),
            hubs: Hubs::default(),
            known_zones: KnownZones::default(),
            by_current_position: Mutex::default(),
            query_log: QueryLog::new(&network.map),
            networks: networks.this.clone(),
            admission: Arc::clone(&networks.admission),
            metrics: Arc::clone(&networks.metrics),
            catalog: Arc::clone(&networks.catalog),
            network,
            bus,
        }
    }

    /// A service on the same actors for the demo's own requests, which must not show in the user's metrics.
    pub(crate) fn with_separate_metrics(&self) -> anyhow::Result<Self> {
        let same = Self::new(&*self.networks()?, self.network.clone(), Arc::clone(&self.bus));
        Ok(Self { query_log: self.query_log.clone(), metrics: Arc::new(Metrics::new()?), ..same })
    }

    pub fn networks(&self) -> Result<Arc<Networks>> {
        self.networks.upgrade().ok_or_else(|| Code::ShardUnavailable.because("the server is stopping"))
    }

    /// The service that this network has now.
    pub(super) fn successor(&self) -> Result<Arc<Self>> {
        Ok(self.networks()?.all().swap_remove(self.id().index()))
    }

    pub fn id(&self) -> NetworkId {
        self.network.version.id
    }

    pub fn name(&self) -> &Name {
        &self.network.name
    }

    pub fn map(&self) -> &Map {
        &self.map
    }

    pub fn shared_map(&self) -> Arc<Map> {
        Arc::clone(&self.map)
    }

    /// The zone of times without an offset.
    pub fn zone(&self) -> &TimeZone {
        self.map.zone()
    }

    pub async fn refresh_catalog(&self) -> Result<Arc<Catalog>> {
        Ok(self.cache_catalog(self.bus.call(Address::Registry, ReadCatalog).await?))
    }

    pub(super) fn cache_catalog(&self, catalog: Arc<Catalog>) -> Arc<Catalog> {
        let mut cached = self.catalog.write().unwrap_or_else(PoisonError::into_inner);
        if catalog.revision > cached.revision {
            *cached = Arc::clone(&catalog);
        }
        catalog
    }

    /// A collection of any network, and that network.
    pub(super) async fn look_up(&self, name: &str) -> Result<Option<(Collection, NetworkId)>> {
        validate::name("collection", name)?;
        let find = |catalog: &Catalog| {
            let collection = catalog.named(name)?;
            Some(catalog.network_of(collection).map(|network| (collection.clone(), network)).ok_or_else(|| {
                let network = catalog.network_name(collection);
                Code::NotFound
                    .because(format!("{name:?} is on the network {network:?}, which this server does not have"))
            }))
        };
        let cached = find(&self.catalog.read().unwrap_or_else(PoisonError::into_inner));
        if let Some(Ok(found)) = cached { Ok(Some(found)) } else { find(&*self.refresh_catalog().await?).transpose() }
    }

    pub(super) async fn find_collection(&self, name: &str) -> Result<Option<Collection>> {
        let found = self.look_up(name).await?;
        if found.as_ref().map_or_else(NetworkId::default, |&(_, network)| network) != self.id() {
            return Err(Code::Superseded.because(format!("{name:?} is not on the network {:?}", self.name())));
        }
        Ok(found.map(|(collection, _)| collection))
    }

    pub async fn collection(&self, name: &str) -> Result<Collection> {
        self.find_collection(name).await?.ok_or_else(|| Collection::not_found(name))
    }

    /// Runs `attempt` with the cached settings of a collection, and again with fresh ones if those were stale.
    pub(super) async fn with_collection<T>(
        &self,
        name: &str,
        attempt: impl AsyncFn(&Collection) -> Result<T, Fault>,
    ) -> Result<T> {
        let mut attempts = 0;
        loop {
            let collection = self.collection(name).await?;
            match attempt(&collection).await {
                Ok(value) => return Ok(value),
                Err(fault) => self.prepare_retry(fault, Some(&collection), &mut attempts).await?,
            }
        }
    }

    /// Reloads the catalog if that is worth another attempt, and else fails with the fault.
    pub(super) async fn prepare_retry(&self, fault: Fault, used: Option<&Collection>, count: &mut usize) -> Result<()> {
        *count += 1;
        let fault = match (&fault, used) {
            // The snap radius may have grown since it was cached.
            (Fault::Error(error), Some(collection)) if error.code == Code::OffRoad => {
                self.check_current(collection).await.err().unwrap_or(fault)
            }
            _ => fault,
        };
        match fault {
            Fault::StaleCatalog if *count < MAX_ATTEMPTS => self.refresh_catalog().await.map(drop),
            fault => Err(fault.into()),
        }
    }

    /// Asks the registry whether cached settings are current, for an answer in which no actor checks them.
    pub(super) async fn check_current(&self, collection: &Collection) -> Result<(), Fault> {
        self.refresh_catalog().await?.check(collection.reference()).map(drop)
    }

    /// Makes the calls concurrently. The futures that are joined have one type for all kinds of call.
    pub(super) async fn call_all<C: Call>(
        &self,
        calls: impl Iterator<Item = (Address, C)>,
    ) -> Result<Vec<C::Reply>, Fault> {
        let pending: Vec<_> = calls.map(|(to, call)| self.bus.send(to, call.into())).collect();
        try_join_all(pending).await?.into_iter().map(C::unwrap).collect()
    }
}
