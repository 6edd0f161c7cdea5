//! `method=road`: Dijkstra from the query that crosses a region by its shortcuts when it holds nothing of interest.
//!
//! At a border it takes, for each leaf there, the largest region that has this border and no object, and goes straight to
//! that region's other borders. Only leaves with objects are entered road by road.

use nearway_map::Millis;
use nearway_map::dijkstra::Dijkstra;
use nearway_map::minplus::times;
use smallvec::SmallVec;

use super::SearchInput;
use super::top_k::TopK;
use crate::index::{Index, NodeId, Tree};

/// In `came_through`: the label came by a plain arc.
const BY_ROAD: NodeId = NodeId::MAX;

/// ROAD's search, with scratch space that is reused from query to query.
#[derive(Debug, Default)]
pub struct RoadSearch {
    /// By vertex, once it has a label: the region whose shortcut gave it that.
    came_through: Vec<NodeId>,
    borders: Vec<(u32, Millis)>,
}

/// The largest region that is not entered and has a leaf's column as a border, and its column there.
fn largest_bypassed(
    tree: &Tree,
    is_entered: impl Fn(NodeId) -> bool,
    leaf_column: (NodeId, u32),
) -> Option<(NodeId, u32)> {
    let above =
        |&(id, column): &(NodeId, u32)| Some((tree.node(id).parent?, *tree.node(id).in_parent.get(column as usize)?));
    let is_bypassed = |&(id, column): &(NodeId, u32)| (column as usize) < tree.node(id).borders && !is_entered(id);
    std::iter::successors(Some(leaf_column), above).take_while(is_bypassed).last()
}

impl RoadSearch {
    /// Regions for which `is_entered` is false are bypassed, and vertices for which `ends_at` is true are not expanded.
    /// Returns the shard's borders that were reached.
    pub fn search<'b>(
        &mut self,
        input @ SearchInput { index, active, .. }: SearchInput<'_>,
        dijkstra: &mut Dijkstra,
        (is_entered, mut ends_at): (impl Fn(NodeId) -> bool, impl FnMut(u32, Millis, &mut TopK<'b>) -> bool),

        best: &mut TopK<'b>,
    ) -> std::vec::Drain<'_, (u32, Millis)> {
        let (Index { tree, flat, .. }, direction) = (index, active.direction());
        self.came_through.resize(flat.vertex_count(), BY_ROAD);
        dijkstra.reset();
        input.sources(|vertex, time| self.offer(dijkstra, vertex, time, BY_ROAD));
        while let Some((vertex, time)) = dijkstra.pop(best.bound()) {
            best.offer_at(flat, active, vertex, time);
            if vertex < tree.border_count() {
                self.borders.push((vertex, time));
            }
            if ends_at(vertex, time, best) {
                continue;
            }
            // A region's shortcuts are fastest ways, so two in a row gain nothing.
            let (mut crossed, mut entered) = (SmallVec::<[NodeId; 4]>::new(), SmallVec::<[NodeId; 4]>::new());
            crossed.push(self.came_through[vertex as usize]);
            for &(leaf, column) in flat.leaf_columns(vertex) {
                match largest_bypassed(tree, &is_entered, (leaf, column)) {
                    None => entered.push(leaf),
                    Some((region, _)) if crossed.contains(&region) => {}
                    Some((region, column)) => {
                        crossed.push(region);
                        let node = tree.node(region);
                        let row = times(node.metric.view(direction).row(column));
                        for (&rest, border) in row.iter().zip(0..node.borders as u32) {
                            if time + rest <= best.bound() {
                                self.offer(dijkstra, flat.vertex_at(region, border), time + rest, region);
                            }
                        }
                    }
                }
            }
            // Not `Dijkstra::relax`: only the arcs of entered leaves count, and each label records its shortcut.
            let has_only_roads = entered.len() == flat.leaf_columns(vertex).len();
            for arc in flat.arcs(direction).row(vertex) {
                if has_only_roads || flat.leaf_columns(arc.head).iter().any(|(leaf, _)| entered.contains(leaf)) {
                    self.offer(dijkstra, arc.head, time + arc.time, BY_ROAD);
                }
            }
        }
        self.borders.drain(..)
    }

    #[inline]
    fn offer(&mut self, dijkstra: &mut Dijkstra, vertex: u32, time: Millis, through: NodeId) {
        if dijkstra.improve(vertex, time) {
            self.came_through[vertex as usize] = through;
        }
    }
}
