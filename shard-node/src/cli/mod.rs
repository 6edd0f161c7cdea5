//! The `nearway-shard-node` command.

mod health;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Parser;
use nearway_map::{Map, Name, Timestamp};
use nearway_runtime::cluster::ClusterMetrics;
use nearway_runtime::{nats, program};

use crate::actors::Threads;
use crate::map_files::{MapFiles, NamedMap, NetworkOptions, parse_name};
use crate::node::Node;

/// A node of a Nearway cluster. It holds the shards and directories that the leading coordinator gives it.
#[derive(Parser)]
#[command(name = "nearway-shard-node", version, mut_arg("nats", |nats| nats.required(true)))]
struct Arguments {
    /// The .nearway file that `nearway import` wrote; the same for every process of the cluster
    #[arg(env = "NEARWAY_MAP")]
    map: PathBuf,
    /// This node's name, which no other node of the cluster may have
    #[arg(long, env = "NEARWAY_NAME", value_parser = parse_name)]
    name: Name,
    /// An address on which to serve /healthz, /readyz and /metrics
    #[arg(long, env = "NEARWAY_LISTEN", value_name = "ADDR", value_parser = program::parse_listen_address)]
    listen: Option<String>,
    /// The threads for shards and directories [default: one for each core]
    #[arg(long, env = "NEARWAY_THREADS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    #[command(flatten)]
    networks: NetworkOptions,
    #[command(flatten)]
    cluster: nats::Options,
    #[command(flatten)]
    logging: program::Logging,
}

fn read_main(path: &Path, open: &dyn Fn(&Path) -> Result<Map>) -> Result<Vec<NamedMap>> {
    let map = open(path).with_context(|| format!("{}: a node needs a file from `nearway import`", path.display()))?;
    Ok(vec![(None, Arc::new(map))])
}

pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let logging = arguments.logging;
    logging.init();
    logging.exit_code(run(arguments))
}

fn run(Arguments { map, name, listen, threads, networks, cluster, .. }: Arguments) -> Result<()> {
    let listener = listen.as_deref().map(program::listen).transpose()?;
    program::survive_hangups()?;
    let files = MapFiles::new(map, Box::new(read_main), networks, true);
    let maps = files.load_or_kept()?;
    actix::System::new().block_on(async {
        let (stop, metrics) = (program::stop_signal()?, ClusterMetrics::new()?);
        let threads = Threads::pool(threads.map(usize::from));
        let backend = nats::open(&cluster, metrics.clone(), threads.count())?;
        tracing::info!("node {name:?}, with the map {}", maps.layout());
        let labels = maps.labels();
        let node = Node::new(name, (maps, Arc::new(files)), backend, threads, Arc::new(Timestamp::now));
        if let Some(listener) = listener {
            actix::spawn(health::serve(listener, node.server(), labels, &metrics)?);
        }
        let mut hangups = program::hangups()?;
        actix::spawn(async move {
            while hangups.recv().await.is_some() {
                tracing::warn!("a node ignores SIGHUP; send it to a coordinator, which reloads every process");
            }
        });
        node.run(stop).await
    })
}
