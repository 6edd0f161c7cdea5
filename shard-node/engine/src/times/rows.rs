//! The rows of traffic of one shard's segments, now and later.

use std::ops::Range;
use std::sync::OnceLock;

use nearway_map::dijkstra::JaggedArray;
use nearway_map::{DirectedSegment, Millis, Timestamp, TrafficAt};
use nearway_protocol::{Phase, RowInterval, Schedule};

#[derive(Debug)]
pub struct Rows {
    segments: Range<u32>,
    /// By segment, and then by time.
    sorted: Vec<(DirectedSegment, RowInterval)>,
    /// From the start of the first closure to the end of the last. `None` if there is none.
    closures: Option<(Timestamp, Timestamp)>,
    /// The places in `sorted` by segment, made for the first departure.
    places: OnceLock<JaggedArray<u32>>,
}

/// The rows that count for one departure.
#[derive(Clone, Copy)]
pub struct RowsAt<'a> {
    rows: &'a Rows,
    places: &'a JaggedArray<u32>,
    traffic: TrafficAt,
}

fn holds(interval: &RowInterval, traffic: TrafficAt) -> bool {
    // The owner's clock may be ahead of the coordinator's, and what is in force for now counts for a departure now.
    let has_begun = interval.from <= traffic.moment || (traffic.has_jams && interval.phase == Phase::InForce);
    has_begun && traffic.moment < interval.until && (traffic.has_jams || !interval.time.is_finite())
}

impl Rows {
    pub fn new(segments: Range<u32>) -> Self {
        Self { segments, sorted: Vec::new(), closures: None, places: OnceLock::new() }
    }

    /// A copy in which these segments have new schedules. If those are `complete`, no other has a row.
    pub fn with(&self, complete: bool, mut changes: Vec<(DirectedSegment, Schedule)>) -> Self {
        let mut old = if complete { &[][..] } else { &self.sorted[..] };
        let mut sorted = Vec::with_capacity(old.len() + changes.len());
        changes.sort_by_key(|&(of, _)| of);
        for (of, schedule) in changes.chunk_by(|a, b| a.0 == b.0).filter_map(<[_]>::last) {
            let before = old.iter().take_while(|it| it.0 < *of).count();
            sorted.extend_from_slice(&old[..before]);
            old = &old[before + old[before..].iter().take_while(|it| it.0 == *of).count()..];
            sorted.extend(schedule.iter().map(|&interval| (*of, interval)));
        }
        sorted.extend_from_slice(old);
        let closures = sorted.iter().filter(|(_, it)| !it.time.is_finite()).map(|(_, it)| (it.from, it.until));
        let closures = closures.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        Self { sorted, closures, ..Self::new(self.segments.clone()) }
    }

    pub fn all(&self) -> &[(DirectedSegment, RowInterval)] {
        &self.sorted
    }

    fn of(&self, of: DirectedSegment) -> impl Iterator<Item = &RowInterval> {
        let rest = &self.sorted[self.sorted.partition_point(|it| it.0 < of)..];
        rest.iter().take_while(move |it| it.0 == of).map(|(_, interval)| interval)
    }

    /// The time of the row that counts for now.
    pub fn in_force(&self, of: DirectedSegment) -> Option<Millis> {
        self.of(of).next().filter(|interval| interval.phase == Phase::InForce).map(|interval| interval.time)
    }

    pub fn is_closed(&self, of: DirectedSegment, traffic: TrafficAt) -> bool {
        self.of(of).any(|interval| !interval.time.is_finite() && holds(interval, traffic))
    }

    /// `None` only if no row counts.
    pub fn at(&self, traffic: TrafficAt) -> Option<RowsAt<'_>> {
        let may_be_closed = self.closures.is_some_and(|(from, until)| (from..until).contains(&traffic.moment));
        let index = || {
            let places = self.sorted.iter().zip(0..).map(|(&(of, _), place)| (self.number(of), place));
            JaggedArray::new(2 * self.segments.len(), places)
        };
        (may_be_closed || (traffic.has_jams && !self.sorted.is_empty())).then(|| RowsAt {
            rows: self,
            places: self.places.get_or_init(index),
            traffic,
        })
    }

    #[inline]
    fn number(&self, of: DirectedSegment) -> u32 {
        of.index() - 2 * self.segments.start
    }
}

impl RowsAt<'_> {
    /// The least that a segment costs.
    #[inline]
    pub fn floor(self, of: DirectedSegment) -> Millis {
        let mut intervals =
            self.places.row(self.rows.number(of)).iter().map(|&place| &self.rows.sorted[place as usize].1);
        intervals.find(|interval| holds(interval, self.traffic)).map_or(Millis::ZERO, |interval| interval.time)
    }
}
