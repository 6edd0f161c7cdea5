//! `nearway serve`: the embedded server or a coordinator of a cluster, from its map to a clean stop.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use nearway_import::MapOptions;
use nearway_map::Map;
use nearway_protocol::{Layout, Maps};
use nearway_runtime::cluster::{ClusterMetrics, MapSource};
use nearway_runtime::store::EmbeddedStore;
use nearway_runtime::{nats, program};
use nearway_shard_node::map_files::{MapFiles, NetworkOptions};

use crate::cluster::Coordinator;
use crate::embedded::Embedded;
use crate::http::{self, Access, AccessOptions};
use crate::service::Networks;
use crate::tasks;

#[derive(clap::Args)]
pub struct Listen {
    /// The address to serve HTTP on
    #[arg(long, env = "NEARWAY_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7700", value_parser = program::parse_listen_address)]
    listen: String,
    /// Requests that take longer are logged
    #[arg(long, env = "NEARWAY_SLOW_REQUEST", value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    slow_request: Duration,
    #[command(flatten)]
    access: AccessOptions,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse().ok().and_then(|it| Duration::try_from_secs_f64(it).ok()).ok_or("it must be seconds, 0 or more")
}

/// A port, and who may use it.
pub struct Port {
    pub listener: TcpListener,
    pub access: Arc<Access>,
    slow_request: Duration,
}

/// What a reload reads: the maps, and the keys.
pub struct ServerFiles {
    pub maps: Box<dyn MapSource>,
    pub access: Arc<Access>,
}

impl MapSource for ServerFiles {
    fn read(&self) -> BoxFuture<'static, Result<Maps, String>> {
        self.access.check_keys().map_or_else(|error| ready(Err(format!("{error:#}"))).boxed(), |()| self.maps.read())
    }

    fn find_kept(&self, layout: &Layout) -> BoxFuture<'static, Option<Maps>> {
        self.maps.find_kept(layout)
    }

    fn commit(&self, layout: &Layout) {
        self.maps.commit(layout);
        if let Err(error) = self.access.reload_keys() {
            tracing::error!("the old keys stay in force: {error:#}");
        }
    }
}

/// The maps of the main input, one for each vehicle, and those of `--network`.
pub fn map_files(main: PathBuf, options: MapOptions, networks: NetworkOptions, keeps_copies: bool) -> MapFiles {
    let read = move |path: &Path, open: &dyn Fn(&Path) -> Result<Map>| {
        Ok(nearway_import::load_all(path, &options, open)?.into_iter().map(|map| (None, Arc::new(map))).collect())
    };
    MapFiles::new(main, Box::new(read), networks, keeps_copies)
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
    networks: NetworkOptions,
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
        let access = Arc::new(self.access.resolve(&self.listen, listener.local_addr()?)?);
        program::survive_hangups().map(|()| Port { listener, access, slow_request: self.slow_request })
    }
}

impl Serve {
    pub fn run(self) -> Result<()> {
        let port = self.listen.bind()?;
        if !self.cluster.is_given() {
            EmbeddedStore::check_unlocked(&self.data_dir)?;
        }
        let files = map_files(self.map.clone(), self.options.clone(), self.networks.clone(), self.cluster.is_given());
        let maps = (
            files.load_or_kept()?,
            Arc::new(ServerFiles { maps: Box::new(files), access: Arc::clone(&port.access) }) as _,
        );
        if self.cluster.is_given() { self.in_cluster(port, maps) } else { self.alone(port, maps) }
    }

    fn in_cluster(self, port: Port, maps: (Maps, Arc<dyn MapSource>)) -> Result<()> {
        tasks::block_on(Box::pin(async {
            let metrics = ClusterMetrics::new()?;
            tracing::info!("a coordinator, with the map {}", maps.0.layout());
            let coordinator = Coordinator::new(maps, nats::open(&self.cluster, metrics.clone(), 1)?)?;
            let (server, mut served) = (until_stopped(port, &coordinator.networks, Some(&metrics))?, Ok(()));
            // On a task of its own, since the coordinator looks at its stop signal only now and then.
            let server = actix::spawn(server);
            coordinator.run(async { served = server.await.unwrap_or_else(|fault| Err(fault.into())) }).await?;
            served
        }))
    }

    fn alone(self, port: Port, (maps, files): (Maps, Arc<dyn MapSource>)) -> Result<()> {
        let store = Arc::new(EmbeddedStore::open(&self.data_dir)?);
        let served = tasks::block_on(Box::pin(async {
            let started = Embedded::start(maps, files, store.clone()).await;
            let embedded = started.with_context(|| format!("cannot start from {}", self.data_dir.display()))?;
            match embedded.networks.statuses().await.iter().filter_map(|status| status.off_road).sum::<usize>() {
                0 => {}
                objects => {
                    tracing::warn!("{objects} stored objects are off the road on this map, and are left out of answers")
                }
            }
            until_stopped(port, &embedded.networks, None)?.await
        }));
        store.close();
        served
    }
}

/// Reloads at SIGHUP. Serves until SIGTERM or Ctrl-C, and then lets the requests under way finish.
pub fn until_stopped(
    Port { listener, access, slow_request }: Port,
    networks: &Arc<Networks>,
    cluster: Option<&ClusterMetrics>,
) -> Result<impl Future<Output = Result<()>> + use<>> {
    let (address, stop) = (listener.local_addr()?, program::stop_signal()?);
    let server = http::serve(listener, Arc::clone(networks), (access, slow_request), cluster)?;
    let (mut hangups, reloading) = (program::hangups()?, Arc::clone(networks));
    tasks::spawn(async move {
        while hangups.recv().await.is_some() {
            _ = reloading.reload(None).await;
        }
    });
    let (handle, networks) = (server.handle(), Arc::clone(networks));
    tasks::spawn(async move {
        stop.await;
        tracing::info!("stopping");
        networks.end_streams();
        handle.stop(true).await;
    });
    tracing::info!("listening on http://{address}");
    Ok(async { Ok(server.await?) })
}
