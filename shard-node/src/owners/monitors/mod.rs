//! The owner of monitors: it keeps their definitions, and tells each shard which of them stand there. It serves nothing
//! until the live owner has told it the closures, since they decide to which road a monitor snaps.

mod table;

use std::mem::take;
use std::sync::Arc;

use bytes::Bytes;
use nearway_map::{DirectedSegment, Epoch, Map, ShardId, Timestamp};
use nearway_protocol::{
    Address, Answer, Call, ChunkBudget, ClosureUpdate, Fault, MonitorUpdate, Request, Response, SeqChecker,
};
use nearway_runtime::store::Durability;
use rustc_hash::{FxHashMap, FxHashSet};

use self::table::{MonitorLogEntry, MonitorTable};
use crate::owners::links::Links;
use crate::owners::record;
use crate::owners::state_machine::{Affected, Calls, StateMachine};

/// How far the monitors from the log of traffic have come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Inheritance {
    #[default]
    None,
    /// This round stores a chunk of them.
    Storing {
        is_last: bool,
    },
    Stored,
}

#[derive(Debug)]
pub struct Monitors {
    map: Arc<Map>,
    table: MonitorTable,
    from_live: SeqChecker,
    closed: FxHashSet<DirectedSegment>,
    /// Whether a whole full set has come from the live owner.
    is_ready: bool,
    has_changed_closures: bool,
    inheritance: Inheritance,
    has_failed_to_inherit: bool,
    links: Links,
    /// What is left of this round's updates.
    unsent: FxHashMap<ShardId, MonitorUpdate>,
}

impl Monitors {
    pub fn new(map: Arc<Map>) -> Self {
        let links = Links::to(map.shards().map(Address::Shard));
        let (table, from_live, closed, is_ready, has_changed_closures, inheritance, has_failed_to_inherit, unsent) =
            Default::default();
        Self {
            map,
            table,
            from_live,
            closed,
            is_ready,
            has_changed_closures,
            inheritance,
            has_failed_to_inherit,
            links,
            unsent,
        }
    }

    fn check_ready(&self) -> Result<(), Fault> {
        if self.is_ready { Ok(()) } else { Err(Address::Monitors.not_yet("is waiting for the closures")) }
    }

    fn apply_closures(&mut self, now: Timestamp, update: ClosureUpdate) -> Result<Epoch, Fault> {
        self.from_live.accept(update.sequence, update.begins_full_set)?;
        if update.begins_full_set {
            self.closed.clear();
        }
        self.closed.extend(update.closed);
        update.opened.iter().for_each(|segment| _ = self.closed.remove(segment));
        (self.has_changed_closures, self.has_failed_to_inherit) = (true, false);
        let inherited = update.inherited.filter(|_| self.inheritance != Inheritance::Stored);
        self.is_ready = inherited.as_ref().is_none_or(|chunk| !chunk.has_more);
        if let Some(chunk) = inherited {
            self.table.inherit(now, chunk.definitions, chunk.clock_offset);
            self.inheritance = Inheritance::Storing { is_last: !chunk.has_more };
        }
        Ok(self.links.epoch())
    }

    /// The next chunk of each update that can be sent, or of a full set for a shard that is behind.
    fn calls(&mut self) -> Calls {
        let behind = self.links.take_shards_needing_full_set(&mut self.unsent);
        self.unsent
            .extend(behind.iter().map(|&it| (it, MonitorUpdate { begins_full_set: true, ..MonitorUpdate::default() })));
        for (shard, monitor) in self.table.placed().take_while(|_| !behind.is_empty()) {
            if let Some(update) = self.unsent.get_mut(&shard).filter(|update| update.begins_full_set) {
                update.monitors.push(monitor);
            }
        }
        self.links.next_chunks(&mut self.unsent, |update, sequence| {
            let chunk = MonitorUpdate { sequence, ..update.take_chunk(ChunkBudget::FULL) };
            let has_more = chunk.has_more;
            (chunk.into(), has_more)
        })
    }
}

impl StateMachine for Monitors {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn replay(&mut self, record: &[u8]) -> Result<(), String> {
        record::decode(record, |entry| match entry {
            MonitorLogEntry::Monitor { key, definition } => _ = self.table.set(&key, definition),
            MonitorLogEntry::ClockOffset(offset) => self.table.previous_clock_offset = offset,
            MonitorLogEntry::Inherited => self.inheritance = Inheritance::Stored,
        })
    }

    fn read(&self, now: Timestamp, request: &Request) -> Option<Answer> {
        let Request::LocateMonitors(locate) = request else { return None };
        Some(self.check_ready().map(|()| Response::LocateMonitors(self.table.locate(now, locate))))
    }

    fn read_during_round(&self, now: Timestamp, request: &Request) -> Option<Answer> {
        matches!(request, Request::LocateMonitors(locate) if self.table.is_unaffected(locate))
            .then(|| self.read(now, request))?
    }

    fn expire(&mut self, now: Timestamp) {
        self.table.begin_round(now);
    }

    fn decide(&mut self, now: Timestamp, request: Request) -> (Answer, Affected) {
        let mut affected = Affected::Nothing;
        let answer = match (request, self.check_ready()) {
            (Request::ClosureUpdate(update), _) => {
                affected = Affected::Everything;
                self.apply_closures(now, update).map(Response::ClosureUpdate)
            }
            (_, Err(fault)) => Err(fault),
            (Request::PutMonitor(put), _) => {
                affected = Affected::Objects(vec![put.key.clone()]);
                self.table.put(now, put).map(|()| Response::PutMonitor(None)).map_err(Fault::from)
            }
            (Request::DeleteMonitor(it), _) => {
                self.table.delete(it.key).map(Response::DeleteMonitor).map_err(Fault::from)
            }
            (Request::PruneMonitors(prune), _) => {
                self.table.prune(&prune.catalog);
                Ok(Response::PruneMonitors(()))
            }
            _ => Err(Address::Monitors.misaddressed()),
        };
        let affected = if answer.is_ok() { affected } else { Affected::Nothing };
        (answer, affected)
    }

    fn log_record(&self) -> Option<(Bytes, Durability)> {
        let last = (self.inheritance == Inheritance::Storing { is_last: true }).then_some(MonitorLogEntry::Inherited);
        Some((record::encode(self.table.changes().chain(last))?, Durability::Synced))
    }

    fn roll_back(&mut self) {
        self.table.roll_back();
        if let Inheritance::Storing { .. } = self.inheritance {
            (self.inheritance, self.is_ready, self.has_failed_to_inherit) = (Inheritance::None, false, true);
        }
    }

    fn publish(&mut self) -> Calls {
        self.table.commit();
        if let Inheritance::Storing { is_last } = self.inheritance {
            self.inheritance = if is_last { Inheritance::Stored } else { Inheritance::None };
        }
        if !self.is_ready {
            return Calls::new();
        }
        for (shard, change) in self.table.place(&self.map, &self.closed, take(&mut self.has_changed_closures)) {
            let update = self.unsent.entry(shard).or_default();
            match change {
                Ok(monitor) => update.monitors.push(monitor),
                Err(key) => update.gone.push(key),
            }
        }
        self.calls()
    }

    fn on_replies(&mut self, answers: Vec<(Address, Answer)>) -> Calls {
        for (from, answer) in answers {
            self.links.record_reply(from, answer.and_then(MonitorUpdate::unwrap));
        }
        self.calls()
    }

    fn confirm(&self, answer: Answer, affected: Affected) -> Answer {
        match affected {
            Affected::Objects(monitors) => match monitors.first().and_then(|key| self.table.shard_of(key)) {
                Some(shard) if !self.links.is_in_sync(Address::Shard(shard)) => {
                    Err(Address::Shard(shard).unavailable("is away; the change is stored, and will reach it"))
                }
                shard => Ok(Response::PutMonitor(shard)),
            },
            Affected::Everything if self.has_failed_to_inherit => {
                Err(Address::Monitors.unavailable("cannot store them"))
            }
            _ => answer,
        }
    }

    fn snapshot(&self) -> Vec<Bytes> {
        let inherited = (self.inheritance == Inheritance::Stored).then_some(MonitorLogEntry::Inherited);
        record::encode_snapshot(self.table.entries().chain(inherited))
    }
}
