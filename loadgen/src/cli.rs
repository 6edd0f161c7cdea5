//! The command line. Results go to standard output, and everything else to standard error.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Parser, Subcommand};
use nearway_import::MapOptions;
use nearway_map::Map;
use nearway_runtime::program::{Logging, print, stop_signal};
use serde_json::{Value, json};

use crate::bench::Bench;
use crate::client::{Client, Url};
use crate::{drive, feed, score, simulate, verify};

/// Load, verification and benchmarks for Nearway
#[derive(Debug, Parser)]
#[command(name = "nearway-loadgen", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    pub logging: Logging,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Send a server moving vehicles, queries and whole rides at fixed rates, and report latencies
    Drive {
        #[command(flatten)]
        options: Box<drive::Options>,
        /// Also write the report to this file, as JSON
        // `NEARWAY_JSON` is a flag of `bench`.
        #[arg(long, env = "NEARWAY_JSON_FILE", value_name = "FILE")]
        json: Option<PathBuf>,
        #[command(flatten)]
        target: Target,
    },
    /// Check a server's answers against a plain Dijkstra, to the millisecond
    Verify {
        #[command(flatten)]
        options: verify::Options,
        #[command(flatten)]
        target: Target,
    },
    /// Compare a server's times with those that real trips took
    Score {
        #[command(flatten)]
        options: score::Options,
        #[command(flatten)]
        server: Server,
    },
    /// Print every segment of a map with its free speed, as a traffic feed in OSRM's CSV
    Feed {
        /// Any input of `nearway serve` that has coordinates
        #[arg(env = "NEARWAY_MAP")]
        map: PathBuf,
        #[command(flatten)]
        options: MapOptions,
    },
    /// Measure parts of Nearway side by side in this process
    #[command(subcommand)]
    Bench(Bench),
    /// Run whole clusters in this process under seeded faults, and check every answer
    Simulate(simulate::Options),
}

/// A running server, and the map that it was started with.
#[derive(Debug, Args)]
struct Target {
    /// The map that the server has: any input of `nearway serve`, with the same map options
    #[arg(env = "NEARWAY_MAP", required_unless_present = "demo")]
    map: Option<PathBuf>,

    /// Use the city of `nearway demo` in the place of MAP
    #[arg(long, env = "NEARWAY_DEMO", conflicts_with_all = ["map", "vehicle", "drive_on", "coords", "seconds_per_unit"])]
    demo: bool,

    #[command(flatten)]
    server: Server,

    #[command(flatten)]
    map_options: MapOptions,
}

#[derive(Debug, Args)]
struct Server {
    /// Where the server listens. Of several coordinators, the next is used when one does not answer
    #[arg(
        long,
        env = "NEARWAY_URL",
        value_name = "URL[,URL…]",
        value_delimiter = ',',
        default_value = "http://127.0.0.1:7700"
    )]
    url: Vec<Url>,

    /// For a server that has --api-keys: a write key, or for score a read key
    #[arg(long, env = "NEARWAY_API_KEY", value_name = "KEY", hide_env_values = true)]
    api_key: Option<String>,
}

impl Server {
    fn client(mut self) -> Result<Client> {
        Client::with_fallbacks(self.url.remove(0), self.url).with_key(self.api_key.as_deref())
    }
}

impl Target {
    /// The options of a drive as its report names them. The key is a secret, and not among them.
    fn with_options(&self, options: &drive::Options) -> Value {
        let mut json = json!(options);
        (json["map"], json["demo"]) = (json!(self.map.as_ref().map(|path| path.to_string_lossy())), self.demo.into());
        json["url"] = self.server.url.iter().map(Url::to_string).collect();
        json
    }

    fn open(self) -> Result<(Client, Map)> {
        let map = match &self.map {
            Some(path) => nearway_import::load(path, &self.map_options)?,
            None => nearway_import::build(&nearway::demo::city()?, &self.map_options)?,
        };
        Ok((self.server.client()?, map))
    }
}

impl Cli {
    pub fn run(self) -> Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        match self.command {
            Command::Drive { options, json, target } => {
                options.check()?;
                let json = json.map(|path| drive::JsonFile::open(&path, target.with_options(&options))).transpose()?;
                let run = |(client, map)| runtime.block_on(drive::run(&client, &map, &options, interrupted()));
                let outcome = target.open().and_then(run);
                let written = json.map_or(Ok(()), |json| json.write(&outcome));
                let report = outcome?;
                print(report.to_string().trim_end())?;
                if !options.objectives.are_set() {
                    report.warn_of_unserved();
                }
                written.and(report.verdict())
            }
            Command::Verify { options, target } => {
                let (client, map) = target.open()?;
                let counts = runtime.block_on(verify::run(&client, &map, &options, interrupted()))?;
                print(counts.to_string().trim_end())
            }
            Command::Score { options, server } => {
                print(runtime.block_on(score::run(&server.client()?, &options))?.to_string().trim_end())
            }
            Command::Feed { map, options } => {
                print(feed::free_speeds(&nearway_import::load(&map, &options)?)?.trim_end())
            }
            Command::Bench(bench) => bench.run(),
            Command::Simulate(options) => simulate::run(&options),
        }
    }
}

/// Ends on Ctrl-C or SIGTERM, so that a command can remove its collection first.
async fn interrupted() {
    match stop_signal() {
        Ok(signal) => signal.await,
        Err(_) => std::future::pending().await,
    }
}
