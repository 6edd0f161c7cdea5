//! All shards of a map in one process, with no owners, actors or network: for examples, tests and benchmarks.

use std::sync::Arc;

use nearway_map::{CollectionId, Map, Name, Position, ShardId, Span, Timestamp};
use nearway_protocol::driver::{Driver, DriverCache};
use nearway_protocol::{Answer, Catalog, Collection, Kind, Object, ObjectChanges, Query, Removal, Request, Revision};

use crate::shard::Shard;

/// The shards of a map with at most one collection, which the caller writes to as the directories would.
#[derive(Debug)]
pub struct LocalCluster {
    pub map: Arc<Map>,
    pub shards: Vec<Shard>,
    /// The time at which the shards answer.
    pub now: Timestamp,
    pub cache: Arc<DriverCache>,
    catalog: Arc<Catalog>,
}

impl LocalCluster {
    /// Builds the index of every shard. That is enough for routes; other searches need [`LocalCluster::load`].
    pub fn new(map: impl Into<Arc<Map>>) -> Self {
        let map = map.into();
        let shards = map.shards().map(|id| Shard::alone(Arc::clone(&map), id)).collect();
        Self { cache: DriverCache::new(&map).into(), map, shards, now: Timestamp(0), catalog: Arc::default() }
    }

    /// Replaces the collection with a new one of these objects. With a `ttl` of zero they never expire.
    pub fn load(&mut self, kind: Kind, ttl: Span, objects: impl IntoIterator<Item = Object>) {
        let (id, revision) = (self.catalog.next_id, self.catalog.revision + 1);
        let collections = vec![Collection { revision, ttl, ..Collection::new(id, "fleet".into(), kind) }];
        self.catalog =
            Arc::new(Catalog { revision, next_id: CollectionId(id.0 + 1), collections, ..Catalog::default() });
        let mut puts = vec![Vec::new(); self.shards.len()];
        objects.into_iter().for_each(|object| puts[self.map.shard_of(object.position).index()].push((id, object)));
        self.map.shards().zip(puts).for_each(|(shard, puts)| _ = self.apply(shard, puts, Vec::new()));
    }

    /// Panics if none has been loaded.
    pub fn collection(&self) -> &Collection {
        &self.catalog.collections[0]
    }

    /// Adds an object, or replaces the one of its id that is at the `former` position.
    pub fn put(&mut self, object: Object, former: Option<Position>) {
        let (collection, shard) = (self.collection().id, self.map.shard_of(object.position));
        let left = former.map(|at| self.map.shard_of(at)).filter(|&old| old != shard);
        let left = left.map(|old| (old, object.id.clone()));
        let arrived = self.apply(shard, vec![(collection, object)], Vec::new());
        if let Some((old, id)) = left {
            self.apply(old, Vec::new(), vec![Removal { collection, id, moved_to: Some((shard, arrived)) }]);
        }
    }

    pub fn remove(&mut self, id: Name, position: Position) {
        let removal = Removal { collection: self.collection().id, id, moved_to: None };
        self.apply(self.map.shard_of(position), Vec::new(), vec![removal]);
    }

    fn apply(&mut self, shard: ShardId, puts: Vec<(CollectionId, Object)>, removals: Vec<Removal>) -> Revision {
        self.shards[shard.index()].apply(ObjectChanges { catalog: Some(Arc::clone(&self.catalog)), puts, removals })
    }

    /// A query for the `k` nearest objects, in the direction that the collection's kind implies.
    pub fn query(&self, k: usize) -> Query {
        Query::new(self.collection().reference(), self.collection().kind.direction(), k)
    }

    pub fn ask(&mut self, shard: ShardId, request: Request) -> Answer {
        self.shards[shard.index()].answer(self.now, request)
    }

    /// Runs searches across the shards, as a coordinator does.
    pub fn drive<T>(&mut self, work: impl AsyncFnOnce(Driver<'_>) -> T) -> T {
        Driver::local(
            (&self.map, &self.cache),
            &mut |shard, request| self.shards[shard.index()].answer(self.now, request),
            work,
        )
    }
}
