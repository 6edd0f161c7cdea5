//! Tests of the backend on a real NATS server.

mod auth;
mod kv;
mod outage;
mod store;
mod transport;

use std::fmt::Debug;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use clap::Parser;
use futures_util::future::join_all;
use nearway_map::DirectoryId;
use nearway_testkit::nats::TestServer;
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::{Options, open};
use crate::cluster::{Backend, BackendError, ClusterMetrics, KvRevision, Listener, PeerId, TransportError};
use crate::store::Durability::{Synced, Written};
use crate::store::{Log, Recovered, Sequence, StoreError};

/// Only a test that fails waits this long.
const TEST_TIMEOUT: Duration = Duration::from_secs(60);
const LOG: Log = Log::Registry;

#[derive(Debug, Parser)]
struct Program {
    #[command(flatten)]
    options: Options,
}

fn parse(flags: &[&str]) -> Result<Options, clap::Error> {
    Program::try_parse_from(["program"].iter().chain(flags)).map(|program| program.options)
}

fn connect(url: &str, flags: &[&str]) -> Backend {
    open(&parse(&[&["--nats", url], flags].concat()).unwrap(), ClusterMetrics::new().unwrap(), 2).unwrap()
}

/// Connects, and waits until the key-value store, the log store and the transport all work.
pub async fn join(url: &str, flags: &[&str]) -> Backend {
    let backend = connect(url, flags);
    eventually(async || backend.kv.changes(KvRevision(0), None).await).await;
    eventually(async || backend.store.take_over(Log::Directory(nearway_map::NetworkSlot(0), DirectoryId(15))).await)
        .await;
    eventually(async || backend.transport.send(PeerId(0), Bytes::new())).await;
    backend
}

pub async fn start() -> (TestServer, Backend) {
    let server = TestServer::start();
    let backend = join(&server.url(), &[]).await;
    // The reserve's blocks would otherwise come between a test's own messages.
    let filter = json!({ "subjects_filter": "nearway.nearway.store.reserve.0" });
    let info = async || admin_request(&server, "STREAM.INFO.nearway-store-nearway", filter.clone()).await;
    eventually(async || info().await["state"]["subjects"].as_object().map(drop).ok_or("no reserve")).await;
    (server, backend)
}

async fn put(backend: &Backend, key: &str, expected: u64, value: &'static str) -> Result<KvRevision, BackendError> {
    backend.kv.compare_and_swap(key, KvRevision(expected), value.into()).await
}

pub async fn eventually<T, E: Debug>(mut attempt: impl AsyncFnMut() -> Result<T, E>) -> T {
    let started = Instant::now();
    loop {
        match attempt().await {
            Ok(value) => return value,
            Err(error) => assert!(started.elapsed() < TEST_TIMEOUT, "{error:?}"),
        }
        sleep(Duration::from_millis(10)).await;
    }
}

async fn own(backend: &Backend) -> Sequence {
    backend.store.take_over(LOG).await.unwrap().last
}

/// A client that is not Nearway.
async fn plain_client(server: &TestServer) -> async_nats::Client {
    async_nats::connect(server.url()).await.unwrap()
}

/// Does what an operator would do with the `nats` program.
async fn admin_request(server: &TestServer, verb: &str, body: Value) -> Value {
    let body = if body.is_null() { Bytes::new() } else { body.to_string().into() };
    let reply = plain_client(server).await.request(format!("$JS.API.{verb}"), body).await.unwrap();
    let answer: Value = serde_json::from_slice(&reply.payload).unwrap();
    assert!(answer["error"].is_null(), "{answer}");
    answer
}

#[derive(Debug, PartialEq)]
enum Received {
    Packet(PeerId, Bytes),
    Bounce(PeerId),
}

impl Listener for mpsc::UnboundedSender<Received> {
    fn receive(&self, from: PeerId, packet: Bytes) {
        let _ = self.send(Received::Packet(from, packet));
    }

    fn bounce(&self, to: PeerId) {
        // `join` probes the transport with packets to peer 0.
        if to != PeerId(0) {
            let _ = self.send(Received::Bounce(to));
        }
    }
}

/// Collects what a backend's transport delivers.
struct Inbox {
    _listener: Arc<dyn Listener>,
    received: mpsc::UnboundedReceiver<Received>,
}

impl Inbox {
    fn on(backend: &Backend) -> Self {
        let (sender, received) = mpsc::unbounded_channel();
        let listener: Arc<dyn Listener> = Arc::new(sender);
        backend.transport.listen(Arc::downgrade(&listener));
        Self { _listener: listener, received }
    }

    async fn next(&mut self) -> Received {
        timeout(TEST_TIMEOUT, self.received.recv()).await.unwrap().unwrap()
    }

    /// Sends until a packet gets through, since packets are lost until NATS has the subscription.
    async fn wait_for_route(&mut self, from: &Backend, to: &Backend) {
        let mut round = 0;
        eventually(async || {
            round += 1;
            let packet = Bytes::from(format!("contact {round}"));
            from.transport.send(to.transport.id(), packet.clone()).map_err(|error| error.to_string())?;
            let expected = Received::Packet(from.transport.id(), packet);
            let received = async { while self.next().await != expected {} };
            timeout(Duration::from_millis(500), received).await.map_err(|error| error.to_string())
        })
        .await;
    }
}

fn test_bytes(bytes: usize) -> Bytes {
    (0..bytes).map(|at| (at ^ at >> 8 ^ at >> 16 ^ bytes) as u8).collect()
}
