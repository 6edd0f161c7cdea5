//! Reads real GPS fixes from a table. Of a very long one it keeps a random sample.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use nearway_import::source;
use nearway_import::table::{Column, Layout, Row, Table};
use nearway_map::{Location, Map, Point};
use rand::{Rng, RngExt};

use crate::collection::SNAP_RADIUS;

const MAX_FIXES: usize = 200_000;

/// Fixes that are off the road are kept, but at least one must be on it.
pub fn read(path: &Path, map: &Map, rng: &mut impl Rng) -> Result<Vec<Location>> {
    ensure!(map.bounds().is_some(), "--fixes needs a map with coordinates; give them with --coords");
    let name = path.display();
    let fixes = sample(source::open(path)?, rng).with_context(|| name.to_string())?;
    ensure!(!fixes.is_empty(), "{name}: the table has no rows");
    let off_road = fixes.iter().filter(|fix| map.locate(fix, SNAP_RADIUS).is_err()).count();
    if off_road == fixes.len() {
        map.locate(&fixes[0], SNAP_RADIUS).with_context(|| format!("{name}: no fix lies on this map. The first"))?;
    }
    tracing::info!("{name}: drawing from {} fixes, of which {off_road} are off the road", fixes.len());
    Ok(fixes)
}

fn sample(input: impl Read, rng: &mut impl Rng) -> Result<Vec<Location>> {
    let layout = Layout { required: &[Column::Lat, Column::Lon], optional: &[Column::Heading], ..Layout::default() };
    let (mut table, mut fixes, mut seen) = (Table::open(input, &layout)?, Vec::new(), 0);
    while let Some((line, row)) = table.next_row()? {
        let (lat, lon, heading) =
            row.map_err(Into::into).and_then(coordinates).with_context(|| format!("line {line}"))?;
        let fix = Location::Coordinates { lat, lon, heading };
        seen += 1;
        if fixes.len() < MAX_FIXES {
            fixes.push(fix);
        } else if let Some(place) = fixes.get_mut(rng.random_range(0..seen)) {
            *place = fix;
        }
    }
    Ok(fixes)
}

/// The latitude, the longitude and the heading.
pub fn coordinates(row: Row<'_>) -> Result<(f64, f64, Option<f64>)> {
    let (lat, lon) = (row.require(Column::Lat)?.number()?, row.require(Column::Lon)?.number()?);
    ensure!(Point::new(lat, lon).is_some(), "lat must be from -90 to 90 and lon from -180 to 180, not {lat} and {lon}");
    let heading = row.get(Column::Heading).and_then(|cell| cell.number().ok());
    // Receivers write a value such as -1 or NaN for a heading that they do not know.
    Ok((lat, lon, heading.filter(|degrees| (0.0..=360.0).contains(degrees))))
}
