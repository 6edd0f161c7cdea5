//! A real server on a free loopback port. It runs in this process, so that the tests need no other package's program.

use std::future::pending;
use std::net::TcpListener;
use std::sync::{Arc, LazyLock, mpsc};
use std::thread::{self, JoinHandle};

use actix_web::dev::ServerHandle;
use anyhow::Result;
use clap::{Args, Command, FromArgMatches};
use nearway::embedded::Embedded;
use nearway_import::MapOptions;
use nearway_loadgen::client::Client;
use nearway_loadgen::{drive, verify};
use nearway_map::Map;
use nearway_map::network::Network;
use nearway_runtime::store::NoStore;
use nearway_testkit::http;
use nearway_testkit::program::Sandbox;
use serde_json::Value;

/// An empty folder in which `nearway-loadgen` runs.
pub fn sandbox() -> Sandbox {
    Sandbox::new(env!("CARGO_BIN_EXE_nearway-loadgen"))
}

pub fn city() -> &'static Network {
    static CITY: LazyLock<Network> = LazyLock::new(|| nearway::demo::city().unwrap());
    &CITY
}

pub fn partitioned(network: &Network, shards: u16) -> Map {
    nearway_import::build(network, &MapOptions { shards: Some(shards), ..MapOptions::default() }).unwrap()
}

/// Options as they are written on the command line.
pub fn parse<'a, T: Args + FromArgMatches>(words: impl IntoIterator<Item = &'a str>) -> T {
    let command = T::augment_args(Command::new("test").no_binary_name(true));
    T::from_arg_matches(&command.try_get_matches_from(words).unwrap()).unwrap()
}

/// It stops when it is dropped.
pub struct Server {
    pub http: http::Client,
    handle: ServerHandle,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    pub fn start(map: Map) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let http = http::Client::without_keep_alive(listener.local_addr().unwrap());
        let (ready, handle) = mpsc::channel();
        let thread = thread::spawn(move || {
            actix::System::new().block_on(async {
                let embedded = Embedded::on_map(Arc::new(map), Arc::new(NoStore)).await.unwrap();
                let server = nearway::http::serve(
                    listener,
                    Arc::clone(&embedded.networks),
                    (Default::default(), std::time::Duration::MAX),
                    None,
                )
                .unwrap();
                ready.send(server.handle()).unwrap();
                server.await.unwrap();
            });
        });
        Self { http, handle: handle.recv().unwrap(), thread: Some(thread) }
    }

    /// `map` is the load generator's own copy.
    pub fn verify(&self, map: &Map, options: &str) -> Result<verify::Counts> {
        self.verify_with(map, options.split_whitespace())
    }

    pub fn verify_with<'a>(&self, map: &Map, options: impl IntoIterator<Item = &'a str>) -> Result<verify::Counts> {
        block_on(verify::run(&self.client(), map, &parse(options), pending()))
    }

    pub fn drive(&self, map: &Map, options: &str) -> Result<drive::Report> {
        block_on(drive::run(&self.client(), map, &parse(options.split_whitespace()), pending()))
    }

    /// The name of each collection, and the number of its objects.
    pub fn collections(&self) -> Vec<(String, u64)> {
        let reply = self.http.get("/v1/collections").ok();
        let describe = |it: &Value| (it["name"].as_str().unwrap().to_owned(), it["objects"].as_u64().unwrap());
        reply["collections"].as_array().unwrap().iter().map(describe).collect()
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.http.address)
    }

    fn client(&self) -> Client {
        Client::new(self.url().parse().unwrap())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        block_on(self.handle.stop(false));
        _ = self.thread.take().map(JoinHandle::join);
    }
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(future)
}
