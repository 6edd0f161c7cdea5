//! The live owner: it keeps all traffic, so that a shard gets a whole feed as one weight update.

mod closure_sync;
mod entry;
mod layers;
mod schedule;
mod stale;
mod traffic;

use std::sync::Arc;

use bytes::Bytes;
use nearway_map::{Map, ShardId, Timestamp};
use nearway_protocol::{Address, Answer, Call, ChunkBudget, ClosureUpdate, Fault, Request, Response, WeightUpdate};
use nearway_runtime::store::Durability;
use rustc_hash::FxHashMap;

use self::closure_sync::ClosureSync;
use self::entry::LiveLogEntry;
use self::traffic::{RowsByShard, Traffic};
use crate::owners::links::Links;
use crate::owners::state_machine::{Affected, Calls, StateMachine};
use crate::owners::{lost_rows, record};

#[derive(Debug)]
pub struct Live {
    map: Arc<Map>,
    traffic: Traffic,
    closures: ClosureSync,
    /// Whether this round has closed or opened a road.
    has_changed_closures: bool,
    links: Links,
    /// What is left of this round's weight updates.
    unsent: FxHashMap<ShardId, WeightUpdate>,
    /// Lost rows are logged in the first round, since the log also holds rows that have ended.
    is_first_round: bool,
}

impl Live {
    pub fn new(map: Arc<Map>) -> Self {
        let links = Links::to([Address::Monitors].into_iter().chain(map.shards().map(Address::Shard)));
        let (traffic, closures, has_changed_closures, unsent) = Default::default();
        Self { map, traffic, closures, has_changed_closures, links, unsent, is_first_round: true }
    }

    fn calls(&mut self) -> Calls {
        let first = match self.links.take_if_needing_full_set(Address::Monitors) {
            true => Some(self.closures.full_set(self.traffic.closed.iter().copied())),
            false => self.links.is_in_sync(Address::Monitors).then(|| self.closures.before_shards()).flatten(),
        };
        let weight_updates = if first.is_none() { self.weight_updates() } else { Calls::new() };
        if !weight_updates.is_empty() {
            return weight_updates;
        }
        let update =
            first.or_else(|| self.closures.after_shards().filter(|_| self.links.is_in_sync(Address::Monitors)));
        let call = |update| ClosureUpdate { sequence: self.links.next_seq(Address::Monitors), ..update }.into();
        update.map(call).map(|request| (Address::Monitors, request)).into_iter().collect()
    }

    /// The next chunk of each weight update that can be sent, or of a full set for a shard that is behind.
    fn weight_updates(&mut self) -> Calls {
        let behind = self.links.take_shards_needing_full_set(&mut self.unsent);
        let mut all = if behind.is_empty() { RowsByShard::default() } else { self.traffic.all_rows(&self.map) };
        for shard in behind {
            let rows = all.remove(&shard).unwrap_or_default();
            self.unsent.insert(shard, WeightUpdate { begins_full_set: true, rows, ..WeightUpdate::default() });
        }
        self.links.next_chunks(&mut self.unsent, |update, sequence| {
            let chunk = WeightUpdate { sequence, ..update.take_chunk(ChunkBudget::FULL) };
            let has_more = chunk.has_more;
            (chunk.into(), has_more)
        })
    }
}

impl StateMachine for Live {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn replay(&mut self, record: &[u8]) -> Result<(), String> {
        record::decode(record, |entry| self.closures.replay(entry).into_iter().for_each(|it| self.traffic.apply(it)))
    }

    fn finish_replay(&mut self) {
        self.traffic.layers.find_stale(&self.map);
    }

    fn read(&self, _: Timestamp, request: &Request) -> Option<Answer> {
        let count = self.traffic.layers.stale.lost_rows();
        matches!(request, Request::CountLostRows(_)).then_some(Ok(Response::CountLostRows(count)))
    }

    /// The count changes only once a round is stored.
    fn read_during_round(&self, now: Timestamp, request: &Request) -> Option<Answer> {
        self.read(now, request)
    }

    fn expire(&mut self, now: Timestamp) {
        self.traffic.expire(now);
    }

    fn decide(&mut self, now: Timestamp, request: Request) -> (Answer, Affected) {
        let (answer, affected) = match request {
            Request::PutTraffic(put) => {
                // A replacement that is sent again no longer knows what the first one dropped.
                let roads = put.rows.iter().map(|&(road, _)| road);
                let affected = if put.replaces { Affected::Everything } else { Affected::Roads(roads.collect()) };
                (self.traffic.put(now, put).map(Response::PutTraffic), affected)
            }
            Request::ClearTraffic(_) => {
                self.traffic.decided.push(LiveLogEntry::Clear);
                (Ok(Response::ClearTraffic(())), Affected::Everything)
            }
            _ => return (Err(Address::Live.misaddressed()), Affected::Nothing),
        };
        let affected = if answer.is_ok() { affected } else { Affected::Nothing };
        (answer.map_err(Fault::from), affected)
    }

    fn log_record(&self) -> Option<(Bytes, Durability)> {
        Some((record::encode(self.traffic.decided.iter())?, Durability::Synced))
    }

    fn roll_back(&mut self) {
        self.traffic.decided.clear();
    }

    fn publish(&mut self) -> Calls {
        let changes = self.traffic.apply_decided(&self.map);
        if std::mem::take(&mut self.is_first_round) {
            let stale = &self.traffic.layers.stale;
            lost_rows::warn("traffic", stale.lost_rows(), stale.lost_roads());
        }
        let update = |(shard, rows)| (shard, WeightUpdate { rows, ..WeightUpdate::default() });
        self.unsent = changes.rows.into_iter().map(update).collect();
        self.has_changed_closures = changes.closed.len() + changes.opened.len() > 0;
        (self.closures.closed, self.closures.opened) = (changes.closed, changes.opened);
        self.calls()
    }

    fn on_replies(&mut self, answers: Vec<(Address, Answer)>) -> Calls {
        for (from, answer) in answers {
            let unwrap = if from == Address::Monitors { ClosureUpdate::unwrap } else { WeightUpdate::unwrap };
            self.links.record_reply(from, answer.and_then(unwrap));
        }
        self.calls()
    }

    fn confirm(&self, answer: Answer, affected: Affected) -> Answer {
        let lags = |actor: &Address| !self.links.is_in_sync(*actor);
        let monitors = self.has_changed_closures.then_some(Address::Monitors);
        let behind = match affected {
            _ if self.links.first_out_of_sync().is_none() => None,
            Affected::Roads(roads) => {
                let sides = roads.into_iter().flat_map(|road| self.map.driven_along(road));
                sides.map(|(of, _)| Address::Shard(self.map.shard_of_segment(of.segment()))).chain(monitors).find(lags)
            }
            Affected::Everything => self.map.shards().map(Address::Shard).chain(monitors).find(lags),
            Affected::Nothing | Affected::Objects(_) => None,
        };
        behind.map_or(answer, |actor| Err(actor.unavailable("is away; the change is stored, and will reach it")))
    }

    fn snapshot(&self) -> Vec<Bytes> {
        record::encode_snapshot(
            self.traffic.layers.entries().into_iter().map(LiveLogEntry::Rows).chain(self.closures.entries()),
        )
    }
}
