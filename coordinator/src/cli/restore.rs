//! `nearway restore`: reads a backup, and fills a store that no process uses.

use std::fs::File;
use std::io::BufReader;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nearway_map::Timestamp;
use nearway_runtime::cluster::{BackendError, ClusterMetrics, KvStore, has_members};
use nearway_runtime::nats;
use nearway_runtime::program::print;
use nearway_runtime::store::{EmbeddedStore, Logs, Store, read_backup};
use nearway_shard_node::owners::restore;

use crate::tasks;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Restore {
    /// The backup
    file: PathBuf,
    /// The store to fill; not used with --nats
    #[arg(long, env = "NEARWAY_DATA_DIR", value_name = "DIR", default_value = "./nearway-data")]
    data_dir: PathBuf,
    #[command(flatten)]
    cluster: nats::Options,
}

impl Restore {
    pub fn run(self) -> Result<()> {
        let read = || anyhow::Ok(read_backup(BufReader::new(File::open(&self.file)?))?);
        let logs = read().with_context(|| self.file.display().to_string())?;
        tasks::block_on(Box::pin(async {
            if !self.cluster.is_given() {
                return fill(&EmbeddedStore::open(&self.data_dir)?, logs, &self.data_dir.display().to_string()).await;
            }
            let backend = nats::open(&self.cluster, ClusterMetrics::new()?, 1)?;
            ensure!(
                !is_running(&*backend.kv).await?,
                "the cluster is running; a restore needs one that is empty and stopped"
            );
            fill(&*backend.store, logs, "the cluster").await
        }))
    }
}

/// Waits for the connection first.
async fn is_running(kv: &dyn KvStore) -> Result<bool> {
    let deadline = Instant::now() + CONNECT_TIMEOUT;
    loop {
        match has_members(kv).await {
            Err(BackendError::Unreachable(_)) if Instant::now() < deadline => {
                tokio::time::sleep(CONNECT_TIMEOUT / 100).await
            }
            outcome => return Ok(outcome?),
        }
    }
}

async fn fill(store: &dyn Store, logs: Logs, target: &str) -> Result<()> {
    let catalog =
        restore(store, logs, Timestamp::now()).await.with_context(|| format!("cannot restore into {target}"))?;
    let (collections, networks) = (catalog.collections.len(), catalog.networks.join(", "));
    print(format_args!("restored {collections} collection(s) into {target}; the networks are {networks}"))
}
