//! A fork of a fleet, for work on another thread. It shares the objects and the tables, and whoever changes a shared
//! one first copies it. The tables that the fork has made or updated are not lost: the fleet adopts them afterwards.

use std::mem::take;
use std::sync::Arc;

use super::{Fleet, Journal, SearchTables};
use crate::index::Index;

/// What a fork is for. A fleet has at most one of each kind at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Searches,
    Monitors,
}

impl Fleet {
    /// With `takes_lists`, SQUARE's lists go to the fork.
    pub fn fork(&mut self, index: &Index, purpose: Purpose, takes_lists: bool) -> Self {
        self.missed[purpose as usize] = Some(Journal::default());
        // The journal learns from the tables which objects a change of traffic concerns, so they stay where it is.
        let keeps_journal = purpose == Purpose::Searches && self.journal.is_some();
        let tables = self.tables.each_mut().map(|own| match own {
            Some(own) if own.are_prepared() || keeps_journal => {
                if own.are_prepared() {
                    own.update_anchors(index, self.objects.items(), |_| true);
                }
                let mut shared = own.share();
                if takes_lists {
                    shared.lists = take(&mut own.lists);
                }
                Some(shared)
            }
            far_behind => far_behind.take(),
        });
        let (cells, journal) = match purpose {
            Purpose::Searches => (take(&mut self.cells), None),
            Purpose::Monitors => (Default::default(), self.journal.take()),
        };
        let (objects, moved_out) = (Arc::clone(&self.objects), Arc::clone(&self.moved_out));
        Self { objects, generation: self.generation, tables, cells, journal, moved_out, ..Self::default() }
    }

    /// Whether a write would first have to copy the objects.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.objects) > 1
    }

    /// The fork must have been told of every change of traffic since it was made.
    pub fn join(&mut self, mut fork: Self, purpose: Purpose, took_lists: bool) {
        // A fleet that was compacted has no record. A search that restored objects in the fork may have used other slots.
        let Some(missed) = self.missed[purpose as usize].take().filter(|_| fork.changes == 0) else { return };
        let mut lists = [None, None];
        for ((own, theirs), lists) in self.tables.iter_mut().zip(&mut fork.tables).zip(&mut lists) {
            own.take_if(|own| !own.are_prepared() && theirs.as_ref().is_some_and(SearchTables::are_prepared));
            if let Some(own) = own
                && let Some(shared) = theirs.take()
            {
                own.count_use_of(&shared);
                *lists = took_lists.then_some(shared.lists);
            }
        }
        for &(slot, former) in missed.changes() {
            fork.association.mark_dirty(slot, [None, self.objects.items()[slot as usize].as_ref()], self.objects.len());
            fork.journal.iter_mut().for_each(|journal| journal.note(slot, former));
            fork.record_move(slot, None);
            lists.iter_mut().flatten().for_each(|lists| lists.mark_dirty(slot));
        }
        for ((own, theirs), lists) in self.tables.iter_mut().zip(fork.tables).zip(lists) {
            match own {
                Some(SearchTables { lists: own, .. }) => lists.into_iter().for_each(|lists| *own = lists),
                None => *own = theirs,
            }
        }
        self.association.absorb(fork.association);
        match purpose {
            Purpose::Searches => self.cells = fork.cells,
            Purpose::Monitors => self.journal = fork.journal,
        }
    }
}
