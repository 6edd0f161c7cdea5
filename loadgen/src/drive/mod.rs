//! `drive`: a fleet, its riders with their rides and monitors, and live traffic, sent to a server at fixed rates.
//!
//! The load is open: work starts when it is due, whatever became of earlier work, and its latency counts from then.

mod audit;
mod delays;
mod fleet;
mod generator;
mod history;
mod json;
mod listener;
mod measures;
mod monitors;
mod objectives;
mod options;
mod progress;
mod replay;
mod report;
mod schedule;
mod search;
mod stop;
mod traffic;
mod work;

use std::future::pending;

use anyhow::Result;
use nearway_map::Map;

use self::generator::Generator;
pub use self::json::JsonFile;
pub use self::measures::{Measures, Operation};
pub use self::options::Options;
pub use self::report::Report;
use self::stop::Stop;
use crate::client::Client;
use crate::collection::Collection;
use crate::same_map;

/// Fails if the drive cannot begin. What went wrong on the way is in [`Report::verdict`].
pub async fn run(client: &Client, map: &Map, options: &Options, stop: impl Future<Output = ()>) -> Result<Report> {
    let mut generator = Generator::new(map, options, Stop::new(stop, options.until_stopped))?;
    let client = &client.clone().with_max_connections(options.connections.unwrap_or(u16::MAX));
    same_map::check(client, map).await?;
    let drive = async |collection: &Collection| match options.find_rate {
        Some(load) => search::run(&mut generator, collection, options, load).await,
        None => generator.drive(collection, options).await,
    };
    Collection::with_temporary(client, serde_json::json!({ "kind": "vehicles" }), pending(), drive).await
}
