//! One monitor of this shard: its latest answer, and when that is worth an event.

use std::sync::Arc;

use nearway_common::error::Error;
use nearway_common::message::{Monitor, Outlook, Part, Sighting, Upkeep};
use nearway_common::units::ShardId;

use super::reach::Reach;
use crate::monitor::engine::{Engine, Handle};

pub type Results = Result<Arc<[Sighting]>, Error>;

#[derive(Debug)]
pub struct Record {
    pub monitor: Monitor,
    /// The search from its origin; `None` until its collection is known, or if it is off the road.
    pub search: Option<(Handle, Part)>,
    pub reach: Option<Box<Reach>>,
    /// While it is being worked on: the tick that its parts must have answered for.
    pub due: Option<u64>,
    /// `None` from a `PUT` until its first answer after that.
    pub latest: Option<Results>,
    /// As of its last event.
    pub published: Option<Results>,
    seq: u64,
    /// The number of its last event among all of this shard.
    pub event: u64,
}

impl Record {
    pub fn new(monitor: Monitor) -> Self {
        let seq = monitor.first_seq.saturating_sub(1);
        Self { monitor, search: None, reach: None, due: None, latest: None, published: None, seq, event: 0 }
    }

    /// Takes a new answer. If that makes an event, it takes the next of the shard's numbers.
    pub fn answer(&mut self, results: Results, events: &mut u64) {
        let least = self.monitor.query.min_change.0.max(1);
        let differs = |(old, new): (&Sighting, &Sighting)| {
            old.eta.0.abs_diff(new.eta.0) >= least
                || (!Arc::ptr_eq(&old.object, &new.object) && old.object.id != new.object.id)
        };
        let is_event = match (&self.published, &results) {
            (Some(Ok(old)), Ok(new)) => old.len() != new.len() || old.iter().zip(new.iter()).any(differs),
            (Some(Err(old)), Err(new)) => old.code != new.code,
            _ => true,
        };
        if is_event {
            *events += 1;
            (self.seq, self.event, self.published) = (self.seq + 1, *events, Some(results.clone()));
        }
        self.latest = Some(results);
    }

    pub fn outlook(&self, results: Results, shard: ShardId, engine: &Engine) -> Outlook {
        let Monitor { key, query, origin, born, .. } = &self.monitor;
        let direction = self.search.as_ref().map(|(_, part)| part.query.direction);
        let explain = || {
            let others = self.reach.iter().flat_map(|reach| reach.shards()).filter(|&other| other != shard);
            (self.search.as_ref().map_or(Upkeep::Auto, |&(handle, _)| engine.upkeep(handle)), 1 + others.count())
        };
        let (trip, explanation) = (origin.zip(direction).filter(|_| query.with_routes), query.explains.then(explain));
        Outlook { id: key.1.clone(), born: *born, seq: self.seq, results, trip, explanation }
    }
}
