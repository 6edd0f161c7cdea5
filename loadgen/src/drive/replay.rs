//! Real fixes from a table, sent at their own pace. Each carries the time at which it is sent, as a live fix would.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use nearway_import::time::Rfc3339;
use nearway_map::{Location, Map};

use super::fleet::{Batch, FixSource};
use super::options::{MAX_SECONDS, Options};
use super::schedule::Arrivals;
use crate::traces::{self, Fix};

/// Fixes that are due within this time of each other may share a request.
const BATCH_WINDOW: Duration = Duration::from_millis(10);

pub struct Replay {
    /// By time.
    fixes: Vec<Fix>,
    /// The first of each vehicle.
    first_fixes: Vec<Fix>,
    batch: usize,
    /// Where each batch begins in `fixes`, and where the last ends.
    bounds: Vec<usize>,
    /// When each batch is due.
    offsets: Arc<[Duration]>,
}

impl Replay {
    pub fn read(path: &Path, map: &Map, options: &Options) -> Result<Self> {
        let fixes = traces::read(path, map, options.id_column.as_deref())?;
        let replay = Self::new(fixes, options.speed, options.batch as usize);
        let [first, last] = [0, replay.fixes.len() - 1].map(|index| Rfc3339(replay.fixes[index].time));
        let (vehicles, seconds) = (replay.first_fixes.len(), replay.duration().as_secs_f64());
        ensure!(
            seconds <= MAX_SECONDS || options.duration.is_some() || options.until_stopped,
            "the fixes from {first} to {last} would take over a week; raise --speed or give --duration"
        );
        tracing::info!("{} fixes of {vehicles} vehicles from {first} to {last} take {seconds} s", replay.fixes.len());
        Ok(replay)
    }

    fn new(mut fixes: Vec<Fix>, speed: f64, batch: usize) -> Self {
        fixes.sort_by_key(|fix| fix.time);
        let offset = |fix: &Fix| Duration::from_secs_f64((fix.time.0 - fixes[0].time.0) as f64 / 1000.0 / speed);
        let (mut bounds, mut offsets, mut start) = (vec![0], Vec::new(), 0);
        while let Some(first) = fixes.get(start) {
            let end = offset(first) + BATCH_WINDOW;
            start += fixes[start..].iter().take(batch).take_while(|fix| offset(fix) < end).count();
            bounds.push(start);
            offsets.push(offset(&fixes[start - 1]));
        }
        let mut seen = rustc_hash::FxHashSet::default();
        let first_fixes = fixes.iter().filter(|fix| seen.insert(fix.vehicle)).copied().collect();
        Self { fixes, first_fixes, batch, bounds, offsets: offsets.into() }
    }

    /// The whole seconds within which every fix is due.
    pub fn duration(&self) -> Duration {
        Duration::from_secs(self.offsets.last().map_or(0, Duration::as_secs) + 1)
    }

    pub fn locations(&self) -> impl Iterator<Item = Location> {
        self.fixes.iter().map(Fix::location)
    }
}

fn batch(fixes: &[Fix]) -> Batch {
    Batch::new(fixes.iter().map(|fix| (fix.vehicle as usize, fix.location())), jiff::Timestamp::now().as_millisecond())
}

impl FixSource for Replay {
    fn placement(&mut self, _: u32) -> Box<dyn Iterator<Item = Batch> + '_> {
        Box::new(self.first_fixes.chunks(self.batch).map(batch))
    }

    fn arrivals(&self) -> Arrivals {
        Arrivals::At(Arc::clone(&self.offsets))
    }

    fn batch(&mut self, number: usize) -> Batch {
        batch(&self.fixes[self.bounds[number]..self.bounds[number + 1]])
    }
}

#[cfg(test)]
mod tests {
    use nearway_map::Timestamp;

    use super::*;

    #[test]
    fn fixes_go_in_the_order_of_time_at_their_speed_and_those_due_together_share_a_batch() {
        let rows = [(0, 9000), (0, 1000), (1, 1010), (1, 5000), (2, 5000), (3, 5000)];
        let fix = |(vehicle, millis)| Fix { vehicle, time: Timestamp(millis), lat: 0.0, lon: 0.0, heading: None };
        let mut replay = Replay::new(rows.map(fix).into(), 2.0, 2);
        let batches: Vec<_> = (0..4).map(|number| replay.batch(number).vehicles).collect();
        assert_eq!(batches, [vec![0, 1], vec![1, 2], vec![3], vec![0]]);
        assert_eq!(*replay.offsets, [5, 2000, 2000, 4000].map(Duration::from_millis));
        assert_eq!(replay.duration(), Duration::from_secs(5));
        assert!(replay.placement(0).flat_map(|batch| batch.vehicles).eq(0..4));
    }
}
