//! The options that shape a map. One that cannot apply to the input is refused, never ignored.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use nearway_map::Map;

use super::osm::DriveOn;
use super::source::Format;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Map options (fixed in a .nearway file)")]
pub struct MapOptions {
    /// Parts that the map is cut into, 1 to 1024 [default: by the map's size]
    #[arg(long, env = "NEARWAY_SHARDS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub shards: Option<u16>,

    /// Rules for OpenStreetMap roads: car, taxi, van, scooter, bike, foot or a file. A server takes several, each for a
    /// network of that name [default: car]
    #[arg(long, env = "NEARWAY_VEHICLE", value_name = "NAME|FILE")]
    pub vehicle: Vec<String>,

    /// The side that traffic keeps to [default: right]
    #[arg(long, env = "NEARWAY_DRIVE_ON", value_name = "SIDE")]
    pub drive_on: Option<DriveOn>,

    /// Node coordinates of a graph file [default: the .co or .cnode beside it]
    #[arg(long, env = "NEARWAY_COORDS", value_name = "FILE")]
    pub coords: Option<PathBuf>,

    /// Scale of a graph file's weights [default: 0.001 for DIMACS, otherwise 1]
    #[arg(long, env = "NEARWAY_SECONDS_PER_UNIT", value_name = "F", value_parser = parse_scale)]
    pub seconds_per_unit: Option<f64>,

    /// IANA time zone of profiles, and of times without an offset [default: UTC]
    #[arg(long, env = "NEARWAY_TIMEZONE", value_name = "NAME", value_parser = parse_zone)]
    pub timezone: Option<String>,

    /// CSV of past queries (lat and lon, or node), from which hot regions are found
    #[arg(long, env = "NEARWAY_QUERY_LOG", value_name = "FILE")]
    pub query_log: Option<PathBuf>,
}

fn parse_scale(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|scale: &f64| scale.is_finite() && *scale > 0.0).ok_or("it must be a number above 0")
}

fn parse_zone(name: &str) -> Result<String, &'static str> {
    let zone = jiff::tz::TimeZone::get(name).ok();
    zone.and_then(|zone| Some(zone.iana_name()?.to_owned())).ok_or("it must be an IANA name, such as Europe/Lisbon")
}

impl MapOptions {
    pub(super) fn check_applicable(&self, format: Format) -> Result<()> {
        let for_osm = [("--vehicle", !self.vehicle.is_empty()), ("--drive-on", self.drive_on.is_some())];
        let for_graphs = [("--coords", self.coords.is_some()), ("--seconds-per-unit", self.seconds_per_unit.is_some())];
        let (unusable, reason) = match format {
            Format::Nearway => {
                let log = [("--query-log", self.query_log.is_some())];
                ([&for_osm[..], &for_graphs, &log].concat(), "is fixed in a .nearway file; import the map again")
            }
            Format::OsmPbf | Format::OsmXml => (for_graphs.into(), "applies to graph files, not to OpenStreetMap"),
            Format::Dimacs | Format::Cedge | Format::Csv => {
                (for_osm.into(), "applies to OpenStreetMap, not to graph files")
            }
        };
        match unusable.into_iter().find(|&(_, is_given)| is_given) {
            Some((option, _)) => bail!("{option} {reason}"),
            None => Ok(()),
        }
    }

    /// Checks the options that a `.nearway` file fixes against the file.
    pub(super) fn check_matches(&self, map: &Map) -> Result<()> {
        let (shards, timezone) = (map.shard_count(), map.timezone());
        let same_shards = self.shards.is_none_or(|asked| usize::from(asked) == shards);
        ensure!(same_shards, "--shards is fixed at {shards} in this file; import the map again");
        let same_zone = self.timezone.as_ref().is_none_or(|asked| asked == timezone);
        ensure!(same_zone, "--timezone is fixed at {timezone} in this file; import the map again");
        Ok(())
    }
}
