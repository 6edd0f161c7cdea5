//! The service of each network, and the choice among them.
//!
//! A request keeps the service that it began with. If a swap of maps or a change of its collection's network overtakes
//! it, it fails with [`Code::Superseded`] before it has had an effect, and begins again.

use std::sync::{Arc, PoisonError, RwLock, Weak};

use nearway_import::text::excerpt;
use nearway_map::TravelMode;
use nearway_protocol::{Caller, Code, DEFAULT_NETWORK, Error, Maps, Result};
use nearway_runtime::bus::Router;
use nearway_runtime::store::Store;
use tokio::sync::mpsc;

use super::admission::Admission;
use super::metrics::Metrics;
use super::reload::{ReloadRequest, ReloadRequests};
use super::state::{CatalogCache, MAX_ATTEMPTS, Service};
use super::zone_events::ZoneStreams;

const MAX_WAITING_RELOADS: usize = 16;

pub struct Networks {
    pub(super) this: Weak<Self>,
    pub(super) router: Arc<dyn Router>,
    pub(super) store: Arc<dyn Store>,
    pub(super) admission: Arc<Admission>,
    pub(crate) metrics: Arc<Metrics>,
    pub(super) catalog: Arc<CatalogCache>,
    services: RwLock<Vec<Arc<Service>>>,
    pub(super) reloads: mpsc::Sender<ReloadRequest>,
    pub(super) zone_streams: ZoneStreams,
}

impl Networks {
    /// Whoever runs the actors must answer the requests to reload, and call [`Self::serve`] after a swap.
    pub fn new(
        maps: &Maps,
        router: Arc<dyn Router>,
        store: Arc<dyn Store>,
    ) -> anyhow::Result<(Arc<Self>, ReloadRequests)> {
        let (metrics, (reloads, requests)) = (Arc::new(Metrics::new()?), mpsc::channel(MAX_WAITING_RELOADS));
        let (admission, catalog, services, zone_streams) = Default::default();
        let new = |this: &Weak<Self>| Self {
            this: this.clone(),
            router,
            store,
            admission,
            metrics,
            catalog,
            services,
            reloads,
            zone_streams,
        };
        let networks = Arc::new_cyclic(new);
        networks.serve(maps);
        Ok((networks, requests))
    }

    /// Later requests get these maps. A network whose map is the same keeps its service.
    pub fn serve(&self, maps: &Maps) {
        let before = self.all();
        let services = maps.networks().iter().map(|network| match before.get(network.version.id.index()) {
            Some(same) if same.network.version == network.version => Arc::clone(same),
            _ => Arc::new(Service::new(self, network.clone(), Arc::clone(&self.router).bus(Caller::Request, network))),
        });
        let services = services.collect();
        *self.services.write().unwrap_or_else(PoisonError::into_inner) = services;
    }

    fn with_services<T>(&self, read: impl FnOnce(&[Arc<Service>]) -> T) -> T {
        read(&self.services.read().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn all(&self) -> Vec<Arc<Service>> {
        self.with_services(<[_]>::to_vec)
    }

    /// That of the default network.
    pub fn first(&self) -> Arc<Service> {
        self.with_services(|all| Arc::clone(&all[0]))
    }

    fn unknown(&self, cause: impl std::fmt::Display) -> Error {
        let names: Vec<String> = self.all().iter().map(|service| format!("{:?}", service.name())).collect();
        Code::NotFound.because(format!("{cause}; the networks are {}", names.join(", ")))
    }

    fn find(&self, name: &str) -> Option<Arc<Service>> {
        let named = self.with_services(|all| all.iter().find(|service| service.name() == name).cloned());
        named.or_else(|| (name == DEFAULT_NETWORK).then(|| self.first()))
    }

    pub fn named(&self, name: &str) -> Result<Arc<Service>> {
        self.find(name).ok_or_else(|| self.unknown(format_args!("`network`: there is no network {:?}", excerpt(name))))
    }

    /// By a profile in OSRM's sense: a network's name, or a way to travel.
    pub fn of_profile(&self, profile: &str) -> Result<Arc<Service>> {
        let mode = match profile {
            "driving" => Some(TravelMode::Driving),
            "cycling" | "bicycle" => Some(TravelMode::Cycling),
            "walking" | "foot" => Some(TravelMode::Walking),
            _ => None,
        };
        let fits =
            |all: &[Arc<Service>]| all.iter().find(|it| all.len() == 1 || Some(it.map.travel_mode()) == mode).cloned();
        self.find(profile)
            .or_else(|| self.with_services(fits))
            .ok_or_else(|| self.unknown("no network fits the profile"))
    }

    /// That of the default network if there is no such collection, since a write would create it there.
    pub async fn of_collection(&self, name: &str) -> Result<Arc<Service>> {
        let (first, count) = self.with_services(|all| (Arc::clone(&all[0]), all.len()));
        let found = if count > 1 { first.look_up(name).await? } else { None };
        Ok(found.and_then(|(_, network)| self.with_services(|all| all.get(network.index()).cloned())).unwrap_or(first))
    }

    /// Runs a request on the service that `choose` gives, and again if that is superseded meanwhile.
    pub async fn run<T, E: From<Error> + AsRef<Error>>(
        &self,
        choose: impl AsyncFn() -> Result<Arc<Service>>,
        mut request: impl AsyncFnMut(&Arc<Service>) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut attempts = 1..MAX_ATTEMPTS;
        loop {
            match request(&choose().await?).await {
                Err(error) if error.as_ref().is_superseded() && attempts.next().is_some() => {}
                outcome => return outcome,
            }
        }
    }

    /// Ends every stream, which a server must do before it can stop.
    pub fn end_streams(&self) {
        self.all().iter().for_each(|service| service.hubs.close_all());
        self.zone_streams.close();
    }
}
