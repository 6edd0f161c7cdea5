//! Follows each vehicle along the roads, to place its fixes and to find the hops that teach travel times.
//!
//! Tracks are not stored. One begins at a vehicle's second fix, from the first, and so also after a restart.

use std::sync::Arc;

use nearway_engine::slab::{Slab, Slot};
use nearway_map::learning::{Hop, MAX_SILENCE, Trace};
use nearway_map::matching::{Fix, Matcher};
use nearway_map::{CollectionId, Location, Map, Name, Point, Position, Snap, Span, Timestamp};
use nearway_protocol::{Catalog, ObjectEdit, ReportHops, SnappedLocation};
use rustc_hash::FxHashMap;

use super::object::Timed;

/// How long a fix may wait for later ones to confirm its road, before it teaches.
const MAX_UNDECIDED: Span = Span::from_seconds(15);
/// All tracks are looked at once in so many ticks.
const TICKS_PER_SWEEP: usize = 40;
const REPORT_INTERVAL: Span = Span::from_seconds(1);
const HOPS_PER_REPORT: usize = 1024;
/// While the owner of learned times does not keep up, further hops are dropped.
const MAX_WAITING_HOPS: usize = 1 << 15;
/// More would push each other out of the cache.
const MAX_PREFETCHED: usize = 256;

type Place = Timed<SnappedLocation>;

#[derive(Debug)]
struct Track {
    trace: Trace,
    /// The time of its last fix, by the vehicle's clock.
    last_fix: Timestamp,
    /// The time between its last two fixes.
    interval: Span,
    /// By our clock: when that fix arrived, and when the first undecided one did.
    arrived: Timestamp,
    undecided_since: Timestamp,
}

/// The tracks of one collection.
#[derive(Debug, Default)]
struct Tracks {
    places_fixes: bool,
    teaches: bool,
    by_id: Slab<(Name, Track)>,
    /// Where the sweep goes on.
    cursor: usize,
}

/// The hops that wait to be reported.
#[derive(Debug, Default)]
struct Outbox(Vec<(Timestamp, Hop)>);

#[derive(Debug)]
pub struct Tracking {
    map: Arc<Map>,
    matcher: Matcher,
    /// Only the collections that track or learn.
    collections: FxHashMap<CollectionId, Tracks>,
    outbox: Outbox,
    last_report: Timestamp,
}

impl Outbox {
    fn taker(&mut self, arrived: Timestamp) -> impl FnMut(Hop) {
        move |hop| self.0.extend((self.0.len() < MAX_WAITING_HOPS).then_some((arrived, hop)))
    }
}

fn fix_of(place: &Place, accuracy: Option<f32>) -> Option<Fix> {
    let Location::Coordinates { lat, lon, heading } = place.value.location else { return None };
    Some(Fix { heading: heading.map(|degrees| degrees as f32), accuracy, ..Fix::at(Point::new(lat, lon)?, place.time) })
}

impl Track {
    /// The longer the vehicle has been silent, the less waits for its next fix.
    fn decide(&mut self, map: &Map, now: Timestamp, outbox: &mut Outbox) {
        let each = outbox.taker(self.undecided_since);
        match Span(now.0.saturating_sub(self.arrived.0)) {
            silence if silence < MAX_UNDECIDED => self.trace.decide(map, 1, each),
            silence if silence.0 < 2 * self.interval.0 => self.trace.decide(map, 0, each),
            _ => self.trace.flush(map, each),
        }
        self.undecided_since = self.arrived;
    }

    /// Whether a road is near the fix.
    fn push(&mut self, map: &Map, matcher: &mut Matcher, (fix, now): (Fix, Timestamp), outbox: &mut Outbox) -> bool {
        let undecided = self.trace.trellis.undecided();
        let is_near_road = self.trace.push(map, matcher, fix, outbox.taker(self.undecided_since));
        if undecided == 0 {
            self.undecided_since = now;
        }
        let time = fix.time.unwrap_or(now);
        self.interval = Span(time.0.saturating_sub(self.last_fix.0).clamp(0, MAX_SILENCE.0));
        (self.last_fix, self.arrived) = (time, now);
        is_near_road
    }
}

impl Tracks {
    fn end(&mut self, map: &Map, id: &str, outbox: &mut Outbox) {
        self.by_id.remove(id).into_iter().for_each(|(_, (_, mut track))| track.decide(map, Timestamp::NEVER, outbox));
    }

    /// Decides the fixes that have waited long enough, and ends the tracks of silent vehicles.
    fn sweep(&mut self, map: &Map, now: Timestamp, outbox: &mut Outbox) {
        let slots = self.by_id.items().len();
        for _ in 0..slots.div_ceil(TICKS_PER_SWEEP) {
            self.cursor = (self.cursor + 1) % slots;
            let Some((id, track)) = self.by_id.at_mut(self.cursor as Slot) else { continue };
            if now > track.arrived.plus(MAX_SILENCE) {
                let id = id.clone();
                self.end(map, &id, outbox);
            } else if now >= track.undecided_since.plus(MAX_UNDECIDED) {
                track.decide(map, now, outbox);
            }
        }
        if self.by_id.is_empty() {
            self.by_id = Slab::default();
        }
    }
}

impl Tracking {
    pub fn new(map: Arc<Map>) -> Self {
        // The table is made here, so that no round waits for it.
        map.side_lengths();
        let (collections, outbox, last_report) = Default::default();
        Self { map, matcher: Matcher::for_tracking(), collections, outbox, last_report }
    }

    pub fn follow_catalog(&mut self, catalog: &Catalog) {
        let mut before = std::mem::take(&mut self.collections);
        for collection in catalog.collections.iter().filter(|collection| collection.track || collection.learn) {
            let tracks = before.remove(&collection.id).filter(|tracks| tracks.teaches == collection.learn);
            let tracks =
                Tracks { places_fixes: collection.track, teaches: collection.learn, ..tracks.unwrap_or_default() };
            self.collections.insert(collection.id, tracks);
        }
    }

    /// Lets the cache misses of a batch's tracks overlap.
    pub fn prefetch(&self, collection: CollectionId, rows: &[ObjectEdit]) {
        let Some(Tracks { by_id, .. }) = self.collections.get(&collection) else { return };
        let tracks = rows.iter().take(MAX_PREFETCHED).filter_map(|row| by_id.get(&row.id));
        tracks.for_each(|(_, track)| track.trace.trellis.prefetch());
    }

    /// Takes an object's new place, which has been snapped alone, and moves it to where the object's track says.
    pub fn follow(
        &mut self,
        (collection, id): (CollectionId, &Name),
        before: Option<&Place>,
        (place, accuracy): (&mut Place, Option<f32>),
        now: Timestamp,
    ) {
        let Self { map, matcher, collections, outbox, .. } = self;
        let Some(tracks) = collections.get_mut(&collection) else { return };
        let before = before.filter(|before| place.time <= before.time.plus(MAX_SILENCE));
        let Some(((before, earlier), fix)) =
            before.and_then(|it| Some((it, fix_of(it, None)?))).zip(fix_of(place, accuracy))
        else {
            return tracks.end(map, id, outbox);
        };
        if (before.time, before.value.location) == (place.time, place.value.location) {
            *place = before.clone();
            return;
        }
        let slot = match tracks.by_id.slot_of(id) {
            Some(slot) => slot,
            None if !fix.may_follow(earlier) => return,
            None => {
                let name = tracks.teaches.then(|| [&collection.0.to_le_bytes(), id.as_bytes()].concat());
                let (trace, interval) = (Trace::new(name.as_deref()), Span::ZERO);
                let mut track = Track { trace, last_fix: now, interval, arrived: now, undecided_since: now };
                track.push(map, matcher, (earlier, now), outbox);
                tracks.by_id.put((id.clone(), track)).0
            }
        };
        let Some((_, track)) = tracks.by_id.at_mut(slot) else { return };
        // A track is ahead of its object after a write that could not be stored. The retry must not teach again.
        let is_retry = track.last_fix > before.time && place.time <= track.last_fix;
        if !is_retry && track.push(map, matcher, (fix, now), outbox) && tracks.places_fixes {
            let alone = place.value.position;
            // On the same segment, the lone snap has the more exact fraction, and a heading decides the direction.
            let refined = |snap: Snap| match alone {
                Some(Position::Road(at, side)) if at.waypoint == snap.segment => {
                    Snap { fraction: at.fraction, side: side.or(snap.side), ..snap }
                }
                _ => snap,
            };
            let tracked = track.trace.trellis.current_place(map, place.value.snap_radius);
            let position = tracked.map(|snap| map.position_of(refined(snap))).or(alone);
            (place.value.position, place.value.is_tracked) = (position, position != alone);
        }
    }

    /// Returns the hops to report, if it is time to.
    pub fn tick(&mut self, now: Timestamp) -> Option<ReportHops> {
        self.collections.values_mut().for_each(|tracks| tracks.sweep(&self.map, now, &mut self.outbox));
        let is_due =
            self.outbox.0.len() >= HOPS_PER_REPORT || now.0.abs_diff(self.last_report.0) >= REPORT_INTERVAL.0 as u64;
        (is_due && !self.outbox.0.is_empty()).then(|| {
            self.last_report = now;
            ReportHops { hops: std::mem::take(&mut self.outbox.0) }
        })
    }
}
