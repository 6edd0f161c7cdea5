//! Asking for a reload, and the check that new maps fit the stored data.

use std::sync::{Arc, Weak};

use futures_util::future::BoxFuture;
use nearway_map::Name;
use nearway_protocol::{Catalog, Code, Layout, Maps, Result};
use nearway_runtime::cluster::MapSource;
use tokio::sync::{mpsc, oneshot};

use super::networks::Networks;

/// Takes the outcome of a reload that begins after the request was made.
pub type ReloadRequest = oneshot::Sender<Result<()>>;
pub type ReloadRequests = mpsc::Receiver<ReloadRequest>;

struct CheckedSource {
    source: Arc<dyn MapSource>,
    networks: Weak<Networks>,
}

impl MapSource for CheckedSource {
    fn read(&self) -> BoxFuture<'static, Result<Maps, String>> {
        let (reading, networks) = (self.source.read(), self.networks.clone());
        Box::pin(async move {
            let maps = reading.await?;
            let names: Vec<Name> = maps.networks().iter().map(|network| network.name.clone()).collect();
            networks.upgrade().ok_or("the server is stopping")?.check_names(&names).await.map(|()| maps)
        })
    }

    fn find_kept(&self, layout: &Layout) -> BoxFuture<'static, Option<Maps>> {
        self.source.find_kept(layout)
    }

    fn commit(&self, layout: &Layout) {
        self.source.commit(layout);
    }
}

impl Networks {
    /// The same source, but it refuses maps whose names would give a network another one's data.
    pub fn checked(&self, source: Arc<dyn MapSource>) -> Arc<dyn MapSource> {
        Arc::new(CheckedSource { source, networks: self.this.clone() })
    }

    async fn check_names(&self, names: &[Name]) -> Result<(), String> {
        let services = self.all();
        let Some((old, new)) = services.iter().map(|it| it.name()).zip(names).find(|(old, new)| old != new) else {
            return Ok(());
        };
        let catalog = services[0].refresh_catalog().await.map_err(|error| error.detail)?;
        let mut next = Catalog::clone(&catalog);
        next.serve(names)?;
        let refusal = || format!("{old:?} would become {new:?}, whose data is kept apart; that needs a restart");
        (next.served == catalog.served).then_some(()).ok_or_else(refusal)
    }

    /// Reads the maps and the keys again, in every process. Returns when they serve.
    pub async fn reload(&self, request_id: Option<&str>) -> Result<()> {
        tracing::info!(request_id, "reloading");
        let (request, outcome) = oneshot::channel();
        self.reloads.try_send(request).map_err(|_| Code::Overloaded.because("too many reloads are waiting"))?;
        let outcome = outcome.await.unwrap_or_else(|_| Err(Code::ShardUnavailable.because("the server is stopping")));
        match &outcome {
            Ok(()) => {
                let maps: Vec<_> =
                    self.all().iter().map(|it| format!("{}={}", it.name(), it.map.fingerprint())).collect();
                tracing::info!(request_id, "reloaded; serving {}", maps.join(" "));
            }
            Err(error) => tracing::error!(request_id, "the reload has failed: {error}"),
        }
        self.metrics.reloads.count(outcome.is_ok());
        outcome
    }
}
