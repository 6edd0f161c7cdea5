//! The roads that have rows, but are no segment of this map. Each was either split into parts, or is lost.
//!
//! Rows stay under the nodes that they were posted for, so that they fit that map again. All this is derived.

use nearway_map::{Map, NodePair, Share};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

#[derive(Debug, Default)]
pub struct StaleRoads {
    parts: FxHashMap<NodePair, Vec<NodePair>>,
    /// The inverse: the split roads that a segment is a part of, with its share of each.
    wholes: FxHashMap<NodePair, SmallVec<[(NodePair, Share); 1]>>,
    /// With the number of their rows.
    lost: FxHashMap<NodePair, usize>,
    lost_rows: usize,
}

impl StaleRoads {
    pub fn lost_rows(&self) -> usize {
        self.lost_rows
    }

    pub fn lost_roads(&self) -> impl Iterator<Item = NodePair> {
        self.lost.keys().copied()
    }

    /// Empty unless the road was split.
    pub fn parts(&self, road: NodePair) -> &[NodePair] {
        self.parts.get(&road).map_or(&[], Vec::as_slice)
    }

    pub fn wholes(&self, part: NodePair) -> &[(NodePair, Share)] {
        self.wholes.get(&part).map_or(&[], SmallVec::as_slice)
    }

    /// The other roads that share a segment with this one, with repeats.
    pub fn overlapping(&self, road: NodePair) -> impl Iterator<Item = NodePair> {
        let parts = self.parts(road).iter().copied();
        let wholes = parts.clone().chain([road]).flat_map(|part| self.wholes(part)).map(|&(whole, _)| whole);
        parts.chain(wholes).filter(move |&other| other != road)
    }

    /// Notes how many rows a stale road has now. Returns whether it has just been found to be split.
    pub fn set_rows(&mut self, map: &Map, road: NodePair, rows: usize) -> bool {
        if rows == 0 {
            self.forget(road);
            return false;
        }
        if self.parts.contains_key(&road) {
            return false;
        }
        let parts = if self.lost.contains_key(&road) { Vec::new() } else { map.parts_of(road) };
        if parts.is_empty() {
            self.lost_rows = self.lost_rows + rows - self.lost.insert(road, rows).unwrap_or(0);
            return false;
        }
        parts.iter().for_each(|&(part, share)| self.wholes.entry(part).or_default().push((road, share)));
        self.parts.insert(road, parts.into_iter().map(|(part, _)| part).collect());
        true
    }

    fn forget(&mut self, road: NodePair) {
        self.lost_rows -= self.lost.remove(&road).unwrap_or(0);
        for part in self.parts.remove(&road).unwrap_or_default() {
            let wholes = self.wholes.entry(part).or_default();
            wholes.retain(|(whole, _)| *whole != road);
            if wholes.is_empty() {
                self.wholes.remove(&part);
            }
        }
        // Millions of rows may go stale at once, and be replaced by the next feed.
        if self.lost.is_empty() && self.parts.is_empty() {
            *self = Self::default();
        }
    }
}
