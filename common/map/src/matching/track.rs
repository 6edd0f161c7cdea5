//! Where a vehicle is now, by its fixes so far.

use super::{Move, Trellis};
use crate::map::Map;
use crate::map::snap::Snap;
use crate::units::Fraction;
use crate::vehicle::TravelMode;

/// If the other side of the road costs less than this much more, the vehicle's direction is unknown.
const CLEAR_LEAD: f32 = 1.5;

impl Trellis {
    /// The road and the direction that best fit the newest fix and those before. The place is the one nearest to that
    /// fix, so it never lags. `None` if the earlier fixes say nothing, as after a jump, or if no search could use the road,
    /// or it lies beyond `radius`.
    pub fn current_place(&self, map: &Map, radius: f64) -> Option<Snap> {
        let mut states = self.newest()?.states.iter().filter(|state| state.kind != Move::Wild);
        let best = states.next().filter(|state| state.kind != Move::Begins && f64::from(state.gap) <= radius)?;
        let is_unclear = states.any(|other| other.side == best.side.opposite() && other.cost < best.cost + CLEAR_LEAD);
        let ((segment, share), side) = (best.seen_at, best.side.side());
        map.waypoint(segment).is_connected(side).then_some(Snap {
            segment,
            fraction: Fraction::new(share.into()),
            side: (!is_unclear && map.travel_mode() != TravelMode::Walking).then_some(side),
        })
    }
}
