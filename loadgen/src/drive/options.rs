//! The options of `drive`.

use std::time::Duration;

use clap::value_parser;

#[derive(Clone, Debug, clap::Args)]
#[group(id = "load")]
pub struct Options {
    /// How long to send, in seconds
    #[arg(long, env = "NEARWAY_DURATION", value_name = "S", default_value = "10", value_parser = seconds)]
    pub duration: Duration,

    /// Send until Ctrl-C or SIGTERM instead, and then finish, audit and report as usual
    #[arg(long, env = "NEARWAY_UNTIL_STOPPED", conflicts_with = "duration")]
    pub until_stopped: bool,

    /// Size of the fleet
    #[arg(long, env = "NEARWAY_VEHICLES", value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..=10_000_000))]
    pub vehicles: u32,

    /// Seconds between two fixes of one vehicle
    #[arg(long, env = "NEARWAY_INTERVAL", value_name = "S", default_value = "1", value_parser = seconds)]
    pub interval: Duration,

    /// Fixes in one request
    #[arg(long, env = "NEARWAY_BATCH", value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..=10_000))]
    pub batch: u32,

    /// Nearest queries a second
    #[arg(long, env = "NEARWAY_QUERIES", value_name = "RATE", default_value_t = 200.0, value_parser = rate)]
    pub queries: f64,

    /// Results that a query or a monitor asks for
    #[arg(long, short, env = "NEARWAY_K", value_name = "N", default_value_t = 10, value_parser = value_parser!(u16).range(1..=1000))]
    pub k: u16,

    /// Whole rides a second: claim, pick up, drop off, release
    #[arg(long, env = "NEARWAY_RIDES", value_name = "RATE", default_value_t = 10.0, value_parser = rate)]
    pub rides: f64,

    /// Seconds from a claim to its release
    #[arg(long, env = "NEARWAY_RIDE_TIME", value_name = "S", default_value = "1", value_parser = seconds)]
    pub ride_time: Duration,

    /// Lease of a claim, in seconds
    #[arg(long, env = "NEARWAY_LEASE", value_name = "S", default_value = "30", value_parser = seconds)]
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

    /// Most batches, queries, rides, moves and traffic requests under way, of each; what is due beyond that is shed and counted
    #[arg(long, env = "NEARWAY_IN_FLIGHT", value_name = "N", default_value_t = 256, value_parser = value_parser!(u16).range(1..))]
    pub in_flight: u16,

    /// Decides where vehicles drive and riders wait
    #[arg(long, env = "NEARWAY_SEED", value_name = "N", default_value_t = 1)]
    pub seed: u64,
}

/// In whole milliseconds, as the API takes them.
fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=604_800.0).contains(seconds));
    let seconds: f64 = seconds.ok_or("it must be a number of seconds from 0.001 to 604800, without a unit")?;
    Ok(Duration::from_millis((seconds * 1000.0).round() as u64))
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("it must be a number from 0 to 1")
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|rate| (0.0..=1e7).contains(rate)).ok_or("it must be a number from 0 to 10000000")
}
