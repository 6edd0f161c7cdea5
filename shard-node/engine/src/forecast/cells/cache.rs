//! The sets of cells that one collection has in one shard.
//!
//! Real roads' least and greatest times of the day lie so far apart that cells by them tell little. Where that is so,
//! departures get cells by the bounds of their own hour, for as many hours as fit in memory. Those hold for trips that
//! end soon after the hour, and all others fall back on the cells for all times.

use nearway_map::{HOUR, Millis};

use super::{CellInputs, Cells};
use crate::forecast::bounds::BoundGraphs;
use crate::slab::Slot;

/// Lower bounds that are a smaller share of the usual times than this are too loose.
const MIN_TIGHTNESS: f64 = 0.5;
/// The limit for all hours together. A vertex takes about 250 bytes.
const MAX_VERTICES: usize = 200_000;
const MAX_HOURS: usize = 24;
/// An hour's cells are evicted only after this many queries for other hours. Otherwise scattered departures would
/// spend all their time building cells.
const IDLE_QUERIES: u64 = 2000;

/// The cells for the departures in one hour of the period.
#[derive(Debug)]
struct HourCells {
    number: u32,
    last_query: u64,
    cells: Cells,
}

/// The cells for all times, and those for the hours in use.
#[derive(Debug, Default)]
pub struct CellCache {
    always: Option<Box<Cells>>,
    hours: Vec<HourCells>,
    queries: u64,
}

impl CellCache {
    pub fn mark_dirty(&mut self, slot: Slot) {
        let hours = self.hours.iter_mut().map(|hour| &mut hour.cells);
        hours.chain(self.always.as_deref_mut()).for_each(|cells| _ = cells.dirty.insert(slot));
    }

    /// `None` if the cells are not up to date yet.
    pub fn for_all_times(&mut self, inputs: CellInputs<'_>) -> Option<&mut Cells> {
        let bounds = inputs.roads.bounds(None);
        self.always.get_or_insert_with(|| Box::new(Cells::new(inputs, &bounds))).update(inputs, bounds)
    }

    /// The cells of the departure's hour, with the longest trip that they hold for.
    pub fn for_the_hour(&mut self, inputs: CellInputs<'_>) -> Option<(&mut Cells, Millis)> {
        let roads = inputs.roads;
        let tightness = roads.tables.tightness.get_or_init(|| roads.curves.tightness());
        if *tightness >= MIN_TIGHTNESS || !roads.curves.has_window_of(BoundGraphs::SPAN) {
            self.hours.clear();
            return None;
        }
        let (in_period, next_change) = (roads.departure.in_week % roads.curves.period(), roads.departure.after(0).1);
        let (number, left) = (in_period / HOUR, u64::from(BoundGraphs::SPAN.0 - in_period % HOUR).min(next_change - 1));
        self.queries += 1;
        let (known, mut bounds) = (self.hours.iter().position(|hour| hour.number == number), None);
        if known.is_none() {
            self.hours.retain(|hour| hour.last_query + IDLE_QUERIES > self.queries);
            if self.hours.len() >= (MAX_VERTICES / roads.index.flat.vertex_count().max(1)).clamp(2, MAX_HOURS) {
                return None;
            }
            let cells = Cells::new(inputs, bounds.insert(roads.bounds(Some(number))));
            self.hours.push(HourCells { number, last_query: 0, cells });
        }
        let place = known.unwrap_or(self.hours.len() - 1);
        self.hours[place].last_query = self.queries;
        let cells = self.hours[place].cells.update(inputs, bounds.unwrap_or_else(|| roads.bounds(Some(number))))?;
        Some((cells, Millis(left as u32)))
    }
}
