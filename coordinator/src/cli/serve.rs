//! `nearway serve`: the embedded server, from its map to a clean stop.

use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use nearway_common::store::EmbeddedStore;

use super::signals;
use crate::embedded::Embedded;
use crate::http;
use crate::import::{self, MapOptions};

#[derive(clap::Args)]
pub struct Listen {
    /// The address to serve HTTP on
    #[arg(long, env = "NEARWAY_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7700", value_parser = address)]
    listen: String,
}

fn address(text: &str) -> Result<String, &'static str> {
    let fits = text.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
    fits.then(|| text.to_owned()).ok_or("it must be a host and a port, such as 127.0.0.1:7700")
}

#[derive(clap::Args)]
pub struct Serve {
    /// A .nearway file, or any input that `import` reads
    map: PathBuf,
    #[command(flatten)]
    listen: Listen,
    /// Where collections, objects and claims are kept
    #[arg(long, env = "NEARWAY_DATA_DIR", value_name = "DIR", default_value = "./nearway-data")]
    data_dir: PathBuf,
    #[command(flatten)]
    options: MapOptions,
}

impl Listen {
    /// Done before the import, so that a port in use is reported at once.
    pub fn bind(&self) -> Result<TcpListener> {
        TcpListener::bind(&self.listen).with_context(|| format!("cannot listen on {}", self.listen))
    }
}

impl Serve {
    pub fn run(self) -> Result<()> {
        let listener = self.listen.bind()?;
        let map = Arc::new(import::load(&self.map, &self.options)?);
        let store = Arc::new(EmbeddedStore::open(&self.data_dir)?);
        let served = actix::System::new().block_on(async {
            let started = Embedded::start(map, store.clone()).await;
            let embedded = started.with_context(|| format!("cannot start from {}", self.data_dir.display()))?;
            match embedded.service.status().await.off_road? {
                0 => {}
                objects => {
                    tracing::warn!("{objects} stored objects are off the road on this map, and are left out of answers")
                }
            }
            until_stopped(listener, &embedded).await
        });
        store.close();
        served
    }
}

/// Serves until SIGTERM or Ctrl-C, and then lets the requests under way finish.
pub async fn until_stopped(listener: TcpListener, embedded: &Embedded) -> Result<()> {
    let (address, stop) = (listener.local_addr()?, signals::stop()?);
    let server = http::serve(listener, Arc::clone(&embedded.service))?;
    let handle = server.handle();
    actix::spawn(async move {
        stop.await;
        tracing::info!("stopping");
        handle.stop(true).await;
    });
    tracing::info!("listening on http://{address}");
    Ok(server.await?)
}
