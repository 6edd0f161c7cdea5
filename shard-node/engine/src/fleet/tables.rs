//! What searches need to find some objects in one direction: their anchors, LNAV, and SQUARE's lists.
//!
//! A write only marks its slot dirty. A table is updated when a search next needs it, so an unused one costs nothing.

use std::sync::Arc;

use nearway_map::Direction;
use nearway_protocol::Object;

use crate::index::{ActiveObjects, Index, Lnav, Objects, Place};
use crate::search::Balances;
use crate::slab::Slot;
use crate::square::KnnLists;

/// Making tables costs about as much as a look at this many objects, however few there are.
const MIN_IDLE_WRITES: usize = 4096;

/// After this many moves the tables in use are updated without a query, which bounds the work left for the next one.
pub const MAX_MOVES_BEHIND: usize = 1024;

/// The search tables of one set of objects in one direction.
#[derive(Debug)]
pub struct SearchTables {
    pub active: Arc<ActiveObjects>,
    pub lnav: Arc<Lnav>,
    pub lists: KnnLists,
    pub balances: Balances,
    /// The number of writes since a search last used the tables.
    writes_unused: usize,
    /// Until the first update, which enters every object and so must not be charged as moves.
    is_new: bool,
}

impl SearchTables {
    /// The objects in these slots are entered at the first update.
    pub fn new(index: &Index, direction: Direction, slots: impl Iterator<Item = Slot>) -> Self {
        let (mut active, lists, balances) =
            (ActiveObjects::new(index, direction), KnnLists::default(), Balances::new());
        slots.for_each(|slot| active.mark_dirty(slot, None));
        Self {
            active: active.into(),
            lnav: Lnav::new(&index.tree).into(),
            lists,
            balances,
            writes_unused: 0,
            is_new: true,
        }
    }

    /// The tables of a whole collection.
    pub fn of_all(index: &Index, direction: Direction, objects: &Objects) -> Self {
        let tables = Self::new(index, direction, 0..objects.len() as Slot);
        tables.balances.prepay_hot_regions(index);
        tables
    }

    /// Tables that share the anchors and LNAV of these, until either changes them.
    pub fn share(&self) -> Self {
        let (active, lnav) = (Arc::clone(&self.active), Arc::clone(&self.lnav));
        Self { active, lnav, lists: KnnLists::default(), balances: self.balances.clone(), ..*self }
    }

    /// Whether nothing has been written since the last search, so that the next need change nothing.
    pub fn are_current(&self) -> bool {
        self.writes_unused == 0 && self.active.dirty_count() == 0
    }

    /// Whether a search has few moves to catch up on.
    pub fn are_prepared(&self) -> bool {
        self.active.dirty_count() <= 2 * MAX_MOVES_BEHIND
    }

    pub fn mark_dirty(&mut self, slot: Slot, former: Option<Place>) {
        self.writes_unused += 1;
        Arc::make_mut(&mut self.active).mark_dirty(slot, former);
        self.lists.mark_dirty(slot);
    }

    /// How many writes cost as much as rebuilding the tables among `objects` objects.
    pub fn idle_writes(objects: usize) -> usize {
        objects.max(MIN_IDLE_WRITES)
    }

    pub fn are_idle(&self, objects: usize) -> bool {
        self.writes_unused > Self::idle_writes(objects)
    }

    /// About what new tables will take, in a collection with so many slots.
    pub fn bytes(&self, index: &Index, slots: usize) -> usize {
        index.flat.vertex_count() + 128 * index.tree.ids().len() + 5 * slots + 200 * self.active.slots().count()
    }

    /// Updates the anchors of the dirty slots. Only the objects for which `belongs` holds are entered.
    pub fn update_anchors(&mut self, index: &Index, objects: &Objects, belongs: impl Fn(&Object) -> bool) {
        let moved = self.active.dirty_count();
        if moved > 0 {
            let (active, lnav) = (Arc::make_mut(&mut self.active), Arc::make_mut(&mut self.lnav));
            let object_in = |slot| objects[slot as usize].as_ref().filter(|it| belongs(it));
            let touched = active.update(index, object_in, |leaf, slot| lnav.remove(&index.tree, leaf, slot));
            touched.iter().for_each(|&leaf| lnav.mark_stale(leaf));
            if !self.is_new {
                self.balances.charge_moves(index, moved, touched.len());
            }
        }
        self.is_new = false;
    }

    /// Updates the anchors, and records that a search has used the tables.
    pub fn for_use(&mut self, index: &Index, objects: &Objects, belongs: impl Fn(&Object) -> bool) -> &mut Self {
        self.update_anchors(index, objects, belongs);
        self.writes_unused = 0;
        self
    }

    /// Takes over what a [shared](Self::share) copy has learnt of the load.
    pub fn count_use_of(&mut self, shared: &Self) {
        self.writes_unused = self.writes_unused.min(shared.writes_unused);
    }
}
