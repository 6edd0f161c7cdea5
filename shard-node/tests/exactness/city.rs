//! Shards on a random map, and the truth about them, with the test in the role of their owners.

use std::collections::BTreeMap;
use std::sync::Arc;

use nearway_common::catalog::{Catalog, Collection, Kind};
use nearway_common::map::Map;
use nearway_common::message::*;
use nearway_common::props::{Props, PropsEdit, Value};
use nearway_common::random;
use nearway_common::traffic::LiveTimes;
use nearway_common::units::{CollectionId, Direction, Epoch, Millis, Name, ShardId, Span, Timestamp};
use nearway_shard_node::Shard;
use rand::RngExt;
use rand::rngs::StdRng;

pub const NOW: Timestamp = Timestamp(1_000_000);
pub const CABS: CollectionId = CollectionId(0);

pub struct City {
    pub map: Arc<Map>,
    pub catalog: Arc<Catalog>,
    pub shards: Vec<Shard>,
    pub objects: BTreeMap<Name, Object>,
    pub live: LiveTimes,
    pub now: Timestamp,
    /// By shard: the messages that it has had from the live owner.
    pieces: Vec<u64>,
}

impl City {
    pub fn new(rng: &mut StdRng) -> Self {
        let map = Arc::new(random::map(rng));
        let ttl = Span::from_seconds(30);
        let cabs =
            Collection { id: CABS, revision: 1, name: "cabs".into(), kind: Kind::Vehicles, ttl, snap_radius: 200.0 };
        let catalog = Arc::new(Catalog { revision: 1, next_id: CollectionId(1), collections: vec![cabs] });
        let shards = map.shards().map(|id| Shard::alone(Arc::clone(&map), id)).collect();
        let (objects, live, pieces) = (BTreeMap::new(), LiveTimes::default(), vec![0; map.shard_count()]);
        let mut city = Self { map, catalog, shards, objects, live, now: NOW, pieces };
        city.map.shards().for_each(|shard| _ = city.update(shard, None, None));
        city
    }

    pub fn ask(&mut self, shard: ShardId, request: Request) -> Answer {
        self.shards[shard.index()].answer(self.now, request)
    }

    pub fn update(&mut self, shard: ShardId, put: Option<Object>, removal: Option<Removal>) -> Revision {
        let (puts, removals) = (put.map(|object| (CABS, object)).into_iter().collect(), removal.into_iter().collect());
        self.shards[shard.index()].apply(Changes { catalog: Some(Arc::clone(&self.catalog)), puts, removals })
    }

    pub fn put(&mut self, object: Object) {
        let shard = self.map.shard_of(object.position);
        let arrived = self.update(shard, Some(object.clone()), None);
        if let Some(old) = self.objects.insert(object.id.clone(), object)
            && self.map.shard_of(old.position) != shard
        {
            let removal = Removal { collection: CABS, id: old.id, moved_to: Some((shard, arrived)) };
            self.update(self.map.shard_of(old.position), None, Some(removal));
        }
    }

    pub fn remove(&mut self, id: &str) {
        if let Some(old) = self.objects.remove(id) {
            let removal = Removal { collection: CABS, id: old.id, moved_to: None };
            self.update(self.map.shard_of(old.position), None, Some(removal));
        }
    }

    /// Changes a few times or many, and now and then goes back to the map's.
    pub fn congest(&mut self, rng: &mut StdRng) {
        let map = Arc::clone(&self.map);
        let sides: Vec<_> =
            (0..[1, 2, 6, 200][rng.random_range(0..4)]).filter_map(|_| random::segment_side(&map, rng)).collect();
        let mut times: Vec<_> = sides.into_iter().map(|of| (of, random::live_time(&map, of, rng))).collect();
        if rng.random_bool(0.15) {
            times.splice(..0, self.live.keys().map(|&of| (of, map.base_time(of))));
        }
        self.live.extend(times.iter().copied());
        self.tell(|shard| {
            let times = times.iter().copied().filter(|(of, _)| map.shard_of_segment(of.segment()) == shard).collect();
            Bulletin { times, ..Bulletin::default() }
        });
    }

    /// Plays the live owner. Now and then its pieces are small.
    pub fn tell(&mut self, bulletin: impl Fn(ShardId) -> Bulletin) {
        for shard in self.map.shards() {
            let sent = self.pieces[shard.index()];
            let budget = if sent.is_multiple_of(3) { Budget(30) } else { Budget::PIECE };
            let mut rest = Bulletin { complete: sent == 0, ..bulletin(shard) };
            for number in sent + 1.. {
                let piece = Bulletin { serial: Serial(Epoch(0), number), ..rest.take_piece(budget) };
                let has_more = piece.has_more;
                self.ask(shard, piece.into()).unwrap();
                if !has_more {
                    self.pieces[shard.index()] = number;
                    break;
                }
            }
        }
    }

    pub fn query(&self, direction: Direction, method: Method, k: usize) -> Query {
        Query { method, ..Query::new(self.catalog.collections[0].stamp(), direction, k) }
    }
}

/// Some are busy, some claimed and some expired.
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
