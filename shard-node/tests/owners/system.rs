//! The registry, directories and shards wired together on one thread, with a clock and a disk that a test controls.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use nearway_engine::Shard;
use nearway_map::network::{Network, Node};
use nearway_map::{
    Departure, Direction, DirectoryId, Epoch, Location, Map, Millis, Name, NetworkId, Partition, Point, Span, Timestamp,
};
use nearway_protocol::driver::{Driver, DriverCache};
use nearway_protocol::*;
use nearway_runtime::store::{Durability, Recovered, Sequence, StoreError};
use nearway_shard_node::owners::{
    Directory, Effect, Event, Learned, Live, Monitors, Owner, Profiles, Registry, StateMachine,
};

/// Nodes from 0 in a row, a second apart, in as many shards.
pub fn street(nodes: u32, shards: u32) -> Map {
    street_at(nodes, shards, None)
}

/// The same with coordinates, if `place` gives them.
pub fn street_at(nodes: u32, shards: u32, place: Option<fn(f64) -> Point>) -> Map {
    let arcs = (1..nodes).flat_map(|to| [(to - 1, to, Millis(1000)), (to, to - 1, Millis(1000))]);
    let node = |id: u32| Node { id: id.into(), point: place.map(|place| place(id.into())).unwrap_or_default() };
    let network = Network::from_arcs((0..nodes).map(node).collect(), place.is_some(), arcs);
    let part = |shard: u32| {
        let own = |count: u32| (0..count).filter(|n| n * shards / nodes == shard).collect();
        Partition::Leaf { roads: own(nodes - 1), junctions: own(nodes) }
    };
    Map::build(&network, &(0..shards).map(part).collect::<Vec<_>>(), "UTC").unwrap()
}

#[derive(Default)]
pub struct Disk {
    /// Each log's snapshot and tail.
    pub logs: BTreeMap<Address, (Vec<Bytes>, Vec<Bytes>)>,
    /// What every append fails with.
    pub fault: Option<StoreError>,
    pub last_durability: Option<Durability>,
}

impl Disk {
    pub fn fill(&mut self, is_full: bool) {
        self.fault = is_full.then(|| StoreError::Failed("full".into()));
    }
}

pub struct System {
    pub now: Timestamp,
    pub disk: Disk,
    /// Calls to these fail.
    pub unreachable: BTreeSet<Address>,
    /// In bytes.
    pub largest_monitor_update: usize,
    map: Arc<Map>,
    /// The last that an actor was given.
    epoch: Epoch,
    owners: BTreeMap<Address, Owner<()>>,
    shards: Vec<Shard>,
    /// Owners, each with an actor whose return it waits for.
    watches: Vec<(Address, Address)>,
}

impl System {
    /// With one collection.
    pub fn new() -> Self {
        let mut system = Self::start(street(40, 4), Disk::default(), Timestamp(1_000_000));
        system.set_ttl(0);
        system
    }

    pub fn start(map: Map, disk: Disk, now: Timestamp) -> Self {
        let map = Arc::new(map);
        let shards = map.shards().map(|id| Shard::new(Arc::clone(&map), id)).collect();
        let mut system = Self {
            now,
            disk,
            unreachable: BTreeSet::new(),
            largest_monitor_update: 0,
            map,
            owners: BTreeMap::new(),
            shards,
            watches: Vec::new(),
            epoch: Epoch(0),
        };
        DirectoryId::all()
            .for_each(|id| system.recover(Address::Directory(id), Directory::new(Arc::clone(&system.map), id)));
        system.recover(Address::Registry, Registry::new(vec![DEFAULT_NETWORK]));
        system.recover(Address::Live, Live::new(Arc::clone(&system.map)));
        system.recover(Address::Monitors, Monitors::new(Arc::clone(&system.map)));
        system.recover(Address::Profiles, Profiles::new(Arc::clone(&system.map)));
        system.recover(Address::Learned, Learned::new(Arc::clone(&system.map)));
        system.tick();
        system
    }

    pub fn restart(self, map: Map) -> Self {
        Self::start(map, self.disk, self.now)
    }

    /// Puts a new run of one actor in the place of the old, as after the loss of its node.
    pub fn replace(&mut self, actor: Address) {
        self.epoch.0 += 1;
        let resync = Resync { from: actor, epoch: self.epoch };
        match actor {
            Address::Registry => self.recover(actor, Registry::new(vec![DEFAULT_NETWORK])),
            Address::Live => self.recover(actor, Live::new(Arc::clone(&self.map))),
            Address::Profiles => self.recover(actor, Profiles::new(Arc::clone(&self.map))),
            Address::Learned => self.recover(actor, Learned::new(Arc::clone(&self.map))),
            Address::Monitors => {
                self.recover(actor, Monitors::new(Arc::clone(&self.map)));
                self.call(Address::Live, resync).unwrap();
            }
            Address::Directory(id) | Address::DirectoryIn(_, id) => {
                self.recover(actor, Directory::new(Arc::clone(&self.map), id));
                self.call(Address::Registry, Resync { from: Address::DirectoryIn(NetworkId(0), id), ..resync })
                    .unwrap();
            }
            Address::Shard(id) => {
                self.shards[id.index()] = Shard::new(Arc::clone(&self.map), id);
                self.shards[id.index()].begin(self.epoch);
                Address::all(0).skip(1).for_each(|owner| _ = self.call(owner, resync.clone()));
            }
        }
        _ = [Address::Registry, Address::Live, Address::Profiles, Address::Learned]
            .map(|owner| self.deliver(owner, Event::Tick));
    }

    fn recover(&mut self, address: Address, state: impl StateMachine + 'static) {
        let (snapshot, tail) = self.disk.logs.get(&address).cloned().unwrap_or_default();
        let owner =
            Owner::recover(Box::new(state), Recovered { snapshot, tail, last: Sequence(self.epoch.0) }).unwrap();
        self.owners.insert(address, owner);
    }

    pub fn wait(&mut self, millis: i64) {
        self.now = self.now.plus(Span(millis));
    }

    pub fn tick(&mut self) {
        let returned: Vec<_> = self
            .watches
            .extract_if(.., |(_, actor)| match *actor {
                Address::DirectoryIn(_, id) => !self.unreachable.contains(&Address::Directory(id)),
                actor => !self.unreachable.contains(&actor),
            })
            .collect();
        returned.into_iter().for_each(|(owner, actor)| _ = self.deliver(owner, Event::Reachable(actor)));
        Address::all(0).for_each(|address| _ = self.deliver(address, Event::Tick));
    }

    fn deliver(&mut self, address: Address, event: Event<()>) -> Option<Answer> {
        let (mut events, mut answer) = (vec![event], None);
        while let Some(event) = events.pop() {
            let mut effects = Vec::new();
            self.owners.get_mut(&address).unwrap().handle(self.now, event, &mut effects);
            for effect in effects {
                let log = self.disk.logs.entry(address).or_default();
                match effect {
                    Effect::Reply((), reply) => answer = Some(reply),
                    Effect::Append { .. } if self.disk.fault.is_some() => {
                        events.extend(self.disk.fault.clone().map(|fault| Event::Appended(Err(fault))))
                    }
                    Effect::Append { after, record, durability, .. } => {
                        log.1.push(record);
                        self.disk.last_durability = Some(durability);
                        events.push(Event::Appended(Ok(Sequence(after.0 + 1))));
                    }
                    Effect::Snapshot { records, .. } => {
                        *log = (records, Vec::new());
                        events.push(Event::Snapshotted(Ok(())));
                    }
                    Effect::AwaitReachable(actor) => self.watches.push((address, actor)),
                    Effect::Notify(to, request) => {
                        _ = self.send(to, request);
                        events.push(Event::Notified);
                    }
                    Effect::SetTimer(_) => events.push(Event::Timer),
                    Effect::StepDown(cause) => assert_eq!(Some(cause), self.disk.fault),
                    Effect::Send(calls) => {
                        events.push(Event::Replies(
                            calls.into_iter().map(|(to, request)| (to, self.send(to, request))).collect(),
                        ));
                    }
                }
            }
        }
        answer
    }

    fn send(&mut self, to: Address, request: Request) -> Answer {
        if let Request::MonitorUpdate(update) = &request {
            self.largest_monitor_update = self.largest_monitor_update.max(rmp_serde::to_vec(update).unwrap().len());
        }
        match to {
            Address::DirectoryIn(_, id) => self.send(Address::Directory(id), request),
            _ if self.unreachable.contains(&to) => Err(to.unavailable("is cut off")),
            Address::Shard(shard) => self.shards[shard.index()].answer(self.now, request),
            _ => self.deliver(to, Event::Request((), request)).unwrap(),
        }
    }

    pub fn call<C: Call>(&mut self, to: Address, call: C) -> Result<C::Reply, Fault> {
        C::unwrap(self.send(to, call.into())?)
    }

    pub fn cabs(&mut self) -> CollectionRef {
        self.call(Address::Registry, ReadCatalog).unwrap().named("cabs").unwrap().reference()
    }

    pub fn set_ttl(&mut self, seconds: i64) {
        let ttl = Some(Span::from_seconds(seconds));
        self.call(
            Address::Registry,
            ConfigureCollection { name: "cabs".into(), ttl, ..ConfigureCollection::default() },
        )
        .unwrap();
    }

    pub fn at(&self, node: i64) -> SnappedLocation {
        self.snapped(Location::Node(node))
    }

    pub fn snapped(&self, location: Location) -> SnappedLocation {
        let snap_radius = if matches!(location, Location::Coordinates { .. }) { 200.0 } else { 0.0 };
        SnappedLocation { position: self.map.locate(&location, snap_radius).ok(), snap_radius, ..location.into() }
    }

    /// A fix that is that many milliseconds old.
    pub fn fix(&self, id: &str, node: i64, age: i64) -> ObjectEdit {
        let time = Some(self.now.minus(Span(age)));
        ObjectEdit { id: id.into(), time, place: Some(self.at(node)), ..ObjectEdit::default() }
    }

    pub fn write(&mut self, edit: ObjectEdit) -> Result<WriteResult, Fault> {
        let (to, collection) = (Address::Directory(DirectoryId::of(&edit.id)), self.cabs());
        self.call(to, WriteObjects { collection, mode: WriteMode::Bulk, rows: vec![edit] })
    }

    /// Whether the fix was accepted.
    pub fn report(&mut self, id: &str, node: i64, age: i64) -> bool {
        self.write(self.fix(id, node, age)).unwrap().accepted == 1
    }

    pub fn read(&mut self, id: &str) -> Option<ObjectRecord> {
        let read = ReadObject { collection: self.cabs(), id: id.into() };
        self.call(Address::Directory(DirectoryId::of(id)), read).ok()
    }

    pub fn remove(&mut self, id: &str) -> Result<(), Fault> {
        let remove = DeleteObject { collection: self.cabs(), id: id.into() };
        self.call(Address::Directory(DirectoryId::of(id)), remove)
    }

    pub fn claim(&mut self, key: &str, id: &str, lease: i64) -> Result<ClaimOutcome, Fault> {
        let requests = vec![ClaimRequest { key: key.into(), candidates: vec![(id.into(), None)] }];
        let reserve = ReserveClaims { collection: self.cabs(), lease: Span(lease), requests };
        Ok(self.call(Address::Registry, reserve)?.remove(0))
    }

    /// The monitors of these that a shard has, after its next tick.
    pub fn monitors_in(&mut self, shard: usize, ids: Vec<Name>) -> Vec<MonitorResult> {
        let (read, shard) = (ReadMonitors { collection: self.cabs().id, ids }, &mut self.shards[shard]);
        shard.step_monitors(self.now, true);
        ReadMonitors::unwrap(shard.read_monitors(self.now, &mut read.into()).unwrap().unwrap()).unwrap()
    }

    /// The free objects, each with its seconds to node 0.
    pub fn nearest(&mut self) -> Vec<(String, u32)> {
        self.nearest_at(None).unwrap()
    }

    pub fn nearest_at(&mut self, departure: Option<&Departure>) -> Result<Vec<(String, u32)>, Fault> {
        let (query, origin) = (Query::new(self.cabs(), Direction::To, 1000), self.at(0).position.unwrap());
        let (map, ask) = (Arc::clone(&self.map), &mut |shard, request| self.send(Address::Shard(shard), request));
        let nearest = Driver::local((&map, &DriverCache::new(&map)), ask, async |driver| match departure {
            Some(departure) => driver.nearest_at(&query, origin, Millis::NEVER, departure).await,
            None => driver.nearest(&query, origin, Millis::NEVER).await,
        });
        Ok(nearest?.hits.into_iter().map(|hit| (hit.object.id.into(), hit.eta.0 / 1000)).collect())
    }
}
