//! A shard's part in live traffic. The new index is computed aside from the old, and takes its place in one step.

use std::sync::Arc;

use nearway_common::location::{Mark, Position};
use nearway_common::map::Snap;
use nearway_common::message::{Address, Fault, Retime};
use nearway_common::network::Side;
use nearway_common::traffic::SegmentSide;
use nearway_common::units::Epoch;

use super::Shard;
use crate::index::Index;
use crate::index::retime::Retimed;

/// The work of one change. It needs nothing of the shard, and so can run on any thread.
pub struct Retiming {
    index: Arc<Index>,
    retime: Retime,
}

pub struct Outcome(Option<Retimed>);

impl Retiming {
    pub fn run(self) -> Outcome {
        Outcome(self.index.retimed(self.retime.complete, &self.retime.times))
    }
}

impl Shard {
    pub fn begin_retiming(&mut self, retime: Retime) -> Result<Retiming, Fault> {
        if self.is_retiming {
            return Err(Address::Shard(self.id).not_yet("is following a change of traffic"));
        }
        self.check_own(retime.times.iter().map(|(of, _)| of.start()))?;
        self.from_traffic.accept(retime.serial, retime.complete)?;
        self.is_retiming = true;
        Ok(Retiming { index: Arc::clone(&self.index), retime })
    }

    pub fn finish_retiming(&mut self, Outcome(retimed): Outcome) -> Epoch {
        (self.is_retiming, self.has_traffic) = (false, true);
        if let Some(Retimed { index, changed }) = retimed {
            self.index = Arc::new(index);
            self.fleets.values_mut().for_each(|fleet| fleet.retime(&self.index, &changed));
        }
        self.revision.0
    }

    pub(super) fn closures(&self, segment: u32) -> Result<Vec<SegmentSide>, Fault> {
        let (map, at) = (self.index.graph.map(), Position::Road(Mark::at(segment), None));
        self.check_own([at].into_iter())?;
        let segments = map.region(map.leaf_of(at)).roads().flat_map(|road| map.road(road).segments());
        let sides = segments.flat_map(|segment| Side::BOTH.map(|side| SegmentSide::new(segment, side)));
        Ok(sides.filter(|&of| map.drives(of) && self.index.graph.is_closed(of)).collect())
    }

    pub(super) fn check_open(&self, snap: Snap) -> Result<(), Fault> {
        let graph = &self.index.graph;
        if snap.is_open(graph.map(), |of| graph.is_closed(of)) { Ok(()) } else { Err(Fault::Closed) }
    }
}
