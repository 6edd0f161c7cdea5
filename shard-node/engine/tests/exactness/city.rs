//! Shards on a random map, and the truth about them, with the test in the role of their owners.

use std::collections::BTreeMap;
use std::sync::Arc;

use nearway_engine::LocalCluster;
use nearway_map::learning::LearnedTimes;
use nearway_map::network::{Network, Node};
use nearway_map::{
    CollectionId, Departure, DirectedSegment, Direction, Epoch, LiveTimes, Map, Millis, Name, Partition, Position,
    RoadSide, ShardId, Span, Timestamp, TrafficAt, time_in_week,
};
use nearway_protocol::driver::Nearest;
use nearway_protocol::*;
use nearway_testkit::random;
use nearway_testkit::reference::Typical;
use rand::RngExt;
use rand::rngs::StdRng;

pub const NOW: Timestamp = Timestamp(1_000_000);
/// When the rows in force end, and the scheduled ones begin.
pub const LATER: Timestamp = Timestamp(2_000_000);
pub const CABS: CollectionId = CollectionId(0);

/// A cluster, with a copy of all that it has been told, from which the reference works out the true answers.
pub struct City {
    pub map: Arc<Map>,
    pub cluster: LocalCluster,
    pub objects: BTreeMap<Name, Object>,
    /// The times of now.
    pub live: LiveTimes,
    pub typical: Typical,
    /// Whether profiles count for now.
    pub counts_now: bool,
    rows: BTreeMap<DirectedSegment, Schedule>,
    /// The updates of profiles so far, and those of learned times.
    updates: [u64; 2],

    /// By shard: the messages that it has had from the live owner.
    weight_chunks: Vec<u64>,
    /// The same for the owner of monitors.
    monitor_chunks: Vec<u64>,
}

impl City {
    pub fn new(rng: &mut StdRng) -> Self {
        Self::of(random::map(rng), Kind::Vehicles)
    }

    pub fn of(map: Map, kind: Kind) -> Self {
        let mut cluster = LocalCluster::new(map);
        cluster.now = NOW;
        cluster.load(kind, Span::from_seconds(30), []);
        let (map, (objects, live, typical, counts_now, rows, updates)) = (Arc::clone(&cluster.map), Default::default());
        let [weight_chunks, monitor_chunks] = [(); 2].map(|()| vec![0; map.shard_count()]);
        Self { weight_chunks, monitor_chunks, map, cluster, objects, live, typical, counts_now, rows, updates }
    }

    pub fn nearest(&mut self, query: &Query, origin: Position, max_eta: Millis) -> Nearest {
        self.cluster.drive(async |driver| driver.nearest(query, origin, max_eta).await).unwrap()
    }

    pub fn positions(&self) -> Vec<Position> {
        self.objects.values().map(|object| object.position).collect()
    }

    pub fn fill(&mut self, fleet: usize, rng: &mut StdRng) {
        (0..fleet).for_each(|number| self.put(object(&self.map, number, rng)));
    }

    pub fn set_profiles(&mut self, Typical { scheme, values, .. }: Typical) {
        (self.typical.scheme, self.typical.values, self.updates[0]) = (scheme, values, self.updates[0] + 1);
        for shard in self.map.shards() {
            let update = self.typical.profile_update(&self.map, shard, UpdateSeq(Epoch(0), self.updates[0]));
            self.cluster.ask(shard, ProfileUpdate { counts_now: self.counts_now, ..update }.into()).unwrap();
        }
        self.follow_clock(self.cluster.now);
    }

    /// Sends only what differs, as the owner does.
    pub fn set_learned(&mut self, learned: LearnedTimes) {
        let before = std::mem::replace(&mut self.typical.learned, learned);
        self.updates[1] += 1;
        for shard in self.map.shards() {
            let (learned, sides) = (&self.typical.learned, (0..2 * self.map.roads().len()).map(RoadSide::at));
            let own =
                sides.filter(|&side| self.map.shard_of_side(side) == shard && learned.of(side) != before.of(side));
            let update = LearnedUpdate {
                sequence: UpdateSeq(Epoch(0), self.updates[1]),
                begins_full_set: self.updates[1] == 1,
                has_more: false,
                hours: learned.hours.clone().into(),
                roads: own.map(|side| (side, learned.of(side))).collect(),
            };
            self.cluster.ask(shard, update.into()).unwrap();
        }
        self.follow_clock(self.cluster.now);
    }

    /// Brings the times of now to that moment, until the next change of any times.
    pub fn step_clock(&mut self, now: Timestamp) {
        for shard in &mut self.cluster.shards {
            let prepared = shard.begin_clock_step(now).run();
            shard.finish_time_update(prepared);
        }
        self.follow_clock(now);
    }

    fn follow_clock(&mut self, now: Timestamp) {
        let in_week = time_in_week(self.map.zone(), Timestamp(now.0 / 300_000 * 300_000));
        self.live = self.typical.now(&self.map, in_week, self.counts_now);
        let rows = self.rows.iter().flat_map(|(&of, schedule)| schedule.iter().map(move |row| (of, row)));
        self.live.extend(rows.filter(|(_, row)| row.phase == Phase::InForce).map(|(of, row)| (of, row.time)));
    }

    /// All that counts for a departure.
    pub fn typical_at(&self, departure: &Departure) -> Typical {
        let rows = self.rows.iter().flat_map(|(&of, schedule)| schedule.iter().map(move |row| (of, row)));
        let counts = |row: &RowInterval, TrafficAt { moment, has_jams }| {
            (row.from..row.until).contains(&moment) && (has_jams || row.time == Millis::NEVER)
        };
        let floors = rows.filter(|(_, row)| departure.traffic.is_some_and(|traffic| counts(row, traffic)));
        Typical { floors: floors.map(|(of, row)| (of, row.time)).collect(), ..self.typical.clone() }
    }

    /// Moves or removes one object or many.
    pub fn churn(&mut self, fleet: usize, rng: &mut StdRng) {
        for _ in 0..[1, 1, 3, 20][rng.random_range(0..4)] {
            match rng.random_range(0..fleet) {
                number if rng.random_bool(0.25) => self.remove(&format!("o{number}")),
                number => {
                    let mut new = object(&self.map, number, rng);
                    // Only its props or its zones change.
                    if let Some(old) = self.objects.get(&new.id).filter(|_| rng.random_bool(0.2)) {
                        new = if rng.random() {
                            Object { props: new.props, ..old.clone() }
                        } else {
                            Object { zones: new.zones, ..old.clone() }
                        };
                    }
                    self.put(new);
                }
            }
        }
    }

    pub fn put(&mut self, object: Object) {
        let old = self.objects.insert(object.id.clone(), object.clone());
        self.cluster.put(object, old.map(|old| old.position));
    }

    pub fn remove(&mut self, id: &str) {
        if let Some(old) = self.objects.remove(id) {
            self.cluster.remove(old.id, old.position);
        }
    }

    /// Changes a few rows or many, and now and then drops all. At times it changes what has been learned instead.
    pub fn change_traffic(&mut self, rng: &mut StdRng) {
        let map = Arc::clone(&self.map);
        if rng.random_bool(0.15) {
            return self.set_learned(random::learned(&map, rng));
        }
        let sides: Vec<_> =
            (0..[1, 2, 6, 200][rng.random_range(0..4)]).filter_map(|_| random::segment_side(&map, rng)).collect();
        let schedule = |of, rng: &mut StdRng| {
            let spans = [(NOW, LATER, Phase::InForce, 0.9), (LATER, LATER.plus(Span(5000)), Phase::Scheduled, 0.3)];
            let rows = spans.map(|(from, until, phase, chance)| {
                let row = RowInterval { time: random::live_time(&map, of, rng), from, until, phase };
                rng.random_bool(chance).then_some(row)
            });
            rows.into_iter().flatten().collect::<Schedule>()
        };
        let mut changes: Vec<_> = sides.into_iter().map(|of| (of, schedule(of, rng))).collect();
        if rng.random_bool(0.15) {
            changes.splice(..0, self.rows.keys().map(|&of| (of, Schedule::new())));
        }
        self.set_rows(&changes);
    }

    pub fn set_rows(&mut self, changes: &[(DirectedSegment, Schedule)]) {
        let map = Arc::clone(&self.map);
        self.rows.extend(changes.iter().cloned());
        self.follow_clock(self.cluster.now);
        for shard in map.shards() {
            let rows = changes.iter().filter(|(of, _)| map.shard_of_segment(of.segment()) == shard).cloned().collect();
            let sent = &mut self.weight_chunks[shard.index()];
            let mut rest = WeightUpdate { begins_full_set: *sent == 0, rows, ..WeightUpdate::default() };
            send_chunks(&mut self.cluster, shard, sent, |sequence, budget| {
                let chunk = WeightUpdate { sequence, ..rest.take_chunk(budget) };
                (chunk.has_more, chunk.into())
            });
        }
    }

    pub fn send_monitors(&mut self, update: impl Fn(ShardId) -> MonitorUpdate) {
        for shard in self.map.shards() {
            let sent = &mut self.monitor_chunks[shard.index()];
            let mut rest = MonitorUpdate { begins_full_set: *sent == 0, ..update(shard) };
            send_chunks(&mut self.cluster, shard, sent, |sequence, budget| {
                let chunk = MonitorUpdate { sequence, ..rest.take_chunk(budget) };
                (chunk.has_more, chunk.into())
            });
        }
    }

    pub fn query(&self, direction: Direction, method: Method, k: usize) -> Query {
        Query { direction, method, ..self.cluster.query(k) }
    }
}

/// Plays an owner. Now and then its chunks are small.
fn send_chunks(
    cluster: &mut LocalCluster,
    to: ShardId,
    sent: &mut u64,
    mut next: impl FnMut(UpdateSeq, ChunkBudget) -> (bool, Request),
) {
    let budget = if sent.is_multiple_of(3) { ChunkBudget(30) } else { ChunkBudget::FULL };
    loop {
        *sent += 1;
        let (has_more, chunk) = next(UpdateSeq(Epoch(0), *sent), budget);
        cluster.ask(to, chunk).unwrap();
        if !has_more {
            return;
        }
    }
}

/// A map without coordinates, of nodes numbered from zero and one shard.
pub fn map_of_arcs(nodes: u32, arcs: impl IntoIterator<Item = (u32, u32, Millis)>, shard: Partition) -> Map {
    let nodes = (0..nodes).map(|id| Node { id: id.into(), point: Default::default() }).collect();
    Map::build(&Network::from_arcs(nodes, false, arcs), &[shard], "UTC").unwrap()
}

/// A random object. Some are busy, some claimed, some silent and some expired.
pub fn object(map: &Map, number: usize, rng: &mut StdRng) -> Object {
    let mut object = Object::new(format!("o{number}").into(), random::position(map, rng), NOW);
    let seats = PropsEdit(vec![("seats".into(), Some(Value::Integer(rng.random_range(1..9))))]);
    object.props = Props::default().merged(&seats).unwrap();
    let zones = ["a", "b"].into_iter().filter(|_| rng.random_bool(0.5));
    object.zones = Memberships::new(zones.map(|zone| (zone.into(), NOW)).collect());
    let position = object.position;
    let busy = |wait| Some(Box::new(Busy { position, wait }));
    match rng.random_range(0..12) {
        0 => object.busy = busy(Wait::For(Millis(rng.random_range(0..30)))),
        3 => {
            object.busy =
                busy(Wait::Until(NOW.plus(Span([30, 3000][rng.random_range(0..2)] - rng.random_range(0..40)))))
        }
        4 => object.time = NOW.minus(Span(rng.random_range(9_999..10_002))),
        1 => object.held_until = NOW.plus(Span(rng.random_range(-1..2))),
        2 => object.time = NOW.minus(Span(rng.random_range(29_999..30_002))),
        _ => {}
    }
    object
}

/// A random `k` and filter for a query.
pub struct RandomQuery {
    pub k: usize,
    include_claimed: bool,
    min_seats: i64,
    only: Option<Vec<Name>>,
    /// Whether objects must be in the zone `a`, and outside `b`.
    zones: [bool; 2],
    max_age: Option<Span>,
}

/// A few ids or many, of which some may be of no object.
pub fn shortlist(rng: &mut StdRng) -> Vec<Name> {
    (0..[1, 3, 40][rng.random_range(0..3)]).map(|_| format!("o{}", rng.random_range(0..25)).into()).collect()
}

impl RandomQuery {
    pub fn new(rng: &mut StdRng) -> Self {
        let (k, include_claimed) = ([1, 2, 5, 10, 1000][rng.random_range(0..5)], rng.random_bool(0.2));
        let min_seats = if rng.random_bool(0.3) { rng.random_range(1..9) } else { 0 };
        let (zones, max_age) = ([(); 2].map(|()| rng.random_bool(0.15)), rng.random_bool(0.2).then_some(Span(10_000)));
        Self { k, include_claimed, min_seats, zones, max_age, only: rng.random_bool(0.1).then(|| shortlist(rng)) }
    }

    pub fn query(&self, city: &City, direction: Direction, method: Method) -> Query {
        let filter = Filter::new(&[format!("seats.gte.{}", self.min_seats)], vec!["o0".into()]).unwrap();
        let mut filter = filter.in_zones([0, 1].map(|n| Vec::from_iter(self.zones[n].then(|| ["a", "b"][n].into()))));
        filter.max_age = self.max_age;
        let filter = Arc::new(self.only.iter().cloned().fold(filter, Filter::limited_to));
        Query { filter: Some(filter), include_claimed: self.include_claimed, ..city.query(direction, method, self.k) }
    }

    /// The city's objects that the query accepts, nearest first, given the time of each without its delay.
    pub fn rank(&self, city: &City, times: Vec<Option<Millis>>) -> Vec<(Millis, Name)> {
        let wanted = |object: &Object| {
            matches!(object.props.get("seats"), Some(&Value::Integer(seats)) if seats >= self.min_seats)
                && object.id != "o0"
                && self.only.as_ref().is_none_or(|ids| ids.contains(&object.id))
                && city.cluster.now.0 - object.time.0 < self.max_age.map_or(30_000, |age| age.0)
                && (!self.zones[0] || object.zones.since("a").is_some())
                && (!self.zones[1] || object.zones.since("b").is_none())
                && (self.include_claimed || object.held_until <= city.cluster.now)
        };
        // Monitors count in whole seconds, and only their tests have other times.
        let waits_from = Timestamp(city.cluster.now.0 / 1000 * 1000);
        let timed = city.objects.values().zip(times).filter(|(object, _)| wanted(object));
        let mut all: Vec<_> = timed
            .filter_map(|(object, time)| Some((time? + object.as_of(waits_from).delay(), object.id.clone())))
            .collect();
        all.sort();
        all
    }

    /// The answer under a limit, which is often the time of one of the objects; and that limit.
    pub fn truth(&self, city: &City, times: Vec<Option<Millis>>, rng: &mut StdRng) -> (Vec<(Millis, Name)>, Millis) {
        let mut truth = self.rank(city, times);
        let limit = truth.get(rng.random_range(0..30)).map_or(Millis::NEVER, |&(time, _)| time);
        truth.retain(|&(time, _)| time <= limit);
        truth.truncate(self.k);
        (truth, limit)
    }
}
