//! What each segment of one shard typically takes at each moment: by its profile, else as learned, else as on the map.
//!
//! Curves are repaired as they are read: a car arrives no later than one that enters the road after it. Each cost is
//! rounded once, so that this holds to the millisecond.

use std::ops::Range;

use nearway_map::learning::{Factor, RoadFactors};
use nearway_map::{Departure, DirectedSegment, Fraction, Map, Millis, WEEK};

use super::driven;
use super::learned::Learned;
use super::moment::{Knots, ProfileTime, Window};
use super::profiles::{ProfileCurve, ProfileCurves};

/// One directed segment's travel time as a function of the time at which it is entered. It is linear between its knots.
#[derive(Clone, Copy)]
enum Curve<'a> {
    Uploaded(&'a ProfileCurve),
    Learned(&'a Learned, RoadFactors, Millis),
}

/// The typical time of every directed segment of a shard: a curve, or a fixed time.
#[derive(Clone, Copy)]
pub struct Curves<'a> {
    map: &'a Map,
    own: &'a Range<u32>,
    uploaded: Option<&'a ProfileCurves>,
    learned: Option<&'a Learned>,
}

impl Curve<'_> {
    #[inline]
    fn at_knot(self, knot: u32) -> Millis {
        match self {
            Self::Uploaded(curve) => curve.at_knot(knot),
            Self::Learned(learned, road, base) => learned.hours.time(road, knot as usize, base),
        }
    }

    /// In [`WEEK`]ths of a millisecond.
    #[inline]
    fn at(self, moment: ProfileTime) -> u64 {
        moment.between(moment.values.map(|knot| self.at_knot(knot)))
    }

    #[inline]
    fn arrival(self, share: Fraction, moment: ProfileTime) -> u64 {
        moment.after(if share == Fraction::ONE { self.at(moment) } else { share.of(self.at(moment)) })
    }

    fn bounds(self) -> [Millis; 2] {
        match self {
            Self::Uploaded(curve) => curve.bounds(),
            Self::Learned(learned, ..) => {
                let times = learned.extreme_hours.iter().map(|hours| hours.map(|hour| self.at_knot(hour as u32)));
                times.fold([Millis::NEVER, Millis::ZERO], |all, own| [all[0].min(own[0]), all[1].max(own[1])])
            }
        }
    }
}

impl<'a> Curves<'a> {
    pub(super) fn new(
        map: &'a Map,
        own: &'a Range<u32>,
        uploaded: Option<&'a ProfileCurves>,
        learned: &'a Learned,
    ) -> Self {
        Self { map, own, uploaded, learned: Some(learned).filter(|learned| !learned.is_empty()) }
    }

    #[inline]
    fn knots(self) -> Knots {
        self.uploaded.map_or(Knots::LEARNED, |uploaded| uploaded.knots)
    }

    /// The number of knots, if there are curves and all have the same.
    pub fn common_knots(self) -> Option<u32> {
        (self.uploaded.is_some() != self.learned.is_some()).then(|| self.knots().count)
    }

    /// For curves with common knots.
    pub fn at_knot(self, of: DirectedSegment, knot: u32) -> Millis {
        self.of(of).map_or_else(|fixed| fixed, |curve| curve.at_knot(knot))
    }

    /// The milliseconds after which all curves repeat.
    pub fn period(self) -> u32 {
        if self.learned.is_some() { WEEK } else { self.knots().period }
    }

    #[inline]
    pub fn moment(self, departure: &Departure, time: u64) -> ProfileTime {
        ProfileTime::new(self.knots(), departure, time)
    }

    pub fn window(self, departure: &Departure, horizon: Millis) -> Window {
        let pieces = |knots: Knots| knots.pieces(departure, horizon);
        Window {
            uploaded: self.uploaded.and_then(|it| pieces(it.knots)),
            learned: self.learned.and_then(|_| pieces(Knots::LEARNED)),
        }
    }

    /// Whether the knots lie far enough apart for a window of this length to have bounds of its own.
    pub fn has_window_of(self, span: Millis) -> bool {
        self.knots().has_pieces_for(span)
    }

    #[inline]
    fn of(self, of: DirectedSegment) -> Result<Curve<'a>, Millis> {
        if let Some(curve) = self.uploaded.and_then(|uploaded| uploaded.of(of)) {
            return Ok(Curve::Uploaded(curve));
        }
        let base = self.map.base_time(of);
        self.learned.map(|learned| Curve::Learned(learned, learned.of(self.map.side_of_segment(of)), base)).ok_or(base)
    }

    /// A moment that was made for the uploaded curves, for the knots of this one.
    #[inline]
    fn for_curve(self, curve: Curve<'_>, departure: &Departure, moment: ProfileTime) -> (Knots, ProfileTime) {
        match (curve, self.uploaded) {
            (Curve::Learned(..), Some(_)) => (Knots::LEARNED, ProfileTime::new(Knots::LEARNED, departure, moment.time)),
            _ => (self.knots(), moment),
        }
    }

    /// When a car is through a share of a segment that it enters at that moment.
    #[inline]
    pub fn arrival(self, of: DirectedSegment, share: Fraction, departure: &Departure, moment: ProfileTime) -> Millis {
        let curve = match self.of(of) {
            Ok(curve) => curve,
            Err(fixed) => return Millis(moment.time as u32) + fixed.share(share),
        };
        let (knots, mut moment) = self.for_curve(curve, departure, moment);
        let mut arrival = curve.arrival(share, moment);
        // On a straight piece, the earliest arrival is that from one of its ends.
        while arrival > moment.time && !moment.spans(arrival) {
            let last = moment.last();
            moment = ProfileTime::new(knots, departure, last.time + 1);
            arrival = arrival.min(curve.arrival(share, last)).min(curve.arrival(share, moment));
        }
        Millis(arrival.min(Millis::NEVER.0.into()) as u32)
    }

    /// What a segment takes from the first moment of a departure. A learned time includes the last minutes.
    pub fn time_now(self, of: DirectedSegment, departure: &Departure, moment: ProfileTime) -> Millis {
        let typical = self.arrival(of, Fraction::ONE, departure, moment);
        match self.of(of) {
            Ok(Curve::Learned(_, road, _)) => road.recent.scale(Factor::default(), typical),
            _ => typical,
        }
    }

    /// The least and the greatest time that a segment takes a car that enters and leaves it within the window.
    #[inline]
    pub fn bounds(self, of: DirectedSegment, window: &Window) -> [Millis; 2] {
        let curve = match self.of(of) {
            Ok(curve) => curve,
            Err(fixed) => return [fixed; 2],
        };
        let pieces = if let Curve::Uploaded(_) = curve { &window.uploaded } else { &window.learned };
        let Some(pieces) = pieces else { return curve.bounds() };
        let times = pieces.iter().map(|&moment| curve.at(moment));
        let [least, most] = times.fold([u64::MAX, 0], |[least, most], time| [least.min(time), most.max(time)]);
        [least / u64::from(WEEK), most.div_ceil(WEEK.into())].map(|time| Millis(time as u32))
    }

    /// At least all segments whose times are not the map's.
    pub fn varying(self) -> impl Iterator<Item = DirectedSegment> {
        driven(self.map, if self.uploaded.is_some() || self.learned.is_some() { self.own.clone() } else { 0..0 })
    }

    /// The sum of the least times, as a share of that of the typical ones.
    pub fn tightness(self) -> f64 {
        let (mut least, mut typical) = (1, 1);
        for of in driven(self.map, self.own.clone()) {
            let (low, mean) = match self.of(of) {
                Err(fixed) => [fixed.0.into(); 2].into(),
                Ok(curve) => {
                    let count = if let Curve::Uploaded(_) = curve { self.knots() } else { Knots::LEARNED }.count;
                    let samples = (0..4).map(|n| (of.segment() + n * count / 4) % count);
                    let sum: u64 = samples.map(|knot| u64::from(curve.at_knot(knot).0)).sum();
                    (u64::from(curve.bounds()[0].0), sum / 4)
                }
            };
            (least, typical) = (least + low, typical + mean);
        }
        least as f64 / typical as f64
    }
}
