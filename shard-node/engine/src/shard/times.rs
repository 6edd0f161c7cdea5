//! How a shard follows changes of its times: traffic, profiles, learned times and the clock. The new times and a patch
//! for the index are computed on any thread, and applied in one step. That makes a new version of the index if a fork
//! still reads the old one.

use std::sync::Arc;

use nearway_map::{DirectedSegment, Epoch, Millis, Position, RoadPoint, Snap, Timestamp};
use nearway_protocol::{
    Address, Fault, LearnedUpdate, Phase, ProfileUpdate, ReadClosures, ReadRows, ReadTimes, Request, Response,
    RowInterval, WeightUpdate,
};

use super::Shard;
use crate::chunks::ChunkReceiver;
use crate::fleet::Fleet;
use crate::index::{Index, IndexPatch, WeightChanges};
use crate::times::{Profiles, Times, driven, step_of};

/// Which owners have sent all that the shard needs of them.
#[derive(Clone, Copy, Debug, Default)]
struct Received {
    rows: bool,
    learned: bool,
    profiles: bool,
    /// It is enough to know that the profiles do not count for now.
    profiles_of_now: bool,
}

/// The updates that are under way.
#[derive(Debug, Default)]
pub(super) struct TimeUpdates {
    rows: ChunkReceiver<WeightUpdate>,
    profiles: ChunkReceiver<ProfileUpdate>,
    learned: ChunkReceiver<LearnedUpdate>,
    received: Received,
    is_running: bool,
}

impl TimeUpdates {
    pub fn all_received() -> Self {
        Self {
            received: Received { rows: true, learned: true, profiles: true, profiles_of_now: true },
            ..Self::default()
        }
    }

    pub fn for_fork(&self) -> Self {
        Self { received: self.received, ..Self::default() }
    }

    pub fn has_times_of_now(&self) -> bool {
        self.received.rows && self.received.learned && self.received.profiles_of_now
    }
}

/// A whole update.
enum Change {
    Rows(WeightUpdate),
    Profiles(ProfileUpdate),
    Learned(LearnedUpdate),
}

/// The work of one update. It needs nothing of the shard, and so can run on any thread.
pub struct TimeJob {
    index: Arc<Index>,
    times: Times,
    /// `None` before an update's last chunk, and for a step of the clock.
    change: Option<Change>,
    step: Timestamp,
    received: Received,
    reply: fn(Epoch) -> Response,
}

/// The outcome of a [`TimeJob`], ready for [`Shard::finish_time_update`].
pub struct PreparedTimes {
    times: Times,
    patch: Option<IndexPatch>,
    has_new_typical_times: bool,
    received: Received,
    reply: fn(Epoch) -> Response,
}

impl TimeJob {
    fn is_new_step(&self) -> bool {
        self.times.next_step().is_some() && self.step != self.times.step
    }

    /// Whether no time can change, so that the job is not worth another thread.
    pub fn is_trivial(&self) -> bool {
        self.change.is_none() && !self.is_new_step()
    }

    pub fn run(self) -> PreparedTimes {
        let (mut is_complete, mut has_new_typical_times, mut changed) = (self.is_new_step(), false, Vec::new());
        let Self { index, times: old, change, step, received, reply } = self;
        let (map, mut times) = (index.graph.map(), Times { step, version: old.version + 1, ..old.clone() });
        match change {
            Some(Change::Rows(update)) => {
                is_complete |= update.begins_full_set;
                changed.extend(update.rows.iter().map(|&(of, _)| of));
                times.rows = old.rows.with(update.begins_full_set, update.rows).into();
            }
            Some(Change::Profiles(update)) => {
                times.profiles = Profiles::new(update).into();
                is_complete |= old.profiles.count_now() || times.profiles.count_now();
                has_new_typical_times = true;
            }
            Some(Change::Learned(update)) => {
                times.learned = old.learned.with(update).into();
                (is_complete, has_new_typical_times) = (true, !times.learned.has_typical_times_of(&old.learned));
            }
            None => {}
        }
        let weights = if is_complete { times.all_now(map) } else { times.now(map, changed.into_iter()) };
        let patch = (is_complete || !weights.is_empty()).then(|| index.patch_for(is_complete, &weights)).flatten();
        PreparedTimes { times, patch, has_new_typical_times, received, reply }
    }
}

impl Shard {
    /// Takes a chunk of rows, profiles or learned times. The job before must have been finished.
    pub fn begin_time_update(&mut self, now: Timestamp, request: Request) -> Result<TimeJob, Fault> {
        if self.time_updates.is_running {
            return Err(Address::Shard(self.id).not_yet("is following a change of its times"));
        }
        let mut received = self.time_updates.received;
        let (change, reply): (_, fn(Epoch) -> Response) = match request {
            Request::WeightUpdate(chunk) => {
                self.check_in_shard(chunk.rows.iter().map(|(of, _)| of.start()))?;
                self.time_updates.rows.check(chunk.sequence, chunk.begins_full_set)?;
                received.rows |= !chunk.has_more;
                let whole = self.time_updates.rows.push(chunk.has_more, chunk, WeightUpdate::with_chunk);
                (whole.map(Change::Rows), Response::WeightUpdate)
            }
            Request::ProfileUpdate(chunk) => {
                self.check_in_shard(chunk.profiles.iter().map(|(of, _)| of.start()))?;
                let receiver = &mut self.time_updates.profiles;
                receiver.check(chunk.sequence, chunk.begins_full_set)?;
                receiver.unfinished.take_if(|earlier| earlier.scheme != chunk.scheme);
                received.profiles |= !chunk.has_more;
                received.profiles_of_now |= !chunk.has_more || !chunk.counts_now;
                let join = |mut earlier: ProfileUpdate, next: ProfileUpdate| {
                    earlier.profiles.extend(next.profiles);
                    earlier
                };
                (receiver.push(chunk.has_more, chunk, join).map(Change::Profiles), Response::ProfileUpdate)
            }
            Request::LearnedUpdate(chunk) => {
                let map = self.index.graph.map();
                if chunk.roads.iter().any(|&(side, _)| map.shard_of_side(side) != self.id) {
                    return Err(Address::Shard(self.id).misaddressed());
                }
                self.time_updates.learned.check(chunk.sequence, chunk.begins_full_set)?;
                received.learned |= !chunk.has_more;
                let join = |mut earlier: LearnedUpdate, next: LearnedUpdate| {
                    earlier.roads.extend(next.roads);
                    earlier
                };
                let whole = self.time_updates.learned.push(chunk.has_more, chunk, join);
                (whole.map(Change::Learned), Response::LearnedUpdate)
            }
            _ => return Err(Address::Shard(self.id).misaddressed()),
        };
        Ok(TimeJob { change, received, reply, ..self.begin_clock_step(now) })
    }

    /// When [`Shard::begin_clock_step`] is due, if the times of now depend on the clock.
    pub fn next_clock_step(&self) -> Option<Timestamp> {
        self.times.next_step()
    }

    /// Brings the times of now up to the clock. The job before must have been finished.
    pub fn begin_clock_step(&mut self, now: Timestamp) -> TimeJob {
        self.time_updates.is_running = true;
        let (index, times, received) = (Arc::clone(&self.index), self.times.clone(), self.time_updates.received);
        TimeJob { index, times, change: None, step: step_of(now), received, reply: Response::WeightUpdate }
    }

    /// Returns the reply to the job's request.
    pub fn finish_time_update(&mut self, prepared: PreparedTimes) -> Response {
        let PreparedTimes { times, patch, has_new_typical_times, received, reply } = prepared;
        (self.times, self.time_updates.received, self.time_updates.is_running) = (times, received, false);
        if has_new_typical_times {
            self.forecast = self.forecast.renewed().into();
            if self.times.profiles.is_empty() && self.times.learned.is_empty() {
                self.fleets.values_mut().for_each(Fleet::drop_cells);
            }
        }
        if let Some(patch) = patch {
            let changes = Arc::new(Arc::make_mut(&mut self.index).apply(patch));
            self.weight_version += 1;
            self.on_weights_changed(&changes);
            self.missed_weights.iter_mut().flatten().for_each(|missed| missed.push(Arc::clone(&changes)));
        }
        reply(self.revision.0)
    }

    pub(super) fn on_weights_changed(&mut self, changes: &WeightChanges) {
        self.scratch.iter_mut().chain(&mut self.spare_scratch).for_each(|scratch| scratch.square.forget_times());
        self.fleets.values_mut().for_each(|fleet| fleet.on_weights_changed(&self.index, changes));
        self.monitors.iter_mut().for_each(|monitors| monitors.on_weights_changed(changes));
    }

    pub(super) fn check_profiles(&self) -> Result<(), Fault> {
        let has_profiles = self.time_updates.received.profiles;
        if has_profiles { Ok(()) } else { Err(Address::Shard(self.id).not_yet("is loading its profiles")) }
    }

    pub(super) fn closures(
        &self,
        &ReadClosures { segment, traffic }: &ReadClosures,
    ) -> Result<Vec<DirectedSegment>, Fault> {
        let (map, at) = (self.index.graph.map(), Position::Road(RoadPoint::at(segment), None));
        self.check_in_shard([at].into_iter())?;
        let segments = map.region(map.leaf_of(at)).roads().flat_map(|road| map.road(road).segments());
        let is_closed = |&of: &DirectedSegment| match traffic {
            Some(traffic) => self.times.rows.is_closed(of, traffic),
            None => self.index.graph.is_closed(of),
        };
        Ok(driven(map, segments).filter(is_closed).collect())
    }

    pub(super) fn times_of(&self, ReadTimes { segments }: &ReadTimes) -> Result<Vec<Millis>, Fault> {
        self.check_in_shard(segments.iter().map(|of| of.start()))?;
        Ok(segments.iter().map(|&of| self.index.graph.time_of(of)).collect())
    }

    pub(super) fn listed_rows(&self, &ReadRows { within, limit }: &ReadRows) -> Vec<(DirectedSegment, RowInterval)> {
        let map = self.index.graph.map();
        let without_rows = self.times.without_rows(map);
        let is_listed = |&(of, RowInterval { time, phase, .. }): &(DirectedSegment, RowInterval)| {
            let changes_nothing = || phase == Phase::InForce && time == map.base_time(of) && time == without_rows(of);
            let ends = || [0, 1].map(|end| map.waypoint(of.segment() + end).point);
            phase != Phase::Resumes && !changes_nothing() && within.is_none_or(|bounds| bounds.meets(ends()))
        };
        let mut rows: Vec<_> = self.times.rows.all().filter(is_listed).collect();
        rows.sort_by_key(|(_, interval)| interval.time.is_finite());
        rows.truncate(limit);
        rows
    }

    pub(super) fn check_open(&self, snap: Snap) -> Result<(), Fault> {
        let graph = &self.index.graph;
        if snap.is_open(graph.map(), |of| graph.is_closed(of)) { Ok(()) } else { Err(Fault::RoadClosed) }
    }
}
