//! Learns from the rows of one upload as they come. Its memory depends on the map, and not on their number.

use std::sync::Arc;

use nearway_map::learning::{Evidence, Hop, LearnedTimes, Learner, Trace};
use nearway_map::matching::{Fix, Matcher};
use nearway_map::{Location, Map, Name, Point, Timestamp};
use nearway_protocol::{Collection, Error, ObjectEdit, Result, check_not_ahead};
use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use super::bulk::BulkReport;
use super::validate;

/// When so many ids have come, those that have not come since the last such time are taken to have ended.
const IDS_PER_GENERATION: usize = 1 << 16;
/// The times that hops are compared with are fitted again when the upload's evidence has grown by half.
const FIRST_REFIT_HOPS: u64 = 1000;

/// For each id, the time of its last fix and its trace.
type Traces = FxHashMap<Name, (Timestamp, Trace)>;

/// What the upload has taught so far.
struct Lesson {
    map: Arc<Map>,
    now: Timestamp,
    learner: Learner,
    evidence: Evidence,
    /// The server's, until the upload has more evidence than that.
    times: LearnedTimes,
    refit_at: u64,
}

impl Lesson {
    fn learn(&mut self, hop: &Hop) {
        self.learner.learn(&self.map, &self.times, (hop, self.now), &mut self.evidence);
        if self.evidence.hops >= self.refit_at {
            (self.times, self.refit_at) = (self.evidence.fit(&self.map, self.now), self.evidence.hops * 3 / 2);
        }
    }

    fn finish(&mut self, traces: Traces) {
        let map = Arc::clone(&self.map);
        traces.into_values().for_each(|(_, mut trace)| trace.flush(&map, |hop| self.learn(&hop)));
    }
}

pub struct History {
    map: Arc<Map>,
    matcher: Matcher,
    traces: Traces,
    earlier_traces: Traces,
    lesson: Lesson,
    /// The sum of the fixes' hashes, so that their order does not matter.
    digest: u128,
    report: BulkReport,
}

impl History {
    /// `times` are those in force, which rest on that many hops.
    pub(super) fn new(map: Arc<Map>, times: LearnedTimes, hops: u64) -> Self {
        let (traces, earlier_traces, learner, evidence, report) = Default::default();
        let (now, refit_at) = (Timestamp::now(), hops.max(FIRST_REFIT_HOPS));
        let lesson = Lesson { map: Arc::clone(&map), now, learner, evidence, times, refit_at };
        Self { map, matcher: Matcher::for_traces(), traces, earlier_traces, lesson, digest: 0, report }
    }

    pub fn add(&mut self, row: u32, decoded: Result<ObjectEdit>) {
        match decoded.and_then(|edit| self.fix_of(&edit).map(|fix| self.push(edit.id, fix))) {
            Ok(true) => self.report.accepted += 1,
            Ok(false) => self.report.stale += 1,
            Err(error) => self.report.reject(row, error),
        }
    }

    fn fix_of(&mut self, edit: &ObjectEdit) -> Result<Fix> {
        validate::name("id", &edit.id)?;
        let Some(Location::Coordinates { lat, lon, heading }) = edit.place.map(|place| place.location) else {
            return Err(Error::invalid("a row of a trace needs `lat` and `lon`"));
        };
        let time = edit.time.ok_or_else(|| Error::invalid("a row of a trace needs a `time`"))?;
        if time > self.lesson.now {
            self.lesson.now = Timestamp::now();
            check_not_ahead(time, self.lesson.now)?;
        }
        let point = Point::new(lat, lon);
        if point.is_none_or(|point| !self.map.has_road_within(point, Collection::DEFAULT_SNAP_RADIUS)) {
            self.map.try_snap(lat, lon, None, Collection::DEFAULT_SNAP_RADIUS)?;
        }
        Ok(Fix {
            heading: heading.map(|it| it as f32),
            accuracy: edit.accuracy,
            ..Fix::at(point.unwrap_or_default(), time)
        })
    }

    /// Returns whether the fix is later than its vehicle's last.
    fn push(&mut self, id: Name, fix: Fix) -> bool {
        let Self { map, matcher, traces, earlier_traces, lesson, digest, .. } = self;
        if traces.len() >= IDS_PER_GENERATION {
            lesson.finish(std::mem::replace(earlier_traces, std::mem::take(traces)));
        }
        let resume =
            |id: &Name| earlier_traces.remove(id).unwrap_or_else(|| (Timestamp::MIN, Trace::new(Some(id.as_bytes()))));
        let ((last, trace), time) =
            (traces.entry(id.clone()).or_insert_with_key(resume), fix.time.unwrap_or(Timestamp::MIN));
        if time <= *last {
            return false;
        }
        *last = time;
        let numbers = [time.0, fix.point.lat_e7.into(), fix.point.lon_e7.into()].map(i64::to_le_bytes);
        *digest = digest.wrapping_add(xxh3_128_with_seed(numbers.as_flattened(), xxh3_64(id.as_bytes())));
        trace.push(map, matcher, fix, |hop| lesson.learn(&hop));
        true
    }

    /// The report, the evidence, and a hash of the fixes that were accepted.
    pub(super) fn finish(mut self) -> (BulkReport, Evidence, [u64; 2]) {
        self.lesson.finish(self.earlier_traces);
        self.lesson.finish(self.traces);
        (self.report, self.lesson.evidence, [(self.digest >> 64) as u64, self.digest as u64])
    }
}
