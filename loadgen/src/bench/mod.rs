//! Benchmarks in one process. The things compared take turns on the same inputs, so their ratios hold on a noisy
//! machine where the times themselves do not.

mod along;
mod cluster;
mod dijkstra;
mod dispatch;
mod forecast;
mod hot;
mod monitors;
mod moving;
mod nearest;
mod report;
mod setup;
mod snap;
mod timed_roads;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use nearway_import::MapOptions;
use rand::SeedableRng;
use rand::rngs::StdRng;

use self::report::Report;
use self::setup::{Fixes, Setup};

#[derive(Debug, clap::Subcommand)]
pub enum Bench {
    /// The search methods beside a plain Dijkstra at four densities; also while the fleet moves, and under traffic
    Nearest {
        #[command(flatten)]
        cases: nearest::Cases,
        #[command(flatten)]
        common: Common,
    },
    /// SQUARE on half of --query-log, with hot regions from the other half; also while the places move
    Hot {
        #[command(flatten)]
        common: Common,
    },
    /// Snapping a fix to a road, with and without a heading
    Snap {
        #[command(flatten)]
        fixes: Fixes,
        #[command(flatten)]
        common: Common,
    },
    /// A filter against none, and an assignment of 500 riders among 2,000 cars against their queries
    Dispatch {
        #[command(flatten)]
        fixes: Fixes,
        #[command(flatten)]
        common: Common,
    },
    /// A tick of 10,000 monitors by IMA and GMA against asking each again, in the paper's setting and in a city's
    Monitors {
        #[command(flatten)]
        common: Common,
    },
    /// The nearest places at a departure time, by cells against Dijkstra and expansion; and the nearest vehicles
    Forecast {
        /// A table of from_node, to_node and the seconds through a day [default: generated rush hours]
        #[arg(long, env = "NEARWAY_PROFILES", value_name = "FILE")]
        profiles: Option<PathBuf>,
        #[command(flatten)]
        common: Common,
    },
    /// Objects along a route by each method, and a monitor that follows a driver against asking again
    Along {
        #[command(flatten)]
        common: Common,
    },
}

#[derive(Debug, clap::Args)]
pub struct Common {
    /// Any input of `nearway serve`
    #[arg(env = "NEARWAY_MAP")]
    map: PathBuf,
    /// Print one JSON object a line, in the place of a table
    #[arg(long, env = "NEARWAY_JSON")]
    json: bool,
    /// The same seed gives the same vehicles and queries
    #[arg(long, env = "NEARWAY_SEED", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    options: MapOptions,
}

impl Bench {
    pub fn run(self) -> Result<()> {
        let (Self::Nearest { common, .. }
        | Self::Snap { common, .. }
        | Self::Dispatch { common, .. }
        | Self::Forecast { common, .. }
        | Self::Along { common }
        | Self::Hot { common }
        | Self::Monitors { common }) = &self;
        let (began, rng) = (Instant::now(), StdRng::seed_from_u64(common.seed));
        let (map, halves) = match self {
            Self::Hot { .. } => hot::load(&common.map, &common.options)?,
            _ => (nearway_import::load(&common.map, &common.options)?, hot::Halves::default()),
        };
        let setup = &mut Setup { map: Arc::new(map), began, rng, report: Report::default() };
        match &self {
            Self::Nearest { cases, .. } => nearest::run(setup, cases)?,
            Self::Hot { .. } => hot::run(setup, &halves)?,
            Self::Snap { fixes, .. } => snap::run(setup, fixes)?,
            Self::Dispatch { fixes, .. } => dispatch::run(setup, fixes)?,
            Self::Monitors { .. } => monitors::run(setup)?,
            Self::Forecast { profiles, .. } => forecast::run(setup, profiles.as_deref())?,
            Self::Along { .. } => along::run(setup)?,
        }
        nearway_runtime::program::print(if common.json { setup.report.json() } else { setup.report.table() })
    }
}
