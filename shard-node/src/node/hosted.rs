//! Starts and stops the actors of a node to match the placement table, and reports its progress.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use nearway_map::Epoch;
use nearway_protocol::{ActorId, Maps};
use nearway_runtime::bus::RpcServer;
use nearway_runtime::cluster::{HostId, Placement, PlacementTable, Report};
use tokio::task::JoinHandle;

use super::lifecycle::{HostedActor, NodeContext};

pub struct HostedActors {
    context: Rc<NodeContext>,
    current: BTreeMap<ActorId, HostedActor>,
    closing: BTreeMap<ActorId, JoinHandle<()>>,
    /// How many actors the table that is applied has given this node.
    assigned: usize,
    applied: Epoch,
}

impl HostedActors {
    pub fn new(context: Rc<NodeContext>) -> Self {
        Self { context, current: BTreeMap::new(), closing: BTreeMap::new(), assigned: 0, applied: Epoch(0) }
    }

    pub fn server(&self) -> Arc<RpcServer> {
        Arc::clone(&self.context.server)
    }

    /// An actor waits until its map is among `maps`.
    pub fn follow(&mut self, table: &PlacementTable, me: HostId, maps: &[&Maps]) {
        self.closing.retain(|_, task| !task.is_finished());
        let before = self.held();
        let assignment = |it: &Placement| (it.holder == Some(me) && it.closing.is_none()).then_some(it.epoch);
        let is_needed =
            |it: &Placement| assignment(it).is_some() || (it.successor == Some(me) && it.holder != Some(me));
        let is_over = |id: &ActorId, actor: &HostedActor| {
            let placement = table.placements.get(id).filter(|it| is_needed(it));
            placement.is_none_or(|it| actor.epoch().is_some_and(|epoch| Some(epoch) != assignment(it)))
        };
        let over: Vec<ActorId> =
            self.current.iter().filter(|(id, actor)| is_over(id, actor)).map(|(&id, _)| id).collect();
        self.closing.extend(over.into_iter().filter_map(|id| Some((id, self.current.remove(&id)?.stop()))));
        for (&id, placement) in
            table.placements.iter().filter(|(id, it)| is_needed(it) && !self.closing.contains_key(id))
        {
            if !self.current.contains_key(&id)
                && let Some(env) = maps.iter().find_map(|maps| self.context.env.for_actor(id, maps))
            {
                self.current.insert(id, HostedActor::begin(id, env, Rc::clone(&self.context)));
            }
            self.current.get_mut(&id).zip(assignment(placement)).into_iter().for_each(|(it, epoch)| it.assign(epoch));
        }
        (self.assigned, self.applied) = (table.placements.values().filter_map(assignment).count(), table.epoch);
        let held @ [shards, owners] = self.held();
        if held != before && table.topology.swap.is_none() {
            tracing::info!("holding {shards} shard(s) and {owners} other actor(s)");
        }
    }

    fn held(&self) -> [usize; 2] {
        let held = || self.current.iter().filter(|(_, actor)| actor.epoch().is_some());
        [true, false].map(|is_shard| held().filter(|(id, _)| id.address.shard().is_some() == is_shard).count())
    }

    fn open_count(&self) -> usize {
        self.context.server.actors().iter().filter(|id| self.current.contains_key(id)).count()
    }

    pub fn report(&self) -> Report {
        let prepared = self.current.iter().filter(|(_, actor)| actor.epoch().is_none() && actor.is_prepared());
        Report {
            is_starting: self.assigned > self.open_count(),
            is_leaving: false,
            applied: self.applied,
            closing: self.closing.iter().filter(|(_, task)| !task.is_finished()).map(|(&id, _)| id).collect(),
            prepared: prepared.map(|(&id, _)| id).collect(),
        }
    }

    /// An actor that has ended, and cannot be started again here.
    pub fn failed(&self) -> Option<ActorId> {
        self.current.iter().find(|(_, actor)| actor.has_ended()).map(|(&id, _)| id)
    }

    pub async fn stop_all(&mut self) {
        self.closing.extend(std::mem::take(&mut self.current).into_iter().map(|(of, actor)| (of, actor.stop())));
        for (_, task) in std::mem::take(&mut self.closing) {
            let _ = task.await;
        }
        self.assigned = 0;
        self.context.slots.take();
    }
}
