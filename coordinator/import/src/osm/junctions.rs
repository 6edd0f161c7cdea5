//! Finds the turns that a car can take at the end of each road side, and their costs.
//!
//! Barriers and turn restrictions are applied here. Whether a car may use a private road is left to `private_zones`.

use anyhow::ensure;
use nearway_map::dijkstra::JaggedArray;
use nearway_map::{Millis, RoadSide, Side};

use super::automaton::{RestrictionAutomaton, State};
use super::roads::RoadGraph;
use super::rules::{Rules, Seconds};
use super::tags::access::Access;

/// How far along a road its direction is taken. Its first segment alone is often a kink in the drawing.
const BEARING_METRES: f64 = 10.0;
/// A junction's turns grow with the square of its roads, so a faulty file could otherwise fill the memory.
const MAX_ROADS_AT_A_JUNCTION: usize = 100;

/// The side of the road that traffic keeps to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum DriveOn {
    #[default]
    Right,
    Left,
}

/// A turn, as a step between two states of the restriction automaton.
#[derive(Clone, Copy, Debug)]
pub struct Transition {
    pub from: State,
    pub to: State,
    pub cost: Millis,
    /// Whether it passes a private node, such as a gate.
    pub gated: bool,
}

/// All transitions, ordered by the state that they start from.
pub fn transitions(
    graph: &RoadGraph,
    automaton: &RestrictionAutomaton,
    rules: &Rules,
    drive_on: DriveOn,
) -> anyhow::Result<Vec<Transition>> {
    // For each node, the sides that start there, driven or not.
    let departures = JaggedArray::new(graph.nodes.len(), graph.sides().map(|side| (graph.start(side), side)));
    for (index, node) in graph.nodes.iter().enumerate() {
        let roads = departures.row(index as u32).len();
        ensure!(
            roads <= MAX_ROADS_AT_A_JUNCTION,
            "{roads} roads meet at node {}, and at most {MAX_ROADS_AT_A_JUNCTION} may; correct the ways that use it",
            node.id
        );
    }
    let (times, dismount) = (&rules.turns, rules.pushing.as_ref().map_or(Millis::ZERO, |it| it.dismount.millis()));
    let bearings: Vec<Option<f64>> = graph.sides().map(|side| bearing(graph, side)).collect();
    let turning_time = |arrival: RoadSide, departure: RoadSide| {
        let (behind, ahead) = (bearings[arrival.opposite().index()]?, bearings[departure.index()]?);
        let clockwise = (ahead - behind).rem_euclid(360.0) - 180.0;
        let curve = if (clockwise >= 0.0) == (drive_on == DriveOn::Right) {
            &times.kerb_side
        } else if graph.attributes(arrival).roundabout || graph.attributes(departure).roundabout {
            &times.far_side_roundabout
        } else {
            &times.far_side
        };
        Some(interpolate(&times.angles, curve, clockwise.abs()))
    };
    let mut all = Vec::new();
    for from in automaton.states().filter(|&state| graph.is_driven(automaton.side(state))) {
        let arrival = automaton.side(from);
        let (control, departures) = (graph.controls[graph.end(arrival) as usize], departures.row(graph.end(arrival)));
        let may_take =
            |side: RoadSide| graph.is_driven(side) && (graph.is_pushed(side) || automaton.permits(from, side));
        let mut add = |next, cost: Millis, gated| {
            let cost = if graph.is_pushed(next) && !graph.is_pushed(arrival) { cost + dismount } else { cost };
            all.push(Transition { from, to: automaton.after(from, next), cost, gated });
        };
        let (back, mut has_exit) = (arrival.opposite(), false);
        for &next in departures.iter().filter(|&&it| control.access != Access::Closed && it != back && may_take(it)) {
            let turning = if departures.len() > 2 { turning_time(arrival, next) } else { None };
            let cost = control.waits[arrival.side() as usize] + turning.unwrap_or(Millis::ZERO);
            add(next, cost, control.access == Access::Private);
            // For a car on a public road, a private road or gate does not count as an exit.
            has_exit |= control.access.max(graph.access(next)) <= graph.access(arrival);
        }
        let at_turning_place = control.u_turn.map(|time| time + control.waits[arrival.side() as usize]);
        if let Some(cost) = at_turning_place.or((times.u_turn_anywhere || !has_exit).then(|| times.u_turn.millis()))
            && may_take(back)
        {
            add(back, cost, false);
        }
    }
    Ok(all)
}

/// The time for a turn by `angle`, where `curve` has a time for each of `angles`.
fn interpolate(angles: &[f64], curve: &[Seconds], angle: f64) -> Millis {
    let above = angles.partition_point(|&listed| listed < angle).clamp(1, angles.len() - 1);
    let share = (angle - angles[above - 1]) / (angles[above] - angles[above - 1]);
    Seconds(curve[above - 1].0 * (1.0 - share) + curve[above].0 * share).millis()
}

/// The direction in which a side sets out. `None` if it has no length.
fn bearing(graph: &RoadGraph, side: RoadSide) -> Option<f64> {
    let nodes = &graph.roads[side.road().index()].nodes;
    let point = |step: usize| {
        let at = if side.side() == Side::Forward { step } else { nodes.len() - 1 - step };
        graph.nodes[nodes[at] as usize].point
    };
    // Half-way at most, as a small loop would otherwise have no direction.
    let mut metres_left = BEARING_METRES.min(graph.attributes(side).metres / 2.0);
    let mut ahead = point(0);
    for next in (1..nodes.len()).map(point) {
        let metres = ahead.metres_to(next);
        if metres > metres_left {
            ahead = ahead.towards(next, metres_left / metres);
            break;
        }
        (ahead, metres_left) = (next, metres_left - metres);
    }
    (ahead != point(0)).then(|| point(0).bearing_to(ahead))
}
