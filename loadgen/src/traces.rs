//! Reads the traces of real vehicles from a table. Rows that are unreadable or off the road are counted and skipped.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use nearway_import::source;
use nearway_import::table::{Column, Layout, Row, Table};
use nearway_import::time::{self, DateOrder};
use nearway_map::{Location, Map, Timestamp};
use rustc_hash::FxHashMap;

use crate::collection::SNAP_RADIUS;
use crate::fixes;

/// They are all held in memory, since a table need not be sorted by time.
const MAX_FIXES: usize = 20_000_000;

#[derive(Clone, Copy, Debug)]
pub struct Fix {
    /// Ids are numbered from 0 as they appear.
    pub vehicle: u32,
    pub time: Timestamp,
    pub lat: f64,
    pub lon: f64,
    pub heading: Option<f32>,
}

impl Fix {
    pub fn location(&self) -> Location {
        Location::Coordinates { lat: self.lat, lon: self.lon, heading: self.heading.map(f64::from) }
    }
}

#[derive(Default)]
struct Reader {
    vehicles: FxHashMap<String, u32>,
    fixes: Vec<Fix>,
    /// The orders of day and month that rows have shown.
    orders: Vec<DateOrder>,
    /// Fixes whose day and month could be swapped, each with its line and its time as written.
    ambiguous: Vec<(u64, String, Fix)>,
    skipped: usize,
    first_fault: Option<String>,
}

/// Gives at least one fix.
pub fn read(path: &Path, map: &Map, id_column: Option<&str>) -> Result<Vec<Fix>> {
    let (input, name) = (source::open(path)?, path.display());
    ensure!(map.bounds().is_some(), "--replay needs a map with coordinates; give them with --coords");
    let Reader { fixes, skipped, first_fault, .. } =
        Reader::read(input, map, id_column).with_context(|| name.to_string())?;
    match first_fault {
        Some(fault) if fixes.is_empty() => bail!("{name}: no row can be used. The first is {fault}"),
        Some(fault) => tracing::warn!("{name}: skipped {skipped} rows. The first is {fault}"),
        None => ensure!(!fixes.is_empty(), "{name}: the table has no rows"),
    }
    Ok(fixes)
}

impl Reader {
    fn read(input: source::Source, map: &Map, id_column: Option<&str>) -> Result<Self> {
        let chosen = id_column.map(|name| (Column::Id, name));
        let required = &[Column::Id, Column::Time, Column::Lat, Column::Lon];
        let layout = Layout { required, optional: &[Column::Heading], chosen: chosen.as_slice(), headerless: false };
        // The reader's advice names the API's parameter.
        let advise = |error: nearway_protocol::Error| anyhow!(error.detail.replace("id_column", "--id-column"));
        let (mut table, mut reader) = (Table::open(input, &layout).map_err(advise)?, Self::default());
        while let Some((line, row)) = table.next_row()? {
            if let Err(fault) = row.map_err(Into::into).and_then(|row| reader.add(line, row, map)) {
                reader.skip(line, fault);
            }
            ensure!(
                reader.fixes.len() + reader.ambiguous.len() <= MAX_FIXES,
                "it has over {MAX_FIXES} fixes; split it"
            );
        }
        let order = reader.orders.first().copied().filter(|_| reader.orders.len() == 1);
        for (line, text, fix) in std::mem::take(&mut reader.ambiguous) {
            let time =
                time::parse_in_order(&text, map.zone(), order).map_err(|cause| anyhow!("line {line}: {cause}"))?;
            reader.fixes.push(Fix { time, ..fix });
        }
        Ok(reader)
    }

    fn add(&mut self, line: u64, row: Row<'_>, map: &Map) -> Result<()> {
        let (id, cell) = (row.require(Column::Id)?.id()?, row.require(Column::Time)?);
        let certain = cell.time(map.zone()).ok();
        let time = certain.map_or_else(|| cell.time_in_order(map.zone(), Some(DateOrder::DayFirst)), Ok)?;
        self.orders.extend(time::order_shown_by(cell.text()?).filter(|order| !self.orders.contains(order)));
        let (lat, lon, heading) = fixes::coordinates(row)?;
        map.locate(&Location::Coordinates { lat, lon, heading }, SNAP_RADIUS)?;
        let next = self.vehicles.len() as u32;
        let vehicle = *self.vehicles.entry(id.into()).or_insert(next);
        let fix = Fix { vehicle, time, lat, lon, heading: heading.map(|degrees| degrees as f32) };
        match certain {
            Some(_) => self.fixes.push(fix),
            None => self.ambiguous.push((line, cell.text()?.into(), fix)),
        }
        Ok(())
    }

    fn skip(&mut self, line: u64, fault: anyhow::Error) {
        self.skipped += 1;
        self.first_fault.get_or_insert_with(|| format!("line {line}: {fault}"));
    }
}
