//! Cuts a vehicle's matched way into hops, and leaves out its long stops and silences.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::parking::Parking;
use crate::geo::Point;
use crate::map::Map;
use crate::map::lengths::Stretch;
use crate::matching::{Fix, Matcher, Move, Step, Trellis};
use crate::units::{Span, Timestamp};

/// After a longer silence nothing is known of a vehicle's way.
pub const MAX_SILENCE: Span = Span::from_seconds(120);
/// A vehicle that has not come this far in a straight line may be standing, with fixes that wander. Its hop goes on.
const MIN_METRES: f64 = 40.0;
/// A step that fits its fixes worse is often a detour that was never driven, and would make its roads look fast.
const MAX_STEP_COST: f32 = 13.0;
/// A fix is decided when this many later ones have come, which takes up to twice as many.
const LAG: usize = 4;

/// A drive between two fixes of one vehicle.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Hop {
    /// A hash of the vehicle's id.
    pub vehicle: u32,
    pub end: Timestamp,
    pub seconds: f32,
    /// The map's time for its turns.
    pub turn_seconds: f32,
    /// The pairs of successive fixes that it consists of.
    pub fix_pairs: u32,
    pub stretches: SmallVec<[Stretch; 4]>,
}

impl Hop {
    /// Whether a hop from another process is a drive on this map.
    pub fn fits(&self, map: &Map) -> bool {
        let is_on_map = |it: &Stretch| {
            let length = map.side_lengths().get(it.side.index()).filter(|length| length.seconds.is_finite());
            length.is_some_and(|length| it.from >= 0.0 && it.to <= length.metres)
        };
        [self.seconds, self.turn_seconds].iter().all(|time| (0.0..1e6).contains(time))
            && self.stretches.iter().all(is_on_map)
    }
}

/// The hop that is under way, with the time and the place at which it began.
#[derive(Debug, Default)]
struct OpenHop {
    hop: Hop,
    start: Option<(Timestamp, Point)>,
    parking: Parking,
}

impl OpenHop {
    fn restart(&mut self, time: Timestamp, point: Point) -> Hop {
        self.start = Some((time, point));
        let next = Hop { vehicle: self.hop.vehicle, end: time, ..Hop::default() };
        std::mem::replace(&mut self.hop, next)
    }

    fn add(&mut self, map: &Map, step: Step<'_>, time: Timestamp) -> Option<Hop> {
        let before = self.hop.end;
        let follows = step.kind != Move::Begins
            && step.cost <= MAX_STEP_COST
            && time > before
            && time <= before.plus(MAX_SILENCE);
        let Some((since, start)) = self.start.filter(|_| follows) else {
            self.restart(time, step.point);
            return None;
        };
        let hop = &mut self.hop;
        (hop.end, hop.seconds, hop.fix_pairs) =
            (time, (time.0 - since.0) as f32 / 1000.0, hop.fix_pairs.saturating_add(1));
        hop.turn_seconds += step.turn_seconds(map);
        step.stretches(map).for_each(|stretch| stretch.append_to(&mut hop.stretches));
        if start.metres_to(step.point) >= MIN_METRES {
            return Some(self.restart(time, step.point));
        }
        if self.parking.notice_stop((since, start), time) {
            self.restart(time, step.point);
        }
        None
    }

    fn follow(&mut self, map: &Map, step: Step<'_>, each: impl FnMut(Hop)) {
        if let Some(time) = step.time.filter(|_| step.kind != Move::Wild) {
            let hop = self.add(map, step, time);
            self.parking.follow((time, step.point), hop, each);
        }
    }
}

/// One vehicle's fixes, matched as they come.
#[derive(Debug)]
pub struct Trace {
    pub trellis: Trellis,
    /// `None` if the vehicle is only tracked.
    open: Option<Box<OpenHop>>,
}

impl Trace {
    /// Only a trace with the name of its vehicle gives hops.
    pub fn new(vehicle: Option<&[u8]>) -> Self {
        let hash = |name| xxhash_rust::xxh3::xxh3_64(name) as u32;
        let open =
            vehicle.map(|name| OpenHop { hop: Hop { vehicle: hash(name), ..Hop::default() }, ..OpenHop::default() });
        Self { trellis: Trellis::new(open.is_some()), open: open.map(Box::new) }
    }

    /// As [`Matcher::push`]. It gives the hops that have become certain.
    pub fn push(&mut self, map: &Map, matcher: &mut Matcher, fix: Fix, each: impl FnMut(Hop)) -> bool {
        let is_near_road = matcher.push(map, &mut self.trellis, fix);
        if self.trellis.undecided() >= 2 * LAG {
            self.decide(map, LAG, each);
        }
        is_near_road
    }

    /// Gives the hops up to the fix before the last `lag`.
    pub fn decide(&mut self, map: &Map, lag: usize, mut each: impl FnMut(Hop)) {
        if let Some(open) = &mut self.open {
            self.trellis.decide(lag, |step| open.follow(map, step, &mut each));
        }
    }

    /// Gives all hops so far, since no fix is expected that could change them.
    pub fn flush(&mut self, map: &Map, mut each: impl FnMut(Hop)) {
        self.decide(map, 0, &mut each);
        self.open.iter_mut().for_each(|open| open.parking.release(&mut each));
    }
}
