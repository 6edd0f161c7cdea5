//! The transport, the key-value store and the log store on NATS 2.10.23 or later. Each has its own connection, so
//! that neither a flood of packets nor a big snapshot can delay a lease.

mod auth;
mod connection;
mod kv;
mod names;
mod options;
mod reserve;
mod store;
mod stream;
#[cfg(test)]
pub(crate) mod tests;
mod transport;

use std::sync::Arc;

use anyhow::{Context, Result};

use self::connection::{Connection, ConnectionLog};
use self::kv::NatsKv;
use self::names::Names;
pub use self::options::{Options, Servers};
use self::store::NatsStore;
use self::transport::NatsTransport;
#[cfg(feature = "fuzz")]
pub use self::transport::fuzz::FRAMES;
use crate::cluster::{Backend, ClusterMetrics};

/// Starts connecting, on the current tokio runtime, and returns at once. Whenever NATS is not connected, calls to the
/// backend fail without waiting. Up to `threads` threads, this one included, handle the packets that arrive.
pub fn open(options: &Options, metrics: ClusterMetrics, threads: usize) -> Result<Backend> {
    let servers = options.nats.as_ref().context("a cluster needs --nats")?;
    let (settings, names) = (auth::connect_options(options, servers)?, Names::new(&options.cluster));
    let log = Arc::new(ConnectionLog::default());
    let connection = |part: &str| {
        let settings = settings.clone().name(format!("nearway {part}")).custom_inbox_prefix(names.inbox());
        Connection::open(settings, servers, log.clone())
    };
    let store = NatsStore::new(connection("store"), &names, options, metrics.nats.clone());
    Ok(Backend {
        transport: Arc::new(NatsTransport::new(connection("wire"), names.clone(), metrics.clone(), threads)?),
        kv: Arc::new(NatsKv::new(connection("board"), names, options.replicas, store.reserve.clone())),
        store: Arc::new(store),
        metrics,
    })
}
