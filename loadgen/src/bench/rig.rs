//! The real shards and the real driver on one thread, with no bus between them.

use std::sync::Arc;

use anyhow::Result;
use nearway_common::catalog::{Catalog, Collection, Kind};
use nearway_common::driver::{Driver, Nearest, NearestDriver};
use nearway_common::error::Error;
use nearway_common::location::Position;
use nearway_common::map::Map;
use nearway_common::message::{Changes, Method, Object, Query, Removal, Revision};
use nearway_common::units::{CollectionId, Direction, Millis, ShardId, Span, Timestamp};
use nearway_shard_node::Shard;

pub const NOW: Timestamp = Timestamp(0);

pub struct Rig {
    map: Arc<Map>,
    catalog: Arc<Catalog>,
    pub shards: Vec<Shard>,
}

impl Rig {
    pub fn new(map: &Arc<Map>) -> Self {
        let shards = map.shards().map(|id| Shard::alone(Arc::clone(map), id)).collect();
        Self { map: Arc::clone(map), catalog: Arc::default(), shards }
    }

    /// Replaces the one collection with a new one of these vehicles.
    pub fn fill(&mut self, vehicles: impl IntoIterator<Item = Object>) {
        let (id, revision) = (self.catalog.next_id, self.catalog.revision + 1);
        let snap_radius = Collection::DEFAULT_SNAP_RADIUS;
        let fleet =
            Collection { id, revision, name: "fleet".into(), kind: Kind::Vehicles, ttl: Span::ZERO, snap_radius };
        self.catalog = Arc::new(Catalog { revision, next_id: CollectionId(id.0 + 1), collections: vec![fleet] });
        let mut puts = vec![Vec::new(); self.shards.len()];
        vehicles.into_iter().for_each(|vehicle| puts[self.map.shard_of(vehicle.position).index()].push((id, vehicle)));
        self.map.shards().zip(puts).for_each(|(shard, puts)| _ = self.update(shard, puts, Vec::new()));
    }

    fn update(&mut self, shard: ShardId, puts: Vec<(CollectionId, Object)>, removals: Vec<Removal>) -> Revision {
        self.shards[shard.index()].apply(Changes { catalog: Some(Arc::clone(&self.catalog)), puts, removals })
    }

    /// Moves a vehicle as its directory would, and has the tables follow at once.
    pub fn move_now(&mut self, vehicle: &mut Object, to: Position) {
        let (collection, old, new) =
            (self.catalog.collections[0].id, self.map.shard_of(vehicle.position), self.map.shard_of(to));
        vehicle.position = to;
        let arrived = self.update(new, vec![(collection, vehicle.clone())], Vec::new());
        if old != new {
            self.update(
                old,
                Vec::new(),
                vec![Removal { collection, id: vehicle.id.clone(), moved_to: Some((new, arrived)) }],
            );
        }
        [old, new].into_iter().for_each(|shard| self.shards[shard.index()].catch_up());
    }

    pub fn query(&self, method: Method, k: usize) -> Query {
        Query { method, ..Query::new(self.catalog.collections[0].stamp(), Direction::To, k) }
    }

    pub fn nearest(&mut self, query: &Query, pickup: Position) -> Result<Nearest> {
        let driver = NearestDriver::new(&self.map, query.clone(), pickup, Millis::LONGEST);
        Ok(driver.run_with(|shard, request| self.shards[shard.index()].answer(NOW, request)).map_err(Error::from)?)
    }

    /// Has every shard build the tables that this query needs, so that no timing includes that.
    pub fn warm_up(&mut self, query: &Query) -> Result<()> {
        let map = Arc::clone(&self.map);
        let mut corners = map.shards().filter_map(|shard| map.region(map.root(shard)).junctions().next());
        corners.try_for_each(|junction| self.nearest(query, Position::Junction(junction)).map(drop))
    }

    pub fn vertices_settled(&self) -> usize {
        self.shards.iter().map(Shard::vertices_settled).sum::<u64>() as usize
    }
}
