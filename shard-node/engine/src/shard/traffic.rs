//! A shard's handling of traffic. A patch for the index is computed on any thread, and applied in one step. That makes
//! a new version of the index if a fork still reads the old one.

use std::sync::Arc;

use nearway_map::{DirectedSegment, Epoch, Millis, Position, RoadPoint, Side, Snap};
use nearway_protocol::{Address, Fault, ReadTimes, WeightUpdate};

use super::Shard;
use crate::index::{Index, IndexPatch, WeightChanges};

/// The work of one weight update. It needs nothing of the shard, and so can run on any thread.
pub struct WeightUpdateJob {
    index: Arc<Index>,
    update: WeightUpdate,
}

/// The patch of a weight update, ready for [`Shard::finish_weight_update`].
pub struct PreparedWeightUpdate(Option<IndexPatch>);

impl WeightUpdateJob {
    /// Whether no travel time can change, so that the job is not worth another thread.
    pub fn changes_no_weights(&self) -> bool {
        self.update.times.is_empty() && !self.update.begins_full_set
    }

    pub fn run(self) -> PreparedWeightUpdate {
        let patch =
            (!self.changes_no_weights()).then(|| self.index.patch_for(self.update.begins_full_set, &self.update.times));
        PreparedWeightUpdate(patch.flatten())
    }
}

impl Shard {
    pub fn begin_weight_update(&mut self, update: WeightUpdate) -> Result<WeightUpdateJob, Fault> {
        if self.is_updating_weights {
            return Err(Address::Shard(self.id).not_yet("is following a change of traffic"));
        }
        self.check_in_shard(update.times.iter().map(|(of, _)| of.start()))?;
        self.weight_updates.check(update.sequence, update.begins_full_set)?;
        // Until the last chunk has come, the job is an empty update.
        let whole = self.weight_updates.push(update.has_more, update, WeightUpdate::with_chunk);
        self.is_updating_weights = true;
        Ok(WeightUpdateJob { index: Arc::clone(&self.index), update: whole.unwrap_or_default() })
    }

    pub fn finish_weight_update(&mut self, PreparedWeightUpdate(patch): PreparedWeightUpdate) -> Epoch {
        self.is_updating_weights = false;
        self.has_traffic |= self.weight_updates.unfinished.is_none();
        if let Some(patch) = patch {
            let changes = Arc::new(Arc::make_mut(&mut self.index).apply(patch));
            self.weight_version += 1;
            self.on_weights_changed(&changes);
            self.missed_weights.iter_mut().flatten().for_each(|missed| missed.push(Arc::clone(&changes)));
        }
        self.revision.0
    }

    pub(super) fn on_weights_changed(&mut self, changes: &WeightChanges) {
        self.scratch.iter_mut().chain(&mut self.spare_scratch).for_each(|scratch| scratch.square.forget_times());
        self.fleets.values_mut().for_each(|fleet| fleet.on_weights_changed(&self.index, changes));
        self.monitors.iter_mut().for_each(|monitors| monitors.on_weights_changed(changes));
    }

    pub(super) fn closures(&self, segment: u32) -> Result<Vec<DirectedSegment>, Fault> {
        let (map, at) = (self.index.graph.map(), Position::Road(RoadPoint::at(segment), None));
        self.check_in_shard([at].into_iter())?;
        let segments = map.region(map.leaf_of(at)).roads().flat_map(|road| map.road(road).segments());
        let sides = segments.flat_map(|segment| Side::BOTH.map(|side| DirectedSegment::new(segment, side)));
        Ok(sides.filter(|&of| map.drives(of) && self.index.graph.is_closed(of)).collect())
    }

    pub(super) fn live_times(&self, &ReadTimes { within, limit }: &ReadTimes) -> Vec<(DirectedSegment, Millis)> {
        let (graph, map) = (&self.index.graph, self.index.graph.map());
        let ends = |of: DirectedSegment| [0, 1].map(|end| map.waypoint(of.segment() + end).point);
        let mut times: Vec<_> =
            graph.live_times().filter(|&(of, _)| within.is_none_or(|it| it.meets(ends(of)))).collect();
        times.sort_by_key(|&(_, time)| time.is_finite());
        times.truncate(limit);
        times
    }

    pub(super) fn check_open(&self, snap: Snap) -> Result<(), Fault> {
        let graph = &self.index.graph;
        if snap.is_open(graph.map(), |of| graph.is_closed(of)) { Ok(()) } else { Err(Fault::RoadClosed) }
    }
}
