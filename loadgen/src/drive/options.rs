//! The options of `drive`.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::ArgPredicate::IsPresent;
use clap::builder::NonEmptyStringValueParser;
use clap::value_parser;
use nearway_runtime::program::UsageError;
use serde::{Serialize, Serializer};

use super::objectives::Objectives;
use super::search::Load;

/// The most vehicles, and the highest rate.
pub const MAX_LOAD: f64 = 1e7;
pub const MAX_SECONDS: f64 = 604_800.0;

/// They are serialized under their names on the command line, with `_` for `-`.
#[derive(Clone, Debug, clap::Args, Serialize)]
#[group(id = "load")]
#[command(allow_negative_numbers = true)]
pub struct Options {
    /// How long to send, in seconds. A replay without it lasts as long as its table
    #[arg(long, env = "NEARWAY_DURATION", value_name = "S", default_value = "10", value_parser = seconds)]
    #[arg(default_value_if("until_stopped", "true", None))]
    #[arg(default_value_ifs = [("find_rate", IsPresent, Some("10")), ("replay", IsPresent, None)])]
    #[serde(serialize_with = "as_seconds")]
    pub duration: Option<Duration>,

    /// Send until Ctrl-C or SIGTERM instead, and then finish, audit and report as usual
    #[arg(long, env = "NEARWAY_UNTIL_STOPPED", conflicts_with = "duration")]
    pub until_stopped: bool,

    /// Size of the fleet
    #[arg(long, env = "NEARWAY_VEHICLES", value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..=MAX_LOAD as i64))]
    pub vehicles: u32,

    /// Seconds between two fixes of one vehicle
    #[arg(long, env = "NEARWAY_INTERVAL", value_name = "S", default_value = "1", value_parser = seconds)]
    #[serde(serialize_with = "as_seconds")]
    pub interval: Duration,

    /// Fixes in one request
    #[arg(long, env = "NEARWAY_BATCH", value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..=10_000))]
    pub batch: u32,

    /// Send the fixes of this table, which has id, time, lat and lon, in the place of a simulated fleet's
    #[arg(long, env = "NEARWAY_REPLAY", value_name = "FILE", conflicts_with_all = ["vehicles", "interval", "hot_spots"])]
    #[serde(serialize_with = "as_text")]
    pub replay: Option<PathBuf>,

    /// How many times faster than their own pace the fixes are replayed
    #[arg(long, env = "NEARWAY_SPEED", value_name = "F", default_value_t = 1.0, value_parser = speed, requires = "replay")]
    pub speed: f64,

    /// The column of the replayed table that tells vehicles apart, if it has no usual name
    #[arg(long, env = "NEARWAY_ID_COLUMN", value_name = "NAME", value_parser = NonEmptyStringValueParser::new(), requires = "replay")]
    pub id_column: Option<String>,

    /// Nearest queries a second
    #[arg(long, env = "NEARWAY_QUERIES", value_name = "RATE", default_value_t = 200.0, value_parser = rate)]
    pub queries: f64,

    /// Queries in one request
    #[arg(long, env = "NEARWAY_QUERY_BATCH", value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..=1000))]
    pub query_batch: u16,

    /// Results that a query or a monitor asks for
    #[arg(long, short, env = "NEARWAY_K", value_name = "N", default_value_t = 10, value_parser = value_parser!(u16).range(1..=1000))]
    pub k: u16,

    /// Whole rides a second: claim, pick up, drop off, release
    #[arg(long, env = "NEARWAY_RIDES", value_name = "RATE", default_value_t = 10.0, value_parser = rate)]
    pub rides: f64,

    /// Seconds from a claim to its release
    #[arg(long, env = "NEARWAY_RIDE_TIME", value_name = "S", default_value = "1", value_parser = seconds)]
    #[serde(serialize_with = "as_seconds")]
    pub ride_time: Duration,

    /// Lease of a claim, in seconds
    #[arg(long, env = "NEARWAY_LEASE", value_name = "S", default_value = "30", value_parser = seconds)]
    #[serde(serialize_with = "as_seconds")]
    pub lease: Duration,

    /// Riders' monitors, whose events are all read and timed
    #[arg(long, env = "NEARWAY_MONITORS", value_name = "N", default_value_t = 0, value_parser = value_parser!(u32).range(..=1_000_000))]
    pub monitors: u32,

    /// Monitors a second that move to another rider's place
    #[arg(long, env = "NEARWAY_MONITOR_MOVES", value_name = "RATE", default_value_t = 0.0, value_parser = rate, requires = "monitors")]
    pub monitor_moves: f64,

    /// Rows of live traffic a second. Every user of the server feels them
    #[arg(long, env = "NEARWAY_TRAFFIC", value_name = "RATE", default_value_t = 0.0, value_parser = rate)]
    pub traffic: f64,

    /// Share of the fixes and claims, from 0 to 1, that nothing later replaces, so that the audit can check them
    #[arg(long, env = "NEARWAY_KEEP", value_name = "SHARE", default_value_t = 0.0, value_parser = share)]
    pub keep: f64,

    /// Places round which most riders gather
    #[arg(long, env = "NEARWAY_HOT_SPOTS", value_name = "N", default_value_t = 5)]
    pub hot_spots: u16,

    /// Most batches, queries, rides, moves and traffic requests under way, of each; what is due beyond that is shed and counted. With --find-rate the default is 4096
    #[arg(long, env = "NEARWAY_IN_FLIGHT", value_name = "N", default_value_t = 256, value_parser = value_parser!(u16).range(1..))]
    #[arg(default_value_if("find_rate", IsPresent, "4096"))]
    pub in_flight: u16,

    /// Most connections; a request beyond them waits, which counts as its latency [default: no limit, or 64 with --find-rate]
    #[arg(long, env = "NEARWAY_CONNECTIONS", value_name = "N", value_parser = value_parser!(u16).range(1..))]
    #[arg(default_value_if("find_rate", IsPresent, "64"))]
    pub connections: Option<u16>,

    /// Decides where vehicles drive and riders wait
    #[arg(long, env = "NEARWAY_SEED", value_name = "N", default_value_t = 1)]
    pub seed: u64,

    #[command(flatten)]
    #[serde(flatten)]
    pub objectives: Objectives,

    /// Raise this load in steps of --duration, and report the highest at which the objectives hold
    #[arg(long, env = "NEARWAY_FIND_RATE", value_name = "LOAD", conflicts_with = "until_stopped")]
    pub find_rate: Option<Load>,
}

impl Options {
    /// The conflicts that depend on values.
    pub fn check(&self) -> Result<(), UsageError> {
        Err(UsageError(match self.find_rate {
            Some(_) if !self.objectives.can_be_missed() => {
                "--find-rate needs an objective that can be missed: --max-p99, or --max-failed below 1"
            }
            Some(Load::Queries) if self.queries < 1.0 => {
                "--find-rate queries starts at --queries, which must be at least 1"
            }
            Some(Load::Vehicles) if self.replay.is_some() => {
                "--find-rate vehicles needs a simulated fleet; with --replay the table decides the vehicles"
            }
            _ => return Ok(()),
        }))
    }
}

fn as_seconds<S: Serializer>(time: &(impl Copy + Into<Option<Duration>>), serializer: S) -> Result<S::Ok, S::Error> {
    (*time).into().map(|time| time.as_secs_f64()).serialize(serializer)
}

/// A path need not be UTF-8.
fn as_text<S: Serializer>(path: &Option<PathBuf>, serializer: S) -> Result<S::Ok, S::Error> {
    path.as_ref().map(|path| path.to_string_lossy()).serialize(serializer)
}

/// In whole milliseconds, as the API takes them.
fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=MAX_SECONDS).contains(seconds));
    let seconds: f64 = seconds.ok_or("it must be a number of seconds from 0.001 to 604800, without a unit")?;
    Ok(Duration::from_millis((seconds * 1000.0).round() as u64))
}

pub fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("it must be a number from 0 to 1")
}

fn speed(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|speed| (0.001..=1e9).contains(speed))
        .ok_or("it must be a number from 0.001 to 1000000000")
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|rate| (0.0..=MAX_LOAD).contains(rate)).ok_or("it must be a number from 0 to 10000000")
}
