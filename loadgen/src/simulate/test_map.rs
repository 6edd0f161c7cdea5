//! A random map in two variants, the few spots on it where everything happens, and the reference's times between them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use nearway_map::learning::{Evidence, PERIODS, RoadEvidence, Sum};
use nearway_map::{
    Departure, Direction, LiveTimes, Location, Map, Millis, NodePair, Position, Profile, ProfileSchema, RoadSide,
    Route, ShardId, Timestamp, TrafficValue,
};
use nearway_protocol::Rank;
use nearway_testkit::random;
use nearway_testkit::reference::{Reference, Typical};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::plan::Plan;

const SPOTS: usize = 24;
/// The states of the traffic. The first has none.
pub const JAMS: usize = 3;
/// The sets of profiles. The first is empty.
pub const PROFILE_SETS: usize = 3;
const MIN_ROADS: usize = 20;

#[derive(Clone, Copy, Debug)]
pub struct Spot {
    number: usize,
    pub location: Location,
    /// On each variant of the map.
    pub positions: [Position; 2],
    /// On the first variant.
    pub shard: ShardId,
}

/// To each spot.
type Times = Vec<Option<Millis>>;

pub struct TestMap {
    /// The same roads and times, mostly in other shards. A swap changes every number in a message, but no answer.
    pub variants: [Arc<Map>; 2],
    spots: Vec<Spot>,
    jams: [Vec<(NodePair, TrafficValue)>; JAMS],
    /// By the jam, the spot where a trip begins, and then that where it ends.
    times: [Vec<Times>; JAMS],
    /// By the variant.
    live: [[LiveTimes; JAMS]; 2],
    profile_sets: [Typical; PROFILE_SETS],
    /// If the plan has learning. The second jam and the second set of profiles are then the times that follow from it.
    pub evidence: Option<Evidence>,
    /// Of every query for a departure time.
    pub departure: Departure,
    /// By the profile set, the delay and the spot where a trip begins. Filled as they are needed.
    forecasts: RefCell<BTreeMap<(usize, Millis, usize), Times>>,
}

/// The same at all hours, so that no answer depends on the clock.
fn evidence(map: &Map, rng: &mut impl Rng) -> Evidence {
    let sides = (0..2 * map.roads().len()).map(RoadSide::at);
    // Stored evidence would be for both of two roads that join the same nodes.
    let sides = sides.filter(|&side| map.drives_side(side) && map.sides_along(&map.nodes_of(side)) == [side]);
    let road = |side| {
        let sum = Sum(rng.random_range(0.02..0.5), 1.0).times(rng.random_range(1.0..20.0));
        (side, RoadEvidence { periods: [sum; PERIODS], ..RoadEvidence::default() })
    };
    Evidence { roads: sides.map(road).collect(), hops: 1, ..Evidence::default() }
}

fn live_times(
    map: &Map,
    jams: &[Vec<(NodePair, TrafficValue)>; JAMS],
    evidence: Option<&Evidence>,
) -> [LiveTimes; JAMS] {
    let mut live = jams.each_ref().map(|rows| {
        let sides = |&(road, value): &(NodePair, TrafficValue)| {
            map.driven_between(road).into_iter().flatten().map(move |of| (of, value))
        };
        rows.iter()
            .flat_map(sides)
            .map(|(of, value)| (of, map.time_at(of, value).unwrap_or(map.base_time(of))))
            .collect()
    });
    if let Some(evidence) = evidence {
        live[1] = Typical { learned: evidence.fit(map, Timestamp(0)), ..Typical::default() }.now(map, 0, false);
    }
    live
}

/// The nodes and the times of the road at a position, in the road's own order.
fn road_of(map: &Map, position: Position) -> Vec<(i64, [Millis; 2])> {
    let Position::Road(at, _) = position else { return Vec::new() };
    let segments = map.road(map.waypoint(at.waypoint).road).segments();
    (segments.start..=segments.end).map(|waypoint| (map.waypoint(waypoint).id, map.waypoint(waypoint).times)).collect()
}

fn times_between(map: &Map, live: &[LiveTimes; JAMS], spots: &[Position]) -> [Vec<Times>; JAMS] {
    live.each_ref().map(|live| {
        let reference = Reference::with_traffic(map, live.clone());
        spots.iter().map(|&spot| reference.times(spot, Direction::From, spots)).collect()
    })
}

impl TestMap {
    pub fn draw(plan: &Plan, rng: &mut impl Rng) -> Result<Self> {
        let mut network = random::network(rng);
        while network.roads.len() < MIN_ROADS {
            network = random::network(rng);
        }
        let partition = random::partition(&network, plan.shards, rng);
        let map = Arc::new(Map::build(&network, &partition, "UTC")?);
        let mut spots = Vec::new();
        for number in 0..4 * SPOTS {
            let location = map.location_of(random::position(&map, rng));
            let position = map.locate(&location, 0.0)?;
            spots.push(Spot { number, location, positions: [position; 2], shard: map.shard_of(position) });
        }
        let reference = Reference::new(&map);
        let positions = |spots: &[Spot]| spots.iter().map(|spot| spot.positions[0]).collect::<Vec<_>>();
        let times = |spot: &Spot, direction, all: &[Position]| reference.times(spot.positions[0], direction, all);

        // A car that no query can reach proves nothing, so most spots are taken from one connected part.
        let all = positions(&spots);
        let round_trips = |hub: &Spot| -> Vec<bool> {
            let [there, back] = Direction::BOTH.map(|direction| times(hub, direction, &all));
            there.iter().zip(back).map(|(there, back)| there.and(back).is_some()).collect()
        };
        let connected = spots[..4].iter().map(round_trips).max_by_key(|trips| trips.iter().filter(|&&is| is).count());
        spots[2..].sort_by_key(|spot| connected.as_ref().is_some_and(|connected| !connected[spot.number]));
        spots.truncate(SPOTS);
        spots.iter_mut().enumerate().for_each(|(number, spot)| spot.number = number);

        let jams: [Vec<_>; JAMS] = std::array::from_fn(|jam| {
            let sides: Vec<_> = (0..jam * MIN_ROADS).filter_map(|_| random::segment_side(&map, rng)).collect();
            let value = |time: Millis| if time.is_finite() { TrafficValue::Time(time) } else { TrafficValue::Closed };
            sides.into_iter().map(|of| (map.node_pair(of), value(random::live_time(&map, of, rng)))).collect()
        });
        let mut profile_sets: [Typical; PROFILE_SETS] = std::array::from_fn(|profile_set| {
            let mut typical = if profile_set == 0 { Typical::default() } else { random::profiles(&map, rng) };
            // A row would be for both of two ways that join the same nodes.
            typical.values.retain(|&of, _| map.driven_between(map.node_pair(of)).is_ok_and(|all| all.len() == 1));
            typical
        });
        let departure = random::departure(profile_sets[1].scheme, rng);
        let evidence = plan.has_learning.then(|| evidence(&map, rng));
        if let Some(evidence) = &evidence {
            profile_sets[1] = Typical { learned: evidence.fit(&map, Timestamp(0)), ..Typical::default() };
        }
        let live = live_times(&map, &jams, evidence.as_ref());
        let times = times_between(&map, &live, &positions(&spots));

        let other = Map::build(&network, &random::partition(&network, rng.random_range(1..5), rng), "Etc/UTC")?;
        let other_live = live_times(&other, &jams, evidence.clone().map(|it| it.moved(&map, &other)).as_ref());
        let located = spots.iter().map(|spot| other.locate(&spot.location, 0.0)).collect::<Result<Vec<_>, _>>()?;
        // Of two roads that join the same nodes, another partition may put a spot on the other.
        let is_alike =
            |(spot, &position): (&Spot, &Position)| road_of(&map, spot.positions[0]) == road_of(&other, position);
        let (other, live) =
            if spots.iter().zip(&located).all(is_alike) && times_between(&other, &other_live, &located) == times {
                spots.iter_mut().zip(located).for_each(|(spot, position)| spot.positions[1] = position);
                (other, [live, other_live])
            } else {
                (Map::build(&network, &partition, "Etc/UTC")?, [live.clone(), live])
            };
        let (variants, forecasts) = ([map, Arc::new(other)], RefCell::default());
        Ok(Self { variants, spots, jams, times, live, profile_sets, evidence, departure, forecasts })
    }

    /// A profile set's profiles, as a coordinator would send them.
    pub fn chunks(&self, profile_set: usize) -> (ProfileSchema, [Bytes; 2]) {
        let (Typical { scheme, values, .. }, mut chunks) = (&self.profile_sets[profile_set], [Vec::new(), Vec::new()]);
        for (number, (&of, values)) in values.iter().enumerate() {
            Profile::write_row(&mut chunks[number % 2], self.variants[0].node_pair(of), values);
        }
        (*scheme, chunks.map(Bytes::from))
    }

    fn positions(&self, variant: usize) -> Vec<Position> {
        self.spots.iter().map(|spot| spot.positions[variant]).collect()
    }

    pub fn variant_of(&self, map: &Map) -> usize {
        usize::from(std::ptr::eq(map, &*self.variants[1]))
    }

    /// Of a trip that starts so long after the test map's departure.
    pub fn forecast(&self, profile_set: usize, delay: Millis, [from, to]: [Spot; 2]) -> Option<Millis> {
        let (typical, departure) = (&self.profile_sets[profile_set], self.departure.later(delay));
        let sweep =
            || Reference::new(&self.variants[0]).times_at(typical, &departure, from.positions[0], &self.positions(0));
        self.forecasts.borrow_mut().entry((profile_set, delay, from.number)).or_insert_with(sweep)[to.number]
    }

    /// Tells each spot's detour from a route.
    pub fn detours(
        &self,
        (variant, jam): (usize, usize),
        route: &Route,
        (destination, rank): (Spot, Rank),
    ) -> impl Fn(Spot) -> Option<Millis> {
        let reference = Reference::with_traffic(&self.variants[variant], self.live[variant][jam].clone());
        let detours = reference.detours(route, destination.positions[variant], rank, &self.positions(variant));
        move |spot| detours[spot.number]
    }

    pub fn rows(&self, jam: usize) -> Vec<(NodePair, TrafficValue)> {
        self.jams[jam].clone()
    }

    pub fn spot(&self, rng: &mut impl Rng) -> Spot {
        self.spots[rng.random_range(0..self.spots.len())]
    }

    /// A spot in another shard, if there is one.
    pub fn spot_beyond(&self, shard: ShardId, rng: &mut impl Rng) -> Spot {
        let beyond: Vec<_> = self.spots.iter().filter(|spot| spot.shard != shard).collect();
        beyond.choose(rng).map_or_else(|| self.spot(rng), |&&spot| spot)
    }

    /// `None` if there is no way.
    pub fn time(&self, jam: usize, query: Spot, direction: Direction, object: Spot) -> Option<Millis> {
        match direction {
            Direction::From => self.times[jam][query.number][object.number],
            Direction::To => self.times[jam][object.number][query.number],
        }
    }
}
