//! The lists of one border group, as one table: a row for each object that is on any of them, and a column for each border.
//!
//! A list has every object that is nearer than its radius, with its exact time. Any other time in its column is that of
//! some way to the object, or `NEVER`.

use nearway_map::Millis;
use nearway_map::minplus::{Block, LANES, times, times_mut};

use crate::slab::Slot;

/// How a list was last filled.
#[derive(Clone, Copy, Debug, Default)]
struct LastFill {
    /// The objects that the list was meant to have.
    depth: usize,
    /// The table's `removals` at the time.
    removals: u64,
}

/// The kNN lists of one border group.
#[derive(Debug)]
pub struct ListTable {
    /// Zero for a list that has not been filled.
    radii: Vec<Block>,
    fills: Vec<LastFill>,
    slots: Vec<Slot>,
    rows: Vec<Block>,
    /// Counts the objects that have left.
    removals: u64,
    /// The number of rows after the last fill or trim. The table is trimmed when it has grown well beyond that.
    trimmed_rows: usize,
}

impl ListTable {
    pub fn new(borders: usize) -> Self {
        let mut radii = vec![Block::NEVER; borders.div_ceil(LANES)];
        times_mut(&mut radii)[..borders].fill(Millis::ZERO);
        let fills = vec![LastFill::default(); borders];
        Self { radii, fills, slots: Vec::new(), rows: Vec::new(), removals: 0, trimmed_rows: 0 }
    }

    pub fn radii(&self) -> &[Block] {
        &self.radii
    }

    /// The greatest radius.
    pub fn max_radius(&self) -> Millis {
        times(&self.radii)[..self.fills.len()].iter().copied().fold(Millis::ZERO, Millis::max)
    }

    pub fn rows(&self) -> impl Iterator<Item = (Slot, &[Block])> {
        self.slots.iter().copied().zip(self.rows.chunks_exact(self.radii.len().max(1)))
    }

    fn is_listed(&self, row: &[Block]) -> bool {
        times(row).iter().zip(&times(&self.radii)[..self.fills.len()]).any(|(time, radius)| time < radius)
    }

    /// Adds an object with these times from the borders, if it belongs on a list. Returns whether it does.
    pub fn insert(&mut self, slot: Slot, from_borders: impl Iterator<Item = Millis>) -> bool {
        let first = self.rows.len();
        self.rows.resize(first + self.radii.len(), Block::NEVER);
        times_mut(&mut self.rows[first..]).iter_mut().zip(from_borders).for_each(|(entry, time)| *entry = time);
        let is_listed = self.is_listed(&self.rows[first..]);
        match is_listed {
            true => self.slots.push(slot),
            false => self.rows.truncate(first),
        }
        is_listed
    }

    /// The radii stay, so the lists only grow shorter.
    pub fn remove(&mut self, slot: Slot) {
        if let Some(row) = self.slots.iter().position(|&own| own == slot) {
            self.drop_row(row);
            self.removals += 1;
        }
    }

    fn drop_row(&mut self, row: usize) -> Slot {
        let (width, last) = (self.radii.len(), self.slots.len() - 1);
        self.rows.copy_within(last * width.., row * width);
        self.rows.truncate(last * width);
        self.slots.swap_remove(row)
    }

    /// How many objects a list that has proved too short should get: as many as before if it may have lost some, and
    /// otherwise more.
    pub fn next_depth(&self, border: usize) -> usize {
        let LastFill { depth, removals } = self.fills[border];
        if removals == self.removals { 2 * depth } else { depth }
    }

    /// Replaces a list by the first `depth` of the objects nearest to its border. One more, if there is one, gives the
    /// radius. `on_added` is told of the objects that are new to the table.
    pub fn fill(&mut self, border: usize, depth: usize, nearest: &[(Millis, Slot)], mut on_added: impl FnMut(Slot)) {
        let (width, radius) = (self.radii.len(), nearest.get(depth).map_or(Millis::NEVER, |&(time, _)| time));
        times_mut(&mut self.radii)[border] = radius;
        self.fills[border] = LastFill { depth, removals: self.removals };
        for &(time, slot) in nearest.iter().take_while(|&&(time, _)| time < radius) {
            let row = self.slots.iter().position(|&own| own == slot).unwrap_or_else(|| {
                on_added(slot);
                self.slots.push(slot);
                self.rows.resize(self.slots.len() * width, Block::NEVER);
                self.slots.len() - 1
            });
            times_mut(&mut self.rows[row * width..])[border] = time;
        }
        self.trimmed_rows = self.trimmed_rows.max(self.slots.len());
    }

    pub fn is_overgrown(&self) -> bool {
        self.slots.len() > self.trimmed_rows + self.trimmed_rows / 2 + 4
    }

    /// Cuts each list back to its depth. `on_dropped` is told of the objects that are then on none.
    pub fn trim(&mut self, mut on_dropped: impl FnMut(Slot)) {
        let mut column = Vec::new();
        for (border, &LastFill { depth, .. }) in self.fills.iter().enumerate() {
            column.clear();
            column.extend(self.rows().map(|(_, row)| times(row)[border]));
            if depth < column.len() {
                let radius = &mut times_mut(&mut self.radii)[border];
                *radius = (*column.select_nth_unstable(depth).1).min(*radius);
            }
        }
        for row in (0..self.slots.len()).rev() {
            if !self.is_listed(&self.rows[row * self.radii.len()..]) {
                on_dropped(self.drop_row(row));
            }
        }
        self.trimmed_rows = self.slots.len();
    }
}
