//! Readers of users' files: maps, which it also partitions, tables and times. It knows nothing of HTTP or shards.
//!
//! This crate is a part of the `nearway` programs. Its items are not a stable interface.
#![doc(hidden)]

#[cfg(any(test, feature = "fuzz"))]
pub mod fuzz;
mod graph;
mod options;
pub mod osm;
mod partition;
pub mod progress;
#[cfg(test)]
mod property;
pub mod query_log;
pub mod source;
pub mod table;
pub mod text;
pub mod time;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use nearway_map::Map;
use nearway_map::network::Network;

pub use self::options::MapOptions;
use self::osm::{Encoding, Rules};
use self::source::Format;

/// Opens a `.nearway` file, or imports any other input.
pub fn load(path: &Path, options: &MapOptions) -> Result<Map> {
    ensure!(options.vehicle.len() <= 1, "a map is for one vehicle; import one for each, and serve them with --network");
    load_one(path, options, &|path| Ok(Map::open(path)?))
}

/// A map for each vehicle. `open` opens a `.nearway` file.
pub fn load_all(path: &Path, options: &MapOptions, open: &dyn Fn(&Path) -> Result<Map>) -> Result<Vec<Map>> {
    if options.vehicle.len() <= 1 {
        return Ok(vec![load_one(path, options, open)?]);
    }
    // A mistake in the last rules should not have to wait for the other maps.
    options.vehicle.iter().try_for_each(|vehicle| Rules::load(vehicle).map(drop))?;
    let load =
        |vehicle: &String| load_one(path, &MapOptions { vehicle: vec![vehicle.clone()], ..options.clone() }, open);
    options.vehicle.iter().map(|vehicle| load(vehicle).with_context(|| format!("--vehicle {vehicle}"))).collect()
}

fn load_one(path: &Path, options: &MapOptions, open: &dyn Fn(&Path) -> Result<Map>) -> Result<Map> {
    let named = || path.display().to_string();
    let format = source::format(path)?;
    options.check_applicable(format).with_context(named)?;
    // A mistyped name should not have to wait for the whole map to be read.
    options.query_log.as_deref().map(source::open).transpose()?;
    let network = match format {
        Format::Nearway => {
            let map = open(path).with_context(named)?;
            options.check_matches(&map).with_context(named)?;
            return Ok(map);
        }
        Format::OsmPbf => read_osm(path, Encoding::Pbf, options)?,
        Format::OsmXml => read_osm(path, Encoding::Xml, options)?,
        Format::Dimacs | Format::Cedge | Format::Csv => {
            graph::read(path, format, options.coords.as_deref(), options.seconds_per_unit)?
        }
    };
    build(&network, options).with_context(named)
}

fn read_osm(path: &Path, encoding: Encoding, options: &MapOptions) -> Result<Network> {
    let rules = Rules::load(options.vehicle.first().map_or("car", String::as_str))?;
    let read = osm::read(source::open(path)?, encoding, &rules, options.drive_on.unwrap_or_default());
    let (network, summary) = read.with_context(|| path.display().to_string())?;
    tracing::info!("{summary}");
    Ok(network)
}

/// Partitions a network and lays it out as a map.
pub fn build(network: &Network, options: &MapOptions) -> Result<Map> {
    let queries = options.query_log.as_deref().map(|path| query_log::count_by_node(path, network)).transpose()?;
    let shards = partition::split(network, options.shards.map(usize::from), queries.as_deref())?;
    let map = Map::build(network, &shards, options.timezone.as_deref().unwrap_or("UTC"))?;
    if map.bounds().is_none() {
        tracing::info!("the map has no coordinates, so locations must be given by node ids; --coords adds them");
    }
    let (nodes, roads, islands) = (map.node_count(), map.roads().len(), map.island_roads());
    tracing::info!("map: {nodes} nodes, {roads} roads, {islands} of them on islands, in {} shard(s)", shards.len());
    Ok(map)
}
