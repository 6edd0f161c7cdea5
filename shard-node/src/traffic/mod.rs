//! The owner of the live traffic. It keeps the users' rows, works out the time of each segment from them, and passes the
//! times that change to the shards. One owner has it all, so that a shard gets a whole feed in one message.

mod layers;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use nearway_common::error::Error;
use nearway_common::map::Map;
use nearway_common::message::{Address, Answer, Call, Congest, Request, Response, Retime};
use nearway_common::store::Durability;
use nearway_common::traffic::{LiveTimes, NodePair, SegmentSide};
use nearway_common::units::{Millis, Name, ShardId, Span, Timestamp};

use self::layers::{Entry, Layers};
use crate::owner::{Books, Concern, Links, Wave, record};

const MOST_LAYERS: usize = 64;

#[derive(Debug)]
pub struct Traffic {
    map: Arc<Map>,
    layers: Layers,
    /// This round's changes. They are applied only once they are stored, so there is nothing to undo.
    decided: Vec<Entry>,
    /// The roads whose rows have changed since `live` followed them.
    changed: Vec<NodePair>,
    /// By shard.
    live: Vec<LiveTimes>,
    links: Links,
}

impl Traffic {
    pub fn new(map: Arc<Map>) -> Self {
        let (live, links) =
            (vec![LiveTimes::default(); map.shard_count()], Links::to(map.shards().map(Address::Shard)));
        Self { map, layers: Layers::default(), decided: Vec::new(), changed: Vec::new(), live, links }
    }

    fn congest(&mut self, now: Timestamp, Congest { layer, replaces, ttl, rows }: Congest) -> (Answer, Concern) {
        let added = self.decided.iter().filter_map(|entry| match entry {
            Entry::Rows { layer, .. } => Some(layer),
            Entry::Clear => None,
        });
        let names: BTreeSet<&Name> = self.layers.names().chain(added).collect();
        if !rows.is_empty() && !names.contains(&layer) && names.len() >= MOST_LAYERS {
            let full = Error::invalid(format!("`layer`: there are {MOST_LAYERS} layers, the most allowed"));
            return (Err(full.into()), Concern::Nothing);
        }
        // A replacement that is sent again no longer knows what the first one dropped.
        let concern =
            if replaces { Concern::Everything } else { Concern::Roads(rows.iter().map(|row| row.0).collect()) };
        let number = self.layers.last_number + self.decided.len() as u64 + 1;
        let until = if ttl == Span::ZERO { Timestamp::NEVER } else { now.plus(ttl) };
        self.decided.push(Entry::Rows { layer, replaces, number, until, rows });
        (Ok(Response::Congest(())), concern)
    }

    /// Brings `live` up to date, and returns what changed in it.
    fn settle(&mut self) -> BTreeMap<ShardId, Vec<(SegmentSide, Millis)>> {
        let mut changes = BTreeMap::<_, Vec<_>>::new();
        for road in std::mem::take(&mut self.changed) {
            // A row from an earlier map may name a road that this one lacks.
            for of in self.map.driven_between(road).unwrap_or_default() {
                let (time, base) = (self.map.time_at(of, self.layers.pace(road)), self.map.base_time(of));
                let shard = self.map.shard_of_segment(of.segment());
                let live = &mut self.live[shard.index()];
                if if time == base { live.remove(&of) } else { live.insert(of, time) }.unwrap_or(base) != time {
                    changes.entry(shard).or_default().push((of, time));
                }
            }
        }
        changes
    }

    fn retime(&mut self, shard: ShardId, complete: bool, times: Vec<(SegmentSide, Millis)>) -> (Address, Request) {
        let to = Address::Shard(shard);
        (to, Retime { serial: self.links.next_serial(to), complete, times }.into())
    }

    fn full_sets(&mut self) -> Wave {
        let behind = self.links.take_behind().into_iter().filter_map(Address::shard);
        behind.map(|shard| self.retime(shard, true, self.live[shard.index()].clone().into_iter().collect())).collect()
    }
}

impl Books for Traffic {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn replay(&mut self, record: &[u8]) -> Result<(), String> {
        record::decode(record, |entry| self.layers.apply(entry, &mut self.changed))
    }

    fn replayed(&mut self) {
        self.changed.sort_unstable();
        self.changed.dedup();
    }

    fn read(&self, _: Timestamp, _: &Request) -> Option<Answer> {
        None
    }

    fn expire(&mut self, now: Timestamp) {
        self.layers.expire(now, &mut self.changed);
    }

    fn decide(&mut self, now: Timestamp, request: Request) -> (Answer, Concern) {
        match request {
            Request::Congest(congest) => self.congest(now, congest),
            Request::ClearTraffic(_) => {
                self.decided.push(Entry::Clear);
                (Ok(Response::ClearTraffic(())), Concern::Everything)
            }
            _ => (Err(Address::Traffic.misaddressed()), Concern::Nothing),
        }
    }

    fn draft(&self) -> Option<(Bytes, Durability)> {
        Some((record::encode(self.decided.iter())?, Durability::Synced))
    }

    fn undo(&mut self) {
        self.decided.clear();
    }

    fn publish(&mut self) -> Wave {
        self.decided.drain(..).for_each(|entry| self.layers.apply(entry, &mut self.changed));
        let mut changes = self.settle();
        changes.retain(|&shard, _| self.links.is_in_step(Address::Shard(shard)));
        let mut wave: Wave = changes.into_iter().map(|(shard, times)| self.retime(shard, false, times)).collect();
        wave.extend(self.full_sets());
        wave
    }

    fn follow_up(&mut self, answers: Vec<(Address, Answer)>) -> Wave {
        answers.into_iter().for_each(|(from, answer)| self.links.note(from, answer.and_then(Retime::unwrap)));
        self.full_sets()
    }

    fn confirm(&self, answer: Answer, concern: Concern) -> Answer {
        let laggard = match (self.links.laggard(), concern) {
            (Some(_), Concern::Roads(roads)) => {
                let sides = roads.into_iter().flat_map(|road| self.map.driven_between(road).unwrap_or_default());
                let mut shards = sides.map(|of| Address::Shard(self.map.shard_of_segment(of.segment())));
                shards.find(|&shard| !self.links.is_in_step(shard))
            }
            (laggard, Concern::Everything) => laggard,
            _ => None,
        };
        laggard.map_or(answer, |shard| Err(shard.unavailable("is away; the traffic is stored, and will follow it")))
    }

    fn snapshot(&self) -> Vec<Bytes> {
        record::encode_snapshot(self.layers.entries().into_iter())
    }
}
