//! `nearway serve`: the embedded server or a coordinator of a cluster, from its map to a clean stop.

use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use nearway_import::MapOptions;
use nearway_map::Map;
use nearway_runtime::cluster::ClusterMetrics;
use nearway_runtime::store::EmbeddedStore;
use nearway_runtime::{nats, program};

use crate::cluster::Coordinator;
use crate::embedded::Embedded;
use crate::http::{self, Access, AccessOptions};
use crate::service::Service;
use crate::tasks;

#[derive(clap::Args)]
pub struct Listen {
    /// The address to serve HTTP on
    #[arg(long, env = "NEARWAY_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7700", value_parser = program::parse_listen_address)]
    listen: String,
    #[command(flatten)]
    access: AccessOptions,
}

/// A port, and who may use it.
pub struct Port {
    pub listener: TcpListener,
    pub access: Access,
}

#[derive(clap::Args)]
pub struct Serve {
    /// A .nearway file, or OpenStreetMap (.osm.pbf, .osm), DIMACS (.gr), .cedge or CSV, gzipped or not
    #[arg(env = "NEARWAY_MAP")]
    map: PathBuf,
    /// Where objects, claims, monitors, traffic and profiles are kept; not used with --nats
    #[arg(long, env = "NEARWAY_DATA_DIR", value_name = "DIR", default_value = "./nearway-data")]
    data_dir: PathBuf,
    #[command(flatten)]
    listen: Listen,
    #[command(flatten)]
    options: MapOptions,
    #[command(flatten)]
    cluster: nats::Options,
}

impl Listen {
    /// Done before the import, so that a port in use is reported at once.
    pub fn bind(&self) -> Result<Port> {
        let listener = program::listen(&self.listen)?;
        Ok(Port { access: self.access.resolve(&self.listen, listener.local_addr()?)?, listener })
    }
}

impl Serve {
    pub fn run(self) -> Result<()> {
        let port = self.listen.bind()?;
        if !self.cluster.is_given() {
            EmbeddedStore::check_unlocked(&self.data_dir)?;
        }
        let map = Arc::new(nearway_import::load(&self.map, &self.options)?);
        if self.cluster.is_given() { self.in_cluster(port, map) } else { self.alone(port, map) }
    }

    fn in_cluster(self, port: Port, map: Arc<Map>) -> Result<()> {
        tasks::block_on(Box::pin(async {
            let metrics = ClusterMetrics::new()?;
            tracing::info!("a coordinator, with the map {}", map.fingerprint());
            let coordinator = Coordinator::new(map, nats::open(&self.cluster, metrics.clone(), 1)?)?;
            let (server, mut served) = (until_stopped(port, &coordinator.service, Some(&metrics))?, Ok(()));
            // On a task of its own, since the coordinator looks at its stop signal only now and then.
            let server = actix::spawn(server);
            coordinator.run(async { served = server.await.unwrap_or_else(|fault| Err(fault.into())) }).await?;
            served
        }))
    }

    fn alone(self, port: Port, map: Arc<Map>) -> Result<()> {
        let store = Arc::new(EmbeddedStore::open(&self.data_dir)?);
        let served = tasks::block_on(Box::pin(async {
            let started = Embedded::start(map, store.clone()).await;
            let embedded = started.with_context(|| format!("cannot start from {}", self.data_dir.display()))?;
            match embedded.service.status().await.off_road? {
                0 => {}
                objects => {
                    tracing::warn!("{objects} stored objects are off the road on this map, and are left out of answers")
                }
            }
            until_stopped(port, &embedded.service, None)?.await
        }));
        store.close();
        served
    }
}

/// Serves until SIGTERM or Ctrl-C, and then lets the requests under way finish.
pub fn until_stopped(
    Port { listener, access }: Port,
    service: &Arc<Service>,
    cluster: Option<&ClusterMetrics>,
) -> Result<impl Future<Output = Result<()>> + use<>> {
    let (address, stop) = (listener.local_addr()?, program::stop_signal()?);
    let server = http::serve(listener, Arc::clone(service), access, cluster)?;
    let (handle, service) = (server.handle(), Arc::clone(service));
    tasks::spawn(async move {
        stop.await;
        tracing::info!("stopping");
        service.end_streams();
        handle.stop(true).await;
    });
    tracing::info!("listening on http://{address}");
    Ok(async { Ok(server.await?) })
}
