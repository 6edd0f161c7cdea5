//! What a node does to the traffic that passes it: barriers, signals, signs and places to turn.

use nearway_map::{Millis, TravelMode};

use super::access::{self, Access, AccessTag};
use super::{Tags, pushing};
use crate::osm::rules::Rules;

/// The effect of a node on passing cars. The default has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeControl {
    pub access: Access,
    /// By the side of the way on which the car arrives.
    pub waits: [Millis; 2],
    /// The time of a U-turn, at a place that is built for it.
    pub u_turn: Option<Millis>,
}

impl NodeControl {
    /// The control, and how many tags could not be read.
    pub fn of(mut tags: Tags<'_>, rules: &Rules) -> (Self, usize) {
        // On a crossing, `bicycle=no` and `foot=no` say who may cross, and not who may go along the road.
        let is_crossing = rules.mode != TravelMode::Driving
            && matches!(tags.get("highway"), Some("crossing" | "traffic_signals"))
            && tags.get("barrier").is_none_or(|kind| kind == "kerb");
        let (tag, mut best) = if is_crossing { (None, Access::Open) } else { AccessTag::find(&mut tags, &[""], rules) };
        if !access::fits(&tags, &[], rules) {
            best = Access::Closed;
        } else if tags.has_any(&rules.private) {
            best = Access::Private;
        }
        let (access, at_barrier) = match (tag, barrier_wait(&tags, rules)) {
            // `access=yes` gets no bike over a stile, and `vehicle=no` stops none that is pushed.
            (Some(tag), _) if rules.pushing.is_none() || tag.is_specific() => (tag.access, Millis::ZERO),
            (_, None) => (Access::Closed, Millis::ZERO),
            (Some(tag), Some(wait)) => (tag.access.min(pushing::node_access(&mut tags)), wait),
            (None, Some(wait)) => (Access::Open, wait),
        };
        let waits = signal_waits(&tags, rules).unwrap_or_default().map(|wait| wait + at_barrier);
        let u_turn = tags.get("highway").and_then(|kind| rules.turns.places.get(kind)).map(|time| time.millis());
        (Self { access: access.max(best), waits, u_turn }, tags.unreadable.len())
    }
}

/// `None` if a barrier blocks the way.
fn barrier_wait(tags: &Tags<'_>, rules: &Rules) -> Option<Millis> {
    match tags.get("barrier") {
        None | Some("") => Some(Millis::ZERO),
        Some(kind) if rules.lowered_barriers.get(kind).is_some_and(|signs| tags.has_any(signs)) => Some(Millis::ZERO),
        Some(kind) => rules.barriers.get(kind).map(|wait| wait.millis()),
    }
}

fn signal_waits(tags: &Tags<'_>, rules: &Rules) -> Option<[Millis; 2]> {
    let kind = tags.get("highway")?;
    let wait = rules.waits.get(kind)?.millis();
    Some(match tags.find(kind, "direction").or_else(|| tags.find("direction", "")) {
        Some((_, "forward")) => [wait, Millis::ZERO],
        Some((_, "backward")) => [Millis::ZERO, wait],
        _ => [wait; 2],
    })
}
