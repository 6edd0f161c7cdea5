//! Holds each hop back until its vehicle has driven on. One that ends in a long stop has a part of it, and the wandering
//! fixes of a parked car make hops that were never driven.

use super::hop::Hop;
use crate::geo::Point;
use crate::units::{Span, Timestamp};

/// A stop this long is no part of a drive. Idle cabs would otherwise add a tenth to all times.
const LONG_STOP: Span = Span::from_seconds(120);
/// A vehicle that stays within so many metres has stopped.
const RADIUS: f64 = 80.0;
/// No drive has more hops that end within the radius.
const MAX_HELD: usize = 8;

#[derive(Debug, Default)]
pub struct Parking {
    /// Each with the place at which it ends.
    held: Vec<(Point, Hop)>,
    parked_at: Option<Point>,
}

impl Parking {
    /// Takes the vehicle's next place, and the hop that ends there, if one does.
    pub fn follow(&mut self, (time, point): (Timestamp, Point), hop: Option<Hop>, each: impl FnMut(Hop)) {
        let has_left = |place: &Point| place.metres_to(point) >= RADIUS;
        if self.parked_at.is_some() {
            self.parked_at.take_if(|place| has_left(place));
            return;
        }
        let left_behind = self.held.iter().take_while(|(end, _)| has_left(end)).count();
        self.held.drain(..left_behind).map(|(_, hop)| hop).for_each(each);
        self.held.extend(hop.map(|hop| (point, hop)));
        if let Some(&(end, ref oldest)) = self.held.first() {
            self.notice_stop((oldest.end, end), if self.held.len() > MAX_HELD { Timestamp::NEVER } else { time });
        }
    }

    /// The vehicle has been at a place from one time until another. Returns whether that makes a long stop.
    pub fn notice_stop(&mut self, (since, place): (Timestamp, Point), until: Timestamp) -> bool {
        let is_long = until >= since.plus(LONG_STOP);
        if is_long {
            self.held.clear();
            self.parked_at.get_or_insert(place);
        }
        is_long
    }

    pub fn release(&mut self, each: impl FnMut(Hop)) {
        self.held.drain(..).map(|(_, hop)| hop).for_each(each);
    }
}
