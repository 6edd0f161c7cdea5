//! The rows of traffic of one shard's segments, now and later.

use std::ops::Range;
use std::sync::OnceLock;

use nearway_map::{DirectedSegment, Millis, Timestamp, TrafficAt};
use nearway_protocol::{Phase, RowInterval, Schedule};
use rustc_hash::FxHashMap;

/// What the rows of one feed have in common.
type Validity = (Timestamp, Timestamp, Phase);

#[derive(Clone, Copy, Debug)]
struct Row {
    of: DirectedSegment,
    time: Millis,
    /// A place in `validities`.
    validity: u32,
}

#[derive(Debug)]
pub struct Rows {
    segments: Range<u32>,
    /// By segment, and then by time.
    sorted: Vec<Row>,
    validities: Vec<Validity>,
    /// From the start of the first closure to the end of the last. `None` if there is none.
    closures: Option<(Timestamp, Timestamp)>,
    /// By segment, the place of its first row in `sorted`. It is made for the first departure.
    starts: OnceLock<Vec<u32>>,
}

/// The rows that count for one departure.
#[derive(Clone, Copy)]
pub struct RowsAt<'a> {
    rows: &'a Rows,
    starts: &'a [u32],
    traffic: TrafficAt,
}

fn holds(interval: &RowInterval, traffic: TrafficAt) -> bool {
    // The owner's clock may be ahead of the coordinator's, and what is in force for now counts for a departure now.
    let has_begun = interval.from <= traffic.moment || (traffic.has_jams && interval.phase == Phase::InForce);
    has_begun && traffic.moment < interval.until && (traffic.has_jams || !interval.time.is_finite())
}

impl Rows {
    pub fn new(segments: Range<u32>) -> Self {
        Self { segments, sorted: Vec::new(), validities: Vec::new(), closures: None, starts: OnceLock::new() }
    }

    /// A copy in which these segments have new schedules. If those are `complete`, no other has a row.
    pub fn with(&self, complete: bool, mut changes: Vec<(DirectedSegment, Schedule)>) -> Self {
        let mut old = if complete { &[][..] } else { &self.sorted[..] };
        let (mut sorted, mut validities) = (Vec::with_capacity(old.len() + changes.len()), self.validities.clone());
        let mut added = FxHashMap::default();
        changes.sort_by_key(|&(of, _)| of);
        for &(of, ref schedule) in changes.chunk_by(|a, b| a.0 == b.0).filter_map(<[_]>::last) {
            let before = old.iter().take_while(|row| row.of < of).count();
            sorted.extend_from_slice(&old[..before]);
            old = &old[before + old[before..].iter().take_while(|row| row.of == of).count()..];
            sorted.extend(schedule.iter().map(|&RowInterval { time, from, until, phase }| {
                let validity = *added.entry((from.0, until.0, phase as u8)).or_insert_with(|| {
                    validities.push((from, until, phase));
                    validities.len() as u32 - 1
                });
                Row { of, time, validity }
            }));
        }
        sorted.extend_from_slice(old);
        sorted.shrink_to_fit();
        // Only those that are still in use are kept.
        let (mut places, mut rows) = (vec![None; validities.len()], Self::new(self.segments.clone()));
        for row in &mut sorted {
            let validity @ (from, until, _) = validities[row.validity as usize];
            row.validity = *places[row.validity as usize].get_or_insert_with(|| {
                rows.validities.push(validity);
                rows.validities.len() as u32 - 1
            });
            if !row.time.is_finite() {
                rows.closures = Some(rows.closures.map_or((from, until), |all| (all.0.min(from), all.1.max(until))));
            }
        }
        Self { sorted, ..rows }
    }

    #[inline]
    fn interval(&self, row: &Row) -> RowInterval {
        let (from, until, phase) = self.validities[row.validity as usize];
        RowInterval { time: row.time, from, until, phase }
    }

    pub fn all(&self) -> impl Iterator<Item = (DirectedSegment, RowInterval)> {
        self.sorted.iter().map(|row| (row.of, self.interval(row)))
    }

    fn of(&self, of: DirectedSegment) -> impl Iterator<Item = RowInterval> {
        let rest = &self.sorted[self.sorted.partition_point(|row| row.of < of)..];
        rest.iter().take_while(move |row| row.of == of).map(|row| self.interval(row))
    }

    /// The time of the row that counts for now.
    pub fn in_force(&self, of: DirectedSegment) -> Option<Millis> {
        self.of(of).next().filter(|interval| interval.phase == Phase::InForce).map(|interval| interval.time)
    }

    pub fn is_closed(&self, of: DirectedSegment, traffic: TrafficAt) -> bool {
        self.of(of).any(|interval| !interval.time.is_finite() && holds(&interval, traffic))
    }

    /// `None` only if no row counts.
    pub fn at(&self, traffic: TrafficAt) -> Option<RowsAt<'_>> {
        let may_be_closed = self.closures.is_some_and(|(from, until)| (from..until).contains(&traffic.moment));
        let index = || {
            let mut starts = vec![0; 2 * self.segments.len() + 1];
            self.sorted.iter().for_each(|row| starts[self.number(row.of) + 1] += 1);
            (1..starts.len()).for_each(|next| starts[next] += starts[next - 1]);
            starts
        };
        (may_be_closed || (traffic.has_jams && !self.sorted.is_empty())).then(|| RowsAt {
            rows: self,
            starts: self.starts.get_or_init(index),
            traffic,
        })
    }

    #[inline]
    fn number(&self, of: DirectedSegment) -> usize {
        (of.index() - 2 * self.segments.start) as usize
    }
}

impl RowsAt<'_> {
    /// The least that a segment costs.
    #[inline]
    pub fn floor(self, of: DirectedSegment) -> Millis {
        let [start, end] = [0, 1].map(|next| self.starts[self.rows.number(of) + next] as usize);
        let mut intervals = self.rows.sorted[start..end].iter().map(|row| self.rows.interval(row));
        intervals.find(|interval| holds(interval, self.traffic)).map_or(Millis::ZERO, |interval| interval.time)
    }
}
