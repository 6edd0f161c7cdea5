//! `verify`: a server's answers against the reference Dijkstra, on a fleet that changes from round to round.
//!
//! One request runs at a time, so each has exactly one right answer. The first wrong one ends the run.

mod along;
mod checker;
mod compare;
mod forecast;
mod model;
mod monitors;
mod osrm;
mod places;
mod query;
mod reads;
mod traffic;
mod writes;

use std::path::PathBuf;
use std::pin::pin;

use anyhow::{Context, Result, anyhow, ensure};
use clap::value_parser;
use nearway_map::{Direction, Map};
use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::{Value, json};

use self::checker::Checker;
pub use self::checker::Counts;
use self::compare::WrongAnswer;
use self::model::Model;
use self::monitors::Monitors;
use self::places::Places;
use self::traffic::Traffic;
use crate::client::Client;
use crate::collection::Collection;
use crate::same_map::{self, MapMatch};

#[derive(Clone, Debug, clap::Args)]
#[group(id = "checks")]
pub struct Options {
    /// Objects in a collection, at most
    #[arg(long, env = "NEARWAY_OBJECTS", value_name = "N", default_value_t = 500, value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub objects: u32,

    /// Rounds of writes and queries, for vehicles and again for places
    #[arg(long, env = "NEARWAY_ROUNDS", value_name = "N", default_value_t = 5, value_parser = value_parser!(u32).range(1..))]
    pub rounds: u32,

    /// Nearest queries in a round, with a fifth as many routes, claims, trips and monitored queries
    #[arg(long, env = "NEARWAY_QUERIES", value_name = "N", default_value_t = 50, value_parser = value_parser!(u32).range(1..))]
    pub queries: u32,

    /// Also change speeds and close roads in each round. Every user of the server feels that
    #[arg(long, env = "NEARWAY_TRAFFIC")]
    pub traffic: bool,

    /// Also check departure times. It replaces the server's profiles in each round, and drops them at the end
    #[arg(long, env = "NEARWAY_FORECAST")]
    pub forecast: bool,

    /// A table with lat and lon, gzipped or not, to take positions from [default: random ones]
    #[arg(long, env = "NEARWAY_FIXES", value_name = "FILE")]
    pub fixes: Option<PathBuf>,

    /// Decides every position and query
    #[arg(long, env = "NEARWAY_SEED", value_name = "N", default_value_t = 1)]
    pub seed: u64,
}

/// Fails at the first wrong answer, and also if `stop` ends first.
pub async fn run(client: &Client, map: &Map, options: &Options, stop: impl Future<Output = ()>) -> Result<Counts> {
    let map_match = same_map::check(client, map).await?;
    check_nothing_learned(client).await?;
    let (mut rng, mut counts, mut stop) = (StdRng::seed_from_u64(options.seed), Counts::default(), pin!(stop));
    let fixes =
        options.fixes.as_deref().map(|path| crate::fixes::read(path, map, &mut rng)).transpose()?.unwrap_or_default();
    for (kind, direction) in [("vehicles", Direction::To), ("places", Direction::From)] {
        let check = async |collection: &Collection| {
            let (model, places) = (Model::new(map, direction), Places::new(map, &fixes));
            Checker { collection, model, places, rng: &mut rng, counts: &mut counts }.run(options).await
        };
        let settings = json!({ "kind": kind, "track": false });
        let outcome = Collection::with_temporary(client, settings, stop.as_mut(), check).await;
        if options.forecast
            && let Err(failure) = client.delete(forecast::PATH).await
        {
            tracing::warn!("the profiles are left behind ({failure}); remove them with DELETE {}", forecast::PATH);
        }
        outcome.map_err(|error| explain(error, &map_match))?;
    }
    Ok(counts)
}

async fn check_nothing_learned(client: &Client) -> Result<()> {
    let learned = client.get::<Value>("/v1/learned").await.context("cannot ask what the server has learned")?;
    ensure!(learned["hops"] == 0, "the server has learned times, and the reference knows only the map's");
    Ok(())
}

/// Adds to a wrong answer what, other than a fault of the server, may have caused it.
fn explain(error: anyhow::Error, map_match: &MapMatch) -> anyhow::Error {
    const TRAFFIC: &str =
        "The reference knows of no live traffic but that of this run, so the server must have no other.";
    match map_match {
        _ if !error.is::<WrongAnswer>() => error,
        MapMatch::Alike => anyhow!(
            "{error}\n{TRAFFIC}\nThe server's map has another fingerprint. Another shard count is harmless, \
             but other speeds or turns would explain this: {}",
            same_map::ADVICE
        ),
        _ => anyhow!("{error}\n{TRAFFIC}"),
    }
}

impl Checker<'_> {
    async fn run(mut self, options: &Options) -> Result<()> {
        let (mut monitors, mut traffic, mut driver) =
            (Monitors::open(self.collection).await?, Traffic::default(), None);
        for round in 0..options.rounds {
            // The first round has a sparse fleet, so that searches run far and cross many shards.
            let is_sparse = round == 0 && options.rounds > 1;
            self.change_objects(if is_sparse { options.objects.div_ceil(25) } else { options.objects }).await?;
            if options.traffic {
                self.change_traffic(&mut traffic, &monitors, round).await?;
            }
            self.release_some_claims().await?;
            for _ in 0..options.queries.div_ceil(5) {
                self.claim().await?;
                self.route().await?;
                self.inexact_route().await?;
                self.route_by_objects().await?;
                self.matrix().await?;
                self.osrm().await?;
                self.along().await?;
            }
            for asked in (0..options.queries).step_by(reads::BATCH as usize) {
                self.nearest(reads::BATCH.min(options.queries - asked)).await?;
            }
            self.monitors(&mut monitors, options.queries.div_ceil(5)).await?;
            self.follow_a_driver(&mut driver).await?;
            if options.forecast {
                self.forecasts(options.queries.div_ceil(5)).await?;
            }
            tracing::info!("round {} of {} is right", round + 1, options.rounds);
        }
        Ok(())
    }
}
