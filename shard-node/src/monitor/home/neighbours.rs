//! The shards that keep parts of this shard's monitors. Each is asked once a tick, and again as soon as there is
//! something to tell it, with one call open at a time.

use std::collections::{BTreeMap, BTreeSet};

use nearway_common::error::Error;
use nearway_common::message::{Follow, Followed, Part, Revision, Serial};
use nearway_common::units::{Epoch, ShardId};

#[derive(Debug, Default)]
pub struct Neighbour {
    /// The monitors that have a part there.
    pub users: BTreeSet<u32>,
    /// What it has yet to be told.
    pub unsent: BTreeMap<u32, Option<Part>>,
    pub is_due: bool,
    /// The tick in which the open call was made, and whether it began afresh.
    open_call: Option<(u64, bool)>,
    /// The same for the last call that was answered.
    pub answered: u64,
    sent: u64,
    is_in_step: bool,
    pub absence: Option<Error>,
    pub revision: Revision,
    retimings: u64,
    pub departures: Vec<(ShardId, Revision)>,
}

#[derive(Debug, Default)]
pub struct Neighbours(BTreeMap<ShardId, Neighbour>);

impl Neighbours {
    pub fn get(&self, shard: ShardId) -> Option<&Neighbour> {
        self.0.get(&shard)
    }

    pub fn of(&mut self, shard: ShardId) -> &mut Neighbour {
        self.0.entry(shard).or_default()
    }

    pub fn tell(&mut self, shard: ShardId, number: u32, part: Option<Part>) {
        let neighbour = self.of(shard);
        _ = if part.is_some() { neighbour.users.insert(number) } else { neighbour.users.remove(&number) };
        neighbour.unsent.insert(number, part);
        neighbour.is_due = true;
    }

    pub fn tick(&mut self) {
        self.0.values_mut().for_each(|it| it.is_due |= !it.users.is_empty() || it.absence.is_some());
    }

    /// After a time without ticks, nothing is known of who is away.
    pub fn wake(&mut self) {
        self.0.values_mut().for_each(|neighbour| neighbour.absence = None);
    }

    /// The calls to make now to those of the shards that are `wanted`.
    pub fn calls(
        &mut self,
        own: (ShardId, Epoch),
        tick: u64,
        wanted: impl Fn(ShardId) -> bool,
    ) -> Vec<(ShardId, Follow)> {
        let due = self.0.iter_mut().filter(|(shard, it)| it.is_due && it.open_call.is_none() && wanted(**shard));
        let call = |(&shard, it): (&ShardId, &mut Neighbour)| {
            let opens = !std::mem::replace(&mut it.is_in_step, true);
            (it.is_due, it.open_call, it.sent) = (false, Some((tick, opens)), it.sent + 1);
            let parts = std::mem::take(&mut it.unsent).into_iter().collect();
            (shard, Follow { from: own.0, serial: Serial(own.1, it.sent), opens, parts })
        };
        due.map(call).collect()
    }
}

impl Neighbour {
    /// Returns whether its traffic has changed.
    pub fn note_answer(&mut self, followed: &mut Followed) -> bool {
        self.answered = self.open_call.take().map_or(self.answered, |(tick, _)| tick);
        (self.absence, self.revision, self.departures) =
            (None, followed.revision, std::mem::take(&mut followed.departures));
        std::mem::replace(&mut self.retimings, followed.retimings) != followed.retimings
    }

    /// All its parts are lost. One that has only `forgotten` them is not away. Returns the monitors that had one.
    pub fn note_failure(&mut self, error: Error, has_forgotten: bool) -> BTreeSet<u32> {
        let was_afresh = self.open_call.take().is_some_and(|(_, opens)| opens);
        self.absence = (was_afresh || !has_forgotten).then_some(error);
        (self.is_in_step, self.is_due) = (false, false);
        self.unsent.clear();
        std::mem::take(&mut self.users)
    }
}
