//! What the owner of learned times stores. Roads are named by their source nodes, so the evidence outlives the map.
//!
//! A change is applied by the same code when it is made and when it is replayed, so a restart gives the same times.

use std::collections::{BTreeMap, VecDeque};

use nearway_map::learning::{Evidence, RoadEvidence, Score, Sum};
use nearway_map::{Map, Timestamp};
use serde::{Deserialize, Serialize};

/// The uploads that are recognised if they come again.
const MAX_DIGESTS: usize = 1 << 16;

pub type Digest = [u64; 2];

/// Evidence is added to what there is.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LearnedLogEntry {
    Road(Vec<i64>, RoadEvidence),
    Totals {
        hours: Vec<Sum>,
        hops: u64,
        score: Score,
    },
    Upload(Digest),
    /// The time for which the evidence so far is fitted.
    Version(Timestamp),
    Forget,
}

#[derive(Debug, Default)]
pub struct Stored {
    pub evidence: Evidence,
    /// The evidence for roads that this map lacks. It is kept for a later map.
    off_map: BTreeMap<Vec<i64>, RoadEvidence>,
    pub digests: VecDeque<Digest>,
    pub version: Timestamp,
}

pub fn entries_of(map: &Map, evidence: &Evidence) -> impl Iterator<Item = LearnedLogEntry> {
    let mut roads: Vec<_> = evidence.roads.iter().collect();
    roads.sort_unstable_by_key(|(side, _)| side.index());
    let Evidence { hours, hops, score, .. } = evidence;
    let totals = LearnedLogEntry::Totals { hours: hours.clone(), hops: *hops, score: score.clone() };
    roads.into_iter().map(|(&side, &road)| LearnedLogEntry::Road(map.nodes_of(side), road)).chain([totals])
}

impl Stored {
    pub fn apply(&mut self, map: &Map, entry: LearnedLogEntry) {
        match entry {
            LearnedLogEntry::Road(nodes, road) => {
                let sides = map.bounds().map_or(Vec::new(), |_| map.sides_along(&nodes));
                sides.iter().for_each(|&side| self.evidence.roads.entry(side).or_default().absorb(&road));
                if sides.is_empty() {
                    self.off_map.entry(nodes).or_default().absorb(&road);
                }
            }
            LearnedLogEntry::Totals { hours, hops, score } => {
                self.evidence.absorb(&Evidence { hours, hops, score, ..Evidence::default() });
            }
            LearnedLogEntry::Upload(digest) => {
                self.digests.drain(..(self.digests.len() + 1).saturating_sub(MAX_DIGESTS));
                self.digests.push_back(digest);
            }
            LearnedLogEntry::Version(time) => self.version = time,
            LearnedLogEntry::Forget => *self = Self::default(),
        }
    }

    pub fn entries(&self, map: &Map) -> impl Iterator<Item = LearnedLogEntry> {
        let off_map = self.off_map.iter().map(|(nodes, &road)| LearnedLogEntry::Road(nodes.clone(), road));
        let uploads = self.digests.iter().copied().map(LearnedLogEntry::Upload);
        entries_of(map, &self.evidence).chain(off_map).chain(uploads).chain([LearnedLogEntry::Version(self.version)])
    }
}
