//! The active objects of one collection in one direction: each is anchored at the vertices by which a search gets to
//! it, all in its own leaf.
//!
//! A write only marks its slot dirty. The anchors follow at the next [`ActiveObjects::update`], so a car that
//! moves twice between two queries is entered once. A move costs about the same however many cars share its leaf.

use std::cmp::Ordering;
use std::iter::successors;

use nearway_map::{Direction, Map, Millis, Position, RoadPoint, prefetch};
use nearway_protocol::Object;

use super::Index;
use super::flat::FlatGraph;
use super::tree::{NodeId, ROOT};
use crate::graph::TripEnd;
use crate::slab::Slot;
use crate::sorted_list::SortedList;

/// The objects of one collection, by slot.
pub type Objects = [Option<Object>];

/// Set in an anchor's `column` if that is a direct key, so that it sorts behind every real column.
const DIRECT_KEY: u32 = 1 << 31;

/// Ties an object to an active vertex: a column of its leaf by which a search gets to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Anchor {
    pub column: u32,
    /// Between the vertex and the object, with the object's delay. Under a direct key: the object's [`road_order`].
    pub time: Millis,
    pub slot: Slot,
}

impl Anchor {
    /// `None` under a direct key.
    pub fn column(&self) -> Option<u32> {
        Some(self.column).filter(|&column| column < DIRECT_KEY)
    }

    /// Orders anchors by column and time, without a branch.
    #[inline]
    fn key(&self) -> u64 {
        u64::from(self.column) << 32 | u64::from(self.time.0)
    }

    /// Orders anchors of one key, so that a search among many cars at one place can stop at the first that loses.
    fn tie_break<'a>(&self, object: Option<&'a Object>) -> Option<(Option<(PositionOrder, Millis)>, &'a str)> {
        let place = |object: &Object| (position_order(object.position), object.delay());
        object.map(|object| ((self.column >= DIRECT_KEY).then(|| place(object)), object.id.as_str()))
    }

    fn compare<'a>(&self, other: &Self, object_in: impl Fn(Slot) -> Option<&'a Object>) -> Ordering {
        let [own, theirs] = [self, other].map(|anchor| || anchor.tie_break(object_in(anchor.slot)));
        self.key().cmp(&other.key()).then_with(|| own().cmp(&theirs()))
    }
}

type PositionOrder = (Option<RoadPoint>, u32);

/// Tells all positions apart.
pub fn position_order(position: Position) -> PositionOrder {
    match position {
        Position::Junction(junction) => (None, junction.0),
        Position::Road(point, side) => (Some(point), side.map_or(2, |side| side as u32)),
    }
}

const NO_LEAF: NodeId = NodeId::MAX;
/// The former places of this many dirty slots are kept. The anchors of any others, and those in short lists, are
/// found by a scan of their leaves.
const MAX_FORMER_PLACES: usize = 4096;

/// What an object's anchors are made from: its position and its delay.
pub type Place = (Position, Millis);

/// A number that never falls along the forward side of a road, and is zero only for junctions.
pub fn road_order(map: &Map, position: Position) -> Millis {
    let Position::Road(point, _) = position else { return Millis::ZERO };
    let segments_before = point.waypoint - map.road(map.waypoint(point.waypoint).road).segments().start;
    Millis(1 + ((f64::from(segments_before) + point.fraction.get()) as f32).to_bits())
}

/// Returns the leaf of the anchors.
fn anchors_of(
    index: &Index,
    direction: Direction,
    slot: Slot,
    place: Place,
    mut each: impl FnMut(NodeId, Anchor),
) -> NodeId {
    let ((position, delay), end) = (place, TripEnd::of_object(direction));
    let leaf = index.leaf_of(position);
    let node = index.tree.node(leaf);
    prefetch::<6, _>(&node.vertices);
    index.graph.links(position, end, |link| {
        each(leaf, Anchor { column: node.column(link.vertex), time: link.time + delay, slot })
    });
    let time = road_order(index.graph.map(), position);
    index.graph.direct_keys(position, end, |key| each(leaf, Anchor { column: DIRECT_KEY | key, time, slot }));
    leaf
}

/// V-Tree's active vertices with their objects, for one collection in one direction.
#[derive(Clone, Debug)]
pub struct ActiveObjects {
    direction: Direction,
    /// By leaf.
    anchors: Vec<SortedList<Anchor>>,
    /// By node.
    object_counts: Vec<u32>,
    /// The number of anchors at each vertex of the flat graph. One that has reached the limit stays there.
    at_vertex: Vec<u8>,
    /// By slot: the leaf that has its anchors.
    leaves: Vec<NodeId>,
    is_dirty: Vec<bool>,
    dirty: Vec<Slot>,
    /// For the first of `dirty`: the place that its anchors were made from, if that is known.
    former_places: Vec<Option<Place>>,
    touched: Vec<NodeId>,
}

impl ActiveObjects {
    pub fn new(index: &Index, direction: Direction) -> Self {
        let nodes = index.tree.ids().len();
        Self {
            direction,
            anchors: vec![SortedList::default(); nodes],
            object_counts: vec![0; nodes],
            at_vertex: vec![0; index.flat.vertex_count()],
            leaves: Vec::new(),
            is_dirty: Vec::new(),
            dirty: Vec::new(),
            former_places: Vec::new(),
            touched: Vec::new(),
        }
    }

    #[inline]
    pub fn direction(&self) -> Direction {
        self.direction
    }

    /// Records that the object in a slot came, moved or went. Its `former` place makes the update quicker.
    #[inline]
    pub fn mark_dirty(&mut self, slot: Slot, former: Option<Place>) {
        if self.leaves.len() <= slot as usize {
            self.leaves.resize(slot as usize + 1, NO_LEAF);
            self.is_dirty.resize(slot as usize + 1, false);
        }
        if !std::mem::replace(&mut self.is_dirty[slot as usize], true) {
            self.dirty.push(slot);
            self.former_places.extend((self.dirty.len() <= MAX_FORMER_PLACES).then_some(former));
        }
    }

    pub fn dirty_count(&self) -> usize {
        self.dirty.len()
    }

    /// Makes the anchors of the dirty slots afresh, and returns the leaves that this touched. `on_removed` is told of
    /// each of them that had anchors, with its leaf.
    pub fn update<'a>(
        &mut self,
        index: &Index,
        object_in: impl Fn(Slot) -> Option<&'a Object>,
        mut on_removed: impl FnMut(NodeId, Slot),
    ) -> &[NodeId] {
        let (mut dirty, mut touched) = (std::mem::take(&mut self.dirty), std::mem::take(&mut self.touched));
        touched.clear();
        let mut to_scan = Vec::new();
        for (number, &slot) in dirty.iter().enumerate() {
            let Some(leaf) = self.leaf_of(slot) else { continue };
            // Most objects stay in their leaf, so this also loads what their new anchors need.
            prefetch::<3, _>(self.first_anchors(leaf));
            prefetch::<6, _>(&index.tree.node(leaf).vertices);
            index.flat.prefetch(leaf);
            self.add_to_counts(index, leaf, -1);
            on_removed(leaf, slot);
            touched.push(leaf);
            let former =
                self.former_places.get(number).copied().flatten().filter(|_| self.anchors[leaf as usize].is_long());
            if !former.is_some_and(|place| self.remove(index, slot, place)) {
                to_scan.push(leaf);
            }
        }
        self.former_places.clear();
        sort_and_dedup(&mut to_scan);
        to_scan.into_iter().for_each(|leaf| self.remove_dirty(index, leaf));
        let mut waiting = (dirty.len() > MAX_FORMER_PLACES).then(|| Vec::with_capacity(dirty.len()));
        for slot in dirty.drain(..) {
            let leaf = object_in(slot).map(|object| match &mut waiting {
                Some(waiting) => {
                    let leaf = index.leaf_of(object.position);
                    waiting.push((leaf, slot));
                    leaf
                }
                None => self.insert(index, slot, object, |list, anchor| {
                    list.insert(anchor, |other| other.compare(&anchor, &object_in).is_lt())
                }),
            });
            (self.leaves[slot as usize], self.is_dirty[slot as usize]) = (leaf.unwrap_or(NO_LEAF), false);
            touched.extend(leaf);
        }
        waiting.into_iter().for_each(|waiting| self.insert_many(index, waiting, &object_in));
        sort_and_dedup(&mut touched);
        // At first the whole fleet is dirty, and these lists need not stay that long.
        dirty.shrink_to(4096);
        touched.shrink_to(4096);
        (self.dirty, self.touched) = (dirty, touched);
        &self.touched
    }

    /// Returns whether all anchors were found, which they are not if traffic has changed their times.
    fn remove(&mut self, index: &Index, slot: Slot, place: Place) -> bool {
        let mut has_found_all = true;
        anchors_of(index, self.direction, slot, place, |leaf, anchor| {
            let is_found = self.anchors[leaf as usize].remove(anchor, |other| other.key().cmp(&anchor.key()));
            if is_found {
                count_at_vertex(&mut self.at_vertex, index, (leaf, anchor.column), -1);
            }
            has_found_all &= is_found;
        });
        has_found_all
    }

    fn remove_dirty(&mut self, index: &Index, leaf: NodeId) {
        self.anchors[leaf as usize].retain(|anchor| {
            let dirty = self.is_dirty[anchor.slot as usize];
            if dirty {
                count_at_vertex(&mut self.at_vertex, index, (leaf, anchor.column), -1);
            }
            !dirty
        });
    }

    /// Sorts each leaf's anchors once, which is quicker than finding the place of each. Doing so leaf by leaf needs
    /// little memory.
    fn insert_many<'a>(
        &mut self,
        index: &Index,
        mut slots: Vec<(NodeId, Slot)>,
        object_in: impl Fn(Slot) -> Option<&'a Object>,
    ) {
        slots.sort_unstable();
        let mut anchors = Vec::new();
        for of_leaf in slots.chunk_by(|a, b| a.0 == b.0) {
            for (slot, object) in of_leaf.iter().filter_map(|&(_, slot)| Some((slot, object_in(slot)?))) {
                self.insert(index, slot, object, |_, anchor| anchors.push(anchor));
            }
            let list = &mut self.anchors[of_leaf[0].0 as usize];
            anchors.extend(list.chunks().flatten());
            anchors.sort_unstable_by(|a, b| a.compare(b, &object_in));
            *list = SortedList::from_sorted(&anchors);
            anchors.clear();
        }
    }

    /// Counts an object, and has `add` put each of its anchors into its leaf's list.
    fn insert(
        &mut self,
        index: &Index,
        slot: Slot,
        object: &Object,
        mut add: impl FnMut(&mut SortedList<Anchor>, Anchor),
    ) -> NodeId {
        let leaf = anchors_of(index, self.direction, slot, (object.position, object.delay()), |leaf, anchor| {
            add(&mut self.anchors[leaf as usize], anchor);
            count_at_vertex(&mut self.at_vertex, index, (leaf, anchor.column), 1);
        });
        self.add_to_counts(index, leaf, 1);
        leaf
    }

    fn add_to_counts(&mut self, index: &Index, leaf: NodeId, change: i32) {
        for node in index.tree.path_to_root(leaf) {
            self.object_counts[node as usize] = self.object_counts[node as usize].wrapping_add_signed(change);
        }
    }

    /// `None` for an empty slot.
    #[inline]
    pub fn leaf_of(&self, slot: Slot) -> Option<NodeId> {
        self.leaves.get(slot as usize).copied().filter(|&leaf| leaf != NO_LEAF)
    }

    /// The slots that have anchors, or may get some at the next update.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        let anchors = self.anchors.iter().flat_map(SortedList::chunks).flatten();
        anchors.map(|anchor| anchor.slot).chain(self.dirty.iter().copied())
    }

    pub fn count(&self) -> usize {
        self.count_in(ROOT) as usize
    }

    #[inline]
    pub fn count_in(&self, node: NodeId) -> u32 {
        self.object_counts[node as usize]
    }

    #[inline]
    pub fn is_active(&self, vertex: u32) -> bool {
        self.at_vertex[vertex as usize] > 0
    }

    #[inline]
    pub fn first_anchors(&self, node: NodeId) -> &[Anchor] {
        self.anchors[node as usize].chunks().next().unwrap_or_default()
    }

    /// The anchors of each active vertex of a leaf, nearest first. Those of one vertex may come in several runs.
    #[inline]
    pub fn by_vertex(&self, leaf: NodeId) -> impl Iterator<Item = &[Anchor]> {
        let (mut chunks, mut rest) = (self.anchors[leaf as usize].chunks(), &[][..]);
        std::iter::from_fn(move || {
            rest = if rest.is_empty() { chunks.next()? } else { rest };
            let column = Some(rest[0].column).filter(|&column| column < DIRECT_KEY)?;
            let is_own = |anchor: &Anchor| anchor.column == column;
            let length = rest.iter().take(4).position(|it| !is_own(it)).unwrap_or_else(|| rest.partition_point(is_own));
            rest.split_off(..length)
        })
    }

    /// The anchors of one vertex, nearest first.
    #[inline]
    pub fn at(&self, leaf: NodeId, column: u32) -> impl Iterator<Item = &Anchor> {
        self.anchors[leaf as usize].from(move |it| it.column < column).take_while(move |it| it.column == column)
    }

    /// The anchors of a vertex of the flat graph.
    #[inline]
    pub fn at_vertex<'a>(&'a self, flat: &'a FlatGraph, vertex: u32) -> impl Iterator<Item = &'a Anchor> {
        let leaf_columns = if self.is_active(vertex) { flat.leaf_columns(vertex) } else { &[] };
        leaf_columns.iter().flat_map(|&(leaf, column)| self.at(leaf, column))
    }

    /// The objects whose trip to or from a query may pass no vertex.
    pub fn direct_candidates(&self, index: &Index, query: Position) -> Vec<Slot> {
        let (leaf, mut slots) = (index.leaf_of(query), Vec::new());
        index
            .graph
            .direct_keys(query, TripEnd::of_query(self.direction), |key| slots.extend(self.by_direct_key(leaf, key)));
        slots
    }

    /// The objects of a leaf that have a direct key.
    pub fn by_direct_key(&self, leaf: NodeId, key: u32) -> impl Iterator<Item = Slot> {
        self.at(leaf, DIRECT_KEY | key).map(|anchor| anchor.slot)
    }

    /// All anchors of a leaf. Each of its objects has at least one.
    #[inline]
    pub fn of_leaf(&self, leaf: NodeId) -> impl Iterator<Item = &Anchor> + Clone {
        self.anchors[leaf as usize].chunks().flatten()
    }

    /// The values of [`road_order`] that objects with a direct key have: those before one, and those from it on. Both
    /// run from there outwards.
    #[inline]
    pub fn orders_around(
        &self,
        leaf: NodeId,
        key: u32,
        order: Millis,
    ) -> (impl Iterator<Item = Millis>, impl Iterator<Item = Millis>) {
        let (anchors, column) = (&self.anchors[leaf as usize], DIRECT_KEY | key);
        let before = move |time| move |anchor: &Anchor| anchor.key() < Anchor { column, time, slot: 0 }.key();
        let order_of = move |anchor: Option<&Anchor>| anchor.filter(|it| it.column == column).map(|it| it.time);
        let previous = move |&order: &Millis| order_of(anchors.before(before(order)).next());
        let first_from = move |order| order_of(anchors.from(before(order)).next());
        (successors(previous(&order), previous), successors(first_from(order), move |it| first_from(Millis(it.0 + 1))))
    }

    /// The objects with a direct key and one such value, by position, delay and id, after those that are `skipped`.
    #[inline]
    pub fn on_road(
        &self,
        leaf: NodeId,
        key: u32,
        order: Millis,
        is_skipped: impl Fn(Slot) -> bool,
    ) -> impl Iterator<Item = Slot> {
        let own = Anchor { column: DIRECT_KEY | key, time: order, slot: 0 }.key();
        let is_before = move |it: &Anchor| it.key() < own || it.key() == own && is_skipped(it.slot);
        self.anchors[leaf as usize].from(is_before).take_while(move |it| it.key() == own).map(|it| it.slot)
    }
}

fn count_at_vertex(counts: &mut [u8], index: &Index, (leaf, column): (NodeId, u32), change: i8) {
    if column < DIRECT_KEY {
        let count = &mut counts[index.flat.vertex_at(leaf, column) as usize];
        *count = if *count == u8::MAX { u8::MAX } else { count.wrapping_add_signed(change) };
    }
}

fn sort_and_dedup(leaves: &mut Vec<NodeId>) {
    leaves.sort_unstable();
    leaves.dedup();
}
