//! The objects that lately crossed a border out of this shard.
//!
//! A query that asked an object's new shard before it arrived, and asks this one after it left, would miss it. For such
//! a query the object is still here: the move overlaps the query, so either place is right.

use std::collections::VecDeque;

use nearway_map::ShardId;
use nearway_protocol::{Fault, Object, Revision};
use rustc_hash::FxHashMap;

/// A query starts again if more objects than this move out of one shard while it runs.
const MAX_REMEMBERED: usize = 4096;

/// An object as it was here, with its new shard and the revision at which that got it.
#[derive(Clone, Debug)]
struct MovedObject {
    object: Object,
    to: ShardId,
    arrived: Revision,
}

/// The revisions of one other shard at which the latest object, and the latest forgotten one, arrived there.
#[derive(Clone, Debug, Default)]
struct Arrivals {
    latest: Revision,
    latest_forgotten: Revision,
}

/// A bounded history of moved-out objects.
#[derive(Clone, Debug, Default)]
pub struct MovedOut {
    recent: VecDeque<MovedObject>,
    by_shard: FxHashMap<ShardId, Arrivals>,
}

impl MovedOut {
    pub fn record(&mut self, object: Object, to: ShardId, arrived: Revision) {
        if self.recent.len() == MAX_REMEMBERED
            && let Some(oldest) = self.recent.pop_front()
        {
            let forgotten = &mut self.by_shard.entry(oldest.to).or_default().latest_forgotten;
            *forgotten = oldest.arrived.max(*forgotten);
        }
        let latest = &mut self.by_shard.entry(to).or_default().latest;
        *latest = arrived.max(*latest);
        self.recent.push_back(MovedObject { object, to, arrived });
    }

    /// For each shard that objects have left for, the revision from which on it has them all.
    pub fn latest(&self) -> impl Iterator<Item = (ShardId, Revision)> {
        self.by_shard.iter().map(|(&shard, arrivals)| (shard, arrivals.latest))
    }

    /// The objects that left for a shard after a query had `seen` it, as they were here, the latest first.
    pub fn unseen(&self, seen: &[(ShardId, Revision)]) -> Result<Vec<Object>, Fault> {
        let later = |pick: fn(&Arrivals) -> Revision| {
            seen.iter().any(|(shard, asked)| self.by_shard.get(shard).is_some_and(|arrivals| pick(arrivals) > *asked))
        };
        if !later(|arrivals| arrivals.latest) {
            return Ok(Vec::new());
        }
        if later(|arrivals| arrivals.latest_forgotten) {
            return Err(Fault::SearchTooOld);
        }
        let missed = |left: &&MovedObject| seen.iter().any(|&(shard, asked)| shard == left.to && asked < left.arrived);
        Ok(self.recent.iter().rev().filter(missed).map(|left| left.object.clone()).collect())
    }
}

#[cfg(test)]
mod tests {
    use nearway_map::{Epoch, JunctionId, Position, Timestamp};

    use super::*;

    #[test]
    fn a_query_gets_the_moved_out_objects_that_it_missed_or_is_told_that_they_are_forgotten() {
        let (mut moved_out, last) = (MovedOut::default(), MAX_REMEMBERED as u64 + 2);
        for revision in 1..=last {
            let object = Object::new(revision.to_string().into(), Position::Junction(JunctionId(0)), Timestamp(0));
            moved_out.record(object, ShardId(1), Revision(Epoch(0), revision));
        }
        let missed = |shard, asked| {
            moved_out.unseen(&[(ShardId(shard), Revision(Epoch(0), asked))]).map(|objects| objects.len())
        };
        assert_eq!([missed(1, last), missed(1, last - 1), missed(2, 0)], [Ok(0), Ok(1), Ok(0)]);
        assert_eq!([missed(1, 2), missed(1, 1)], [Ok(MAX_REMEMBERED), Err(Fault::SearchTooOld)]);
    }
}
