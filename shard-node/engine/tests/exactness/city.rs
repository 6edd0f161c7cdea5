//! Shards on a random map, and the truth about them, with the test in the role of their owners.

use std::collections::BTreeMap;
use std::sync::Arc;

use nearway_engine::LocalCluster;
use nearway_map::network::{Network, Node};
use nearway_map::{
    CollectionId, Direction, Epoch, LiveTimes, Map, Millis, Name, Partition, Position, ShardId, Span, Timestamp,
};
use nearway_protocol::driver::Nearest;
use nearway_protocol::*;
use nearway_testkit::random;
use nearway_testkit::reference::Typical;
use rand::RngExt;
use rand::rngs::StdRng;

pub const NOW: Timestamp = Timestamp(1_000_000);
pub const CABS: CollectionId = CollectionId(0);

/// A cluster, with a copy of all that it has been told, from which the reference works out the true answers.
pub struct City {
    pub map: Arc<Map>,
    pub cluster: LocalCluster,
    pub objects: BTreeMap<Name, Object>,
    pub live: LiveTimes,
    pub typical: Typical,
    profile_updates: u64,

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
        let (map, (objects, live, typical, profile_updates)) = (Arc::clone(&cluster.map), Default::default());
        let [weight_chunks, monitor_chunks] = [(); 2].map(|()| vec![0; map.shard_count()]);
        Self { weight_chunks, monitor_chunks, map, cluster, objects, live, typical, profile_updates }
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

    pub fn set_profiles(&mut self, typical: Typical) {
        self.profile_updates += 1;
        for shard in self.map.shards() {
            let update = typical.profile_update(&self.map, shard, UpdateSeq(Epoch(0), self.profile_updates));
            self.cluster.ask(shard, update.into()).unwrap();
        }
        self.typical = typical;
    }

    /// Moves or removes one object or many.
    pub fn churn(&mut self, fleet: usize, rng: &mut StdRng) {
        for _ in 0..[1, 1, 3, 20][rng.random_range(0..4)] {
            match rng.random_range(0..fleet) {
                number if rng.random_bool(0.25) => self.remove(&format!("o{number}")),
                number => {
                    let mut new = object(&self.map, number, rng);
                    // Only its props change.
                    if let Some(old) = self.objects.get(&new.id).filter(|_| rng.random_bool(0.2)) {
                        new = Object { props: new.props, ..old.clone() };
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

    /// Changes a few times or many, and now and then goes back to the map's.
    pub fn change_traffic(&mut self, rng: &mut StdRng) {
        let map = Arc::clone(&self.map);
        let sides: Vec<_> =
            (0..[1, 2, 6, 200][rng.random_range(0..4)]).filter_map(|_| random::segment_side(&map, rng)).collect();
        let mut times: Vec<_> = sides.into_iter().map(|of| (of, random::live_time(&map, of, rng))).collect();
        if rng.random_bool(0.15) {
            times.splice(..0, self.live.keys().map(|&of| (of, map.base_time(of))));
        }
        self.live.extend(times.iter().copied());
        for shard in map.shards() {
            let own = times.iter().filter(|(of, _)| map.shard_of_segment(of.segment()) == shard);
            let rows = own.map(|&(of, time)| (of, RowInterval::always(time))).collect();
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

/// A random object. Some are busy, some claimed and some expired.
pub fn object(map: &Map, number: usize, rng: &mut StdRng) -> Object {
    let mut object = Object::new(format!("o{number}").into(), random::position(map, rng), NOW);
    let seats = PropsEdit(vec![("seats".into(), Some(Value::Integer(rng.random_range(1..9))))]);
    object.props = Props::default().merged(&seats).unwrap();
    match rng.random_range(0..12) {
        0 => object.busy = Some(Box::new(Busy { position: object.position, delay: Millis(rng.random_range(0..30)) })),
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
}

impl RandomQuery {
    pub fn new(rng: &mut StdRng) -> Self {
        let (k, include_claimed) = ([1, 2, 5, 10, 1000][rng.random_range(0..5)], rng.random_bool(0.2));
        Self { k, include_claimed, min_seats: if rng.random_bool(0.3) { rng.random_range(1..9) } else { 0 } }
    }

    pub fn query(&self, city: &City, direction: Direction, method: Method) -> Query {
        let filter = Arc::new(Filter::new(&[format!("seats.gte.{}", self.min_seats)], vec!["o0".into()]).unwrap());
        Query { filter: Some(filter), include_claimed: self.include_claimed, ..city.query(direction, method, self.k) }
    }

    /// The city's objects that the query accepts, nearest first, given the time of each without its delay.
    pub fn rank(&self, city: &City, times: Vec<Option<Millis>>) -> Vec<(Millis, Name)> {
        let wanted = |object: &Object| {
            matches!(object.props.get("seats"), Some(&Value::Integer(seats)) if seats >= self.min_seats)
                && object.id != "o0"
                && city.cluster.now.0 - object.time.0 < 30_000
                && (self.include_claimed || object.held_until <= city.cluster.now)
        };
        let timed = city.objects.values().zip(times).filter(|(object, _)| wanted(object));
        let mut all: Vec<_> =
            timed.filter_map(|(object, time)| Some((time? + object.delay(), object.id.clone()))).collect();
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
