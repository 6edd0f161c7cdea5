//! Live traffic: passing it to its owner, and listing its rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use nearway_map::{Bounds, DirectedSegment, Map, Name, NodePair, Span, Timestamp, TrafficValue};
use nearway_protocol::{Address, ClearTraffic, Code, PutTraffic, ReadRows, Result, RowInterval};

use super::bulk::BulkReport;
use super::state::Service;
use super::validate::{self, MAX_LISTED_ROADS};
use crate::tasks;

/// Nodes with close ids mostly lie close together, so looking rows up in sorted order seldom misses the cache.
const SORTED_BATCH_ROWS: usize = 1 << 17;

/// A feed is stored as one record, which may have 1 GiB.
const MAX_FEED_SEGMENTS: usize = 30_000_000;

/// Each is a write of its own.
const MAX_ROW_STARTS: usize = 100;

type TrafficRow = (NodePair, TrafficValue);

/// The layer that a feed goes to, and when its rows are in force.
pub struct FeedTarget {
    pub layer: Name,
    /// Whether the layer's earlier rows are dropped.
    pub replaces: bool,
    pub from: Option<Timestamp>,
    pub ttl: Span,
}

/// Keeps the last valid row of each segment, so the size of the map bounds its memory.
pub struct TrafficFeed {
    map: Arc<Map>,
    report: BulkReport,
    unchecked: Vec<(NodePair, u32, TrafficValue)>,
    valid: Vec<TrafficRow>,
    /// The length of `valid` when it last had no duplicates.
    distinct: usize,
    /// The rows that say themselves when they come into force.
    scheduled: BTreeMap<Timestamp, Vec<TrafficRow>>,
}

impl TrafficFeed {
    fn new(map: &Arc<Map>) -> Self {
        let (report, unchecked, valid, distinct, scheduled) = Default::default();
        Self { map: Arc::clone(map), report, unchecked, valid, distinct, scheduled }
    }

    pub fn add(&mut self, row: u32, decoded: Result<TrafficRow>) {
        match decoded {
            Ok((segment, value)) => self.unchecked.push((segment, row, value)),
            Err(error) => self.report.reject(row, error),
        }
        if self.unchecked.len() >= SORTED_BATCH_ROWS {
            self.check_rows();
        }
    }

    pub fn add_scheduled(&mut self, row: u32, (segment, value): TrafficRow, from: Timestamp) {
        let has_room = self.scheduled.len() < MAX_ROW_STARTS || self.scheduled.contains_key(&from);
        let fits =
            validate::ensure(has_room, || format!("the rows may have {MAX_ROW_STARTS} different times in `from`"));
        match fits.and_then(|()| validate::traffic_row(&self.map, segment, value)) {
            Ok(()) => {
                self.scheduled.entry(from).or_default().push((segment, value));
                self.report.accepted += 1;
            }
            Err(error) => {
                self.report.count_if_off_map(&self.map, segment);
                self.report.reject(row, error);
            }
        }
    }

    /// How many of the rows so far do not count against the size of a body: those that are known to lie outside the
    /// map, and as many others as the map has segments.
    pub fn exempt_rows(&self) -> usize {
        self.report.off_map + self.report.accepted.min(2 * self.map.waypoints().len()).min(MAX_FEED_SEGMENTS)
    }

    fn check_rows(&mut self) {
        self.unchecked.sort_unstable_by_key(|&(segment, row, _)| (segment, row));
        for (segment, row, value) in self.unchecked.drain(..) {
            if let Err(error) = validate::traffic_row(&self.map, segment, value) {
                self.report.count_if_off_map(&self.map, segment);
                self.report.reject(row, error);
            } else {
                self.valid.push((segment, value));
                self.report.accepted += 1;
            }
        }
        if self.valid.len() > SORTED_BATCH_ROWS.max(4 * self.distinct) {
            self.drop_duplicates();
        }
    }

    fn drop_duplicates(&mut self) {
        self.valid.sort_by_key(|&(segment, _)| segment);
        self.valid.dedup_by(|later, kept| {
            *kept = if later.0 == kept.0 { *later } else { *kept };
            later.0 == kept.0
        });
        self.distinct = self.valid.len();
    }

    fn finish(&mut self) {
        self.check_rows();
        if self.valid.len() > self.distinct {
            self.drop_duplicates();
        }
    }
}

impl Service {
    pub fn read_short_traffic_feed<T>(
        &self,
        read: impl FnOnce(&mut TrafficFeed) -> Result<T>,
    ) -> Result<(TrafficFeed, T)> {
        let mut feed = TrafficFeed::new(&self.map);
        read(&mut feed).map(|outcome| (feed, outcome))
    }

    /// Runs `read` on a thread of its own.
    pub async fn read_traffic_feed<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut TrafficFeed) -> Result<T> + Send + 'static,
    ) -> Result<(TrafficFeed, T)> {
        let permit = Arc::clone(&self.admission.long_traffic_feeds).try_acquire_owned();
        let permit = permit.map_err(|_| Code::Overloaded.because("too many long feeds of traffic are under way"))?;
        let mut feed = TrafficFeed::new(&self.map);
        let reading = tasks::decode(move || {
            let (_permit, outcome) = (permit, read(&mut feed)?);
            feed.finish();
            Ok((feed, outcome))
        });
        reading.await
    }

    /// Adds the valid rows to a layer, all at once; after them those that have a start of their own.
    pub async fn put_traffic_feed(
        &self,
        FeedTarget { layer, replaces, from, ttl }: FeedTarget,
        mut feed: TrafficFeed,
    ) -> Result<BulkReport> {
        validate::name("layer", &layer)?;
        validate::span("ttl", ttl.seconds())?;
        feed.finish();
        let TrafficFeed { report, valid: rows, scheduled, .. } = feed;
        if rows.len() > MAX_FEED_SEGMENTS {
            let cause = format!("one request may change {MAX_FEED_SEGMENTS} segments; send a larger feed in parts");
            return Err(Code::TooLarge.because(cause));
        }
        if replaces {
            report.check_can_replace()?;
        }
        if replaces || !rows.is_empty() {
            self.bus.call(Address::Live, PutTraffic { layer: layer.clone(), replaces, from, ttl, rows }).await?;
        }
        for (from, rows) in scheduled {
            let put = PutTraffic { layer: layer.clone(), replaces: false, from: Some(from), ttl, rows };
            self.bus.call(Address::Live, put).await?;
        }
        self.metrics.traffic_rows.count(&report);
        self.metrics.traffic_rows_on_map.accepted.inc_by(report.accepted as u64);
        self.metrics.traffic_rows_on_map.rejected.inc_by((report.rejected - report.off_map) as u64);
        Ok(report)
    }

    /// As [`Self::put_traffic_feed`], for rows that are in memory.
    pub async fn put_traffic(&self, PutTraffic { layer, replaces, from, ttl, rows }: PutTraffic) -> Result<BulkReport> {
        let mut feed = TrafficFeed::new(&self.map);
        (1..).zip(rows).for_each(|(number, row)| feed.add(number, Ok(row)));
        self.put_traffic_feed(FeedTarget { layer, replaces, from, ttl }, feed).await
    }

    /// Drops one layer, or all.
    pub async fn clear_traffic(&self, layer: Option<Name>) -> Result<()> {
        let Some(layer) = layer else { return Ok(self.bus.call(Address::Live, ClearTraffic).await?) };
        self.put_traffic(PutTraffic { layer, replaces: true, from: None, ttl: Span::ZERO, rows: Vec::new() })
            .await
            .map(drop)
    }

    /// Up to `limit` of the rows that change a time now or later, closures first, and whether those are all.
    pub async fn traffic_rows(
        &self,
        within: Option<Bounds>,
        limit: usize,
    ) -> Result<(Vec<(DirectedSegment, RowInterval)>, bool)> {
        validate::count("limit", limit, MAX_LISTED_ROADS)?;
        let (mut closed, mut open, mut count) = (Vec::new(), Vec::new(), 0);
        for shard in self.map.shards() {
            for (segment, row) in self.bus.call(Address::Shard(shard), ReadRows { within, limit: limit + 1 }).await? {
                let list = if row.time.is_finite() { &mut open } else { &mut closed };
                list.extend((list.len() < limit).then_some((segment, row)));
                count += 1;
            }
        }
        Ok((closed.into_iter().chain(open).take(limit).collect(), count <= limit))
    }
}
