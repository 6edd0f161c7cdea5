//! Live traffic that changes from round to round, mostly where it matters: at and near objects, monitors and queries.
//!
//! Which row counts is worked out here, and not by the server's own code.

use std::collections::BTreeMap;

use anyhow::Result;
use nearway_map::{DirectedSegment, LiveTimes, Map, Millis, NodePair, Position, TrafficValue};
use nearway_testkit::random;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, RngExt};

use super::checker::Checker;
use super::compare::compare;
use super::monitors::Monitors;
use crate::layers::{MAX_SEGMENT_TIME, Mode};

const LAYERS: usize = 2;
/// The places of queries to come whose roads change in a round.
const SPOTS: usize = 8;

/// What the server's layers must hold.
#[derive(Default)]
pub struct Traffic {
    /// Each row with the number of its write.
    layers: [BTreeMap<NodePair, (u32, TrafficValue)>; LAYERS],
    writes: u32,
}

impl Traffic {
    fn write(&mut self, layer: usize, mode: Mode, rows: &[(NodePair, TrafficValue)]) {
        self.writes += 1;
        if mode == Mode::Replace {
            self.layers[layer].clear();
        }
        self.layers[layer].extend(rows.iter().map(|&(road, value)| (road, (self.writes, value))));
    }

    /// A closure in any layer wins, and otherwise the latest row.
    fn live_times(&self, map: &Map) -> Result<LiveTimes> {
        let mut rows: Vec<_> = self.layers.iter().flatten().collect();
        rows.sort_by_key(|&(_, &(write, value))| (value == TrafficValue::Closed, write));
        let mut live = LiveTimes::default();
        for (&road, &(_, value)) in rows {
            for of in map.driven_between(road)? {
                match map.time_at(of, value) {
                    Some(time) => live.insert(of, time),
                    None => live.remove(&of),
                };
            }
        }
        Ok(live)
    }
}

impl Checker<'_> {
    /// Replaces one layer and adds to the other, alternately. So no row has to last longer than two rounds.
    pub(super) async fn change_traffic(
        &mut self,
        traffic: &mut Traffic,
        monitors: &Monitors,
        round: u32,
    ) -> Result<()> {
        let spots: Vec<_> = (0..SPOTS).map(|_| self.places.draw(self.rng)).collect();
        let mut targets: Vec<Position> =
            spots.iter().copied().chain(monitors.places()).filter_map(|place| place.position.ok()).collect();
        targets.extend(self.model.objects.values().map(|object| object.searched_at().0).sample(self.rng, 40));
        self.places.set_hot_spots(spots);
        for layer in 0..LAYERS {
            let mode = if round as usize % LAYERS == layer { Mode::Replace } else { Mode::Merge };
            let rows = self.draw_rows(traffic, &targets);
            let written = self.collection.layers.write(layer, mode, &rows).await;
            let accepted = written.and_then(|written| written.check().map(|()| written.accepted));
            compare(format_args!("the accepted rows of POST /v1/traffic with {rows:?}"), accepted, &Ok(rows.len()))?;
            traffic.write(layer, mode, &rows);
            self.counts.traffic_rows += rows.len();
        }
        self.model.set_traffic(traffic.live_times(self.model.map)?);
        Ok(())
    }

    fn draw_rows(&mut self, traffic: &Traffic, targets: &[Position]) -> Vec<(NodePair, TrafficValue)> {
        let (map, rng, mut rows) = (self.model.map, &mut *self.rng, Vec::new());
        let earlier: Vec<NodePair> = traffic.layers.iter().flat_map(BTreeMap::keys).copied().collect();
        // On a small map, a row for each target would leave no way through.
        for _ in 0..targets.len().min(map.roads().len().div_ceil(8)) {
            let side = match rng.random_range(0..10) {
                0 => random::segment_side(map, rng),
                1 | 2 => earlier.choose(rng).and_then(|&road| map.driven_between(road).ok()).map(|sides| sides[0]),
                _ => targets.choose(rng).and_then(|&target| self.places.side_near(target, rng)),
            };
            let Some(side) = side else { continue };
            let ((from, to), value) = (map.node_pair(side), draw_value(map, side, rng));
            rows.push(((from, to), value));
            if map.driven_between((to, from)).is_ok() && rng.random_bool(0.6) {
                rows.push(((to, from), value));
            }
        }
        rows
    }
}

fn draw_value(map: &Map, of: DirectedSegment, rng: &mut impl Rng) -> TrafficValue {
    match rng.random_range(0..10) {
        0 | 1 => TrafficValue::Closed,
        2 => TrafficValue::Free,
        3..6 if map.bounds().is_some() => TrafficValue::Kmh(f64::from(rng.random_range(10..1300)) / 10.0),
        _ => match random::live_time(map, of, rng) {
            Millis::NEVER => TrafficValue::Closed,
            time => TrafficValue::Time(time.min(MAX_SEGMENT_TIME)),
        },
    }
}
