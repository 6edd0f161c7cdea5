//! What a search needs to find objects in one direction: their anchors, and LNAV once a search has wanted it.

use nearway_common::message::Object;
use nearway_common::units::Direction;

use crate::index::Index;
use crate::index::active::Active;
use crate::index::lnav::Lnav;
use crate::slab::Slot;

#[derive(Debug)]
pub struct Tables {
    pub active: Active,
    pub lnav: Option<Lnav>,
}

/// Objects with their tables up to date.
pub struct Settled<'a> {
    pub objects: &'a [Option<Object>],
    pub active: &'a Active,
    pub lnav: Option<&'a Lnav>,
}

impl Tables {
    /// The objects in these slots are entered at the first settling.
    pub fn new(index: &Index, direction: Direction, slots: impl Iterator<Item = Slot>) -> Self {
        let mut active = Active::new(index, direction);
        slots.for_each(|slot| active.note(slot));
        Self { active, lnav: None }
    }

    /// Follows the slots that were noted. Only the objects that `belong` are entered.
    pub fn settle<'a>(
        &'a mut self,
        index: &Index,
        objects: &'a [Option<Object>],
        belongs: impl Fn(&Object) -> bool,
        with_lnav: bool,
    ) -> Settled<'a> {
        let Self { active, lnav } = self;
        let touched = active.settle(index, |slot| objects[slot as usize].as_ref().filter(|object| belongs(object)));
        lnav.iter_mut().for_each(|lnav| touched.iter().for_each(|&leaf| lnav.mark_stale(leaf)));
        let lnav = with_lnav.then(|| {
            let lnav = lnav.get_or_insert_with(|| {
                let mut lnav = Lnav::new(&index.tree);
                index.tree.ids().filter(|&id| active.inside(id).objects > 0).for_each(|id| lnav.mark_stale(id));
                lnav
            });
            lnav.repair(&index.tree, active);
            &*lnav
        });
        Settled { objects, active, lnav }
    }
}
