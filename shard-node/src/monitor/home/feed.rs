//! What coordinators read of a shard's monitors. Nothing is queued for them: a reader names how far it has got, and gets
//! the last event of each monitor that has had one since.

use nearway_common::message::{Cursor, Events, Outlook, ReadEvents, ReadMonitors};

use super::Home;
use crate::monitor::Ground;
use crate::monitor::engine::Engine;

/// An answer whose parts are older than this many ticks is not given as the present one.
const MOST_LAG: u64 = 3;
/// In one reply.
const MOST_BYTES: usize = 1 << 20;
const RESULT_BYTES: usize = 120;

impl Home {
    /// `None` if one of the monitors has no present answer yet.
    pub fn read(&self, ground: &Ground<'_>, engine: &Engine, read: &ReadMonitors) -> Option<Vec<Outlook>> {
        let oldest = self.tick_at(ground.now).saturating_sub(MOST_LAG);
        let numbers = read.ids.iter().filter_map(|id| self.numbers.get(&(read.collection, id.clone())));
        let outlook = |&number: &u32| {
            let record = self.records[number as usize].as_ref()?;
            let is_fresh = |shard| self.neighbours.get(shard).is_some_and(|it| it.answered >= oldest);
            let has_fresh_parts = || record.reach.iter().flat_map(|reach| reach.shards()).all(is_fresh);
            let results = record
                .latest
                .clone()
                .filter(|results| self.tick >= oldest && (results.is_err() || has_fresh_parts()))?;
            Some(record.outlook(results, ground.shard, engine))
        };
        numbers.map(outlook).collect()
    }

    pub fn events(&self, ground: &Ground<'_>, engine: &Engine, read: &ReadEvents) -> Events {
        let now = Cursor { epoch: ground.revision.0, events: self.events, gone: self.gone_count };
        let forgotten = self.gone_count - self.gone.len() as u64;
        let after = read.after.filter(|after| after.epoch == now.epoch && (forgotten..=now.gone).contains(&after.gone));
        let gone = self.gone.iter().skip((after.unwrap_or(now).gone - forgotten) as usize);
        let gone = gone.filter(|key| key.0 == read.collection).map(|key| key.1.clone()).collect();
        let mut events =
            Events { cursor: now, is_afresh: after.is_none(), has_more: false, outlooks: Vec::new(), gone };
        let since = after.map_or(0, |after| after.events);
        let records = self.records.iter().take_while(|_| since < self.events).flatten();
        let mut news: Vec<_> = records.filter(|it| it.event > since && it.monitor.key.0 == read.collection).collect();
        news.sort_unstable_by_key(|record| record.event);
        let mut bytes = 0;
        for (record, results) in news.into_iter().filter_map(|record| Some((record, record.published.clone()?))) {
            if bytes >= MOST_BYTES {
                (events.has_more, events.cursor.events) = (true, record.event - 1);
                break;
            }
            let hits = results.iter().flat_map(|hits| hits.iter());
            bytes += RESULT_BYTES + hits.map(|hit| RESULT_BYTES + hit.object.props.bytes()).sum::<usize>();
            events.outlooks.push(record.outlook(results, ground.shard, engine));
        }
        events
    }
}
