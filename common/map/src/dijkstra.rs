//! The product's one Dijkstra, over flat arrays, with scratch space that is reused from search to search.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::ops::Range;

use crate::units::Millis;

#[derive(Clone, Copy, Debug, Default)]
pub struct Arc {
    pub head: u32,
    pub time: Millis,
}

/// Rows of different lengths in two flat arrays.
#[derive(Clone, Debug)]
pub struct JaggedArray<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

/// The arcs out of each vertex.
pub type Adjacency = JaggedArray<Arc>;

impl<T: Copy + Default> JaggedArray<T> {
    /// Groups `(row, item)` pairs, keeping their order within each row.
    pub fn new(rows: usize, pairs: impl Iterator<Item = (u32, T)> + Clone) -> Self {
        let mut starts = vec![0; rows + 1];
        pairs.clone().for_each(|(row, _)| starts[row as usize + 1] += 1);
        (0..rows).for_each(|row| starts[row + 1] += starts[row]);
        let mut next = starts.clone();
        let mut items = vec![T::default(); starts[rows] as usize];
        for (row, item) in pairs {
            items[next[row as usize] as usize] = item;
            next[row as usize] += 1;
        }
        Self { starts, items }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The places of a row's items among all.
    #[inline]
    pub fn places(&self, row: u32) -> Range<usize> {
        self.starts[row as usize] as usize..self.starts[row as usize + 1] as usize
    }

    #[inline]
    pub fn row(&self, row: u32) -> &[T] {
        &self.items[self.places(row)]
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// The same rows with other items.
    pub fn map<U>(&self, item: impl FnMut(&T) -> U) -> JaggedArray<U> {
        JaggedArray { starts: self.starts.clone(), items: self.items.iter().map(item).collect() }
    }

    /// Where each row starts, with the end of the last; and all items.
    pub fn into_parts(self) -> (Vec<u32>, Vec<T>) {
        (self.starts, self.items)
    }
}

impl Adjacency {
    /// Changes the time of one arc that has the `old` one.
    pub fn retime(&mut self, tail: u32, head: u32, old: Millis, new: Millis) {
        let places = self.places(tail);
        let arcs = &mut self.items[places];
        arcs.iter_mut().filter(|arc| (arc.head, arc.time) == (head, old)).take(1).for_each(|arc| arc.time = new);
    }

    /// The graph of `(tail, head, time)` arcs, and the same with every arc reversed.
    pub fn forward_and_backward(vertices: usize, arcs: &[(u32, u32, Millis)]) -> (Self, Self) {
        let forward = Self::new(vertices, arcs.iter().map(|&(tail, head, time)| (tail, Arc { head, time })));
        let backward = Self::new(vertices, arcs.iter().map(|&(head, tail, time)| (tail, Arc { head, time })));
        (forward, backward)
    }
}

/// Finds keys in a sorted slice. A key that follows the previous one, as most borders in a message do, needs no search.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor(usize);

impl Cursor {
    /// As [`slice::binary_search_by_key`].
    #[inline]
    pub fn seek<T, K: Ord>(&mut self, items: &[T], key: K, key_of: impl Fn(&T) -> K) -> Result<usize, usize> {
        let is_ahead = self.0.checked_sub(1).is_none_or(|last| items.get(last).is_some_and(|it| key_of(it) < key));
        let place = match items.get(self.0).map(|next| key_of(next).cmp(&key)) {
            Some(Ordering::Equal) => Ok(self.0),
            Some(Ordering::Greater) | None if is_ahead => Err(self.0),
            _ => items.binary_search_by_key(&key, key_of),
        };
        self.0 = place.map_or_else(|gap| gap, |found| found + 1);
        place
    }

    /// Steps over an item that has just been inserted at the missing key.
    pub fn skip(&mut self) {
        self.0 += 1;
    }
}

/// Puts a time in the high half of a key and an id in the low, so that one comparison orders two queue items.
#[inline]
pub fn pack(id: u32, time: Millis) -> u64 {
    u64::from(time.0) << 32 | u64::from(id)
}

/// The inverse of [`pack`].
#[inline]
pub fn unpack_key(key: u64) -> (u32, Millis) {
    (key as u32, Millis((key >> 32) as u32))
}

/// The labels and the queue of one search. The caller drives the loop, and so decides when it ends.
#[derive(Debug)]
pub struct Dijkstra {
    labels: Vec<Millis>,
    touched: Vec<u32>,
    /// Vertices with their times, as [`pack`] joins them.
    heap: BinaryHeap<Reverse<u64>>,
}

impl Dijkstra {
    pub fn new(vertices: usize) -> Self {
        Self { labels: vec![Millis::NEVER; vertices], touched: Vec::new(), heap: BinaryHeap::new() }
    }

    /// Clears the last search, in time proportional to its size and not the graph's.
    #[inline]
    pub fn reset(&mut self) {
        self.touched.drain(..).for_each(|vertex| self.labels[vertex as usize] = Millis::NEVER);
        self.heap.clear();
    }

    /// Lowers a vertex's label without queueing it. Returns whether it fell.
    #[inline]
    pub fn lower(&mut self, vertex: u32, time: Millis) -> bool {
        let label = &mut self.labels[vertex as usize];
        let falls = time < *label;
        if falls && std::mem::replace(label, time) == Millis::NEVER {
            self.touched.push(vertex);
        }
        falls
    }

    #[inline]
    pub fn queue(&mut self, vertex: u32) {
        self.heap.push(Reverse(pack(vertex, self.labels[vertex as usize])));
    }

    /// Lowers a vertex's label to `time`, if that is less, and queues it.
    #[inline]
    pub fn offer(&mut self, vertex: u32, time: Millis) {
        self.improve(vertex, time);
    }

    /// As [`Dijkstra::offer`], and returns whether the label fell, for a search that records parents.
    #[inline]
    pub fn improve(&mut self, vertex: u32, time: Millis) -> bool {
        let falls = self.lower(vertex, time);
        if falls {
            self.queue(vertex);
        }
        falls
    }

    /// Takes the nearest vertex off the queue, unless it lies beyond `bound`.
    #[inline]
    pub fn pop(&mut self, bound: Millis) -> Option<(u32, Millis)> {
        loop {
            let (vertex, time) = Some(unpack_key(self.heap.peek()?.0)).filter(|next| next.1 <= bound)?;
            self.heap.pop();
            if time == self.labels[vertex as usize] {
                return Some((vertex, time));
            }
        }
    }

    /// The time of the next vertex in the queue. Every smaller label is final.
    #[inline]
    pub fn radius(&mut self) -> Millis {
        while let Some((vertex, time)) = self.heap.peek().map(|key| unpack_key(key.0)) {
            if time == self.labels[vertex as usize] {
                return time;
            }
            self.heap.pop();
        }
        Millis::NEVER
    }

    /// Pops a vertex, and offers its neighbours.
    #[inline]
    pub fn settle(&mut self, graph: &Adjacency, bound: Millis) -> Option<(u32, Millis)> {
        let (vertex, time) = self.pop(bound)?;
        self.relax(graph, vertex, time);
        Some((vertex, time))
    }

    #[inline]
    pub fn relax(&mut self, graph: &Adjacency, vertex: u32, time: Millis) {
        // A sum past `NEVER` improves no label, so it needs no clamp.
        self.relax_with(graph.row(vertex), |_, arc| Some((arc.head, Millis(time.0 + arc.time.0))));
    }

    /// Offers the head and the label that `follow` gives for each arc. This serves A*, and arcs without a fixed time.
    #[inline]
    pub fn relax_with<A>(
        &mut self,
        arcs: impl IntoIterator<Item = A>,
        follow: impl Fn(&Self, A) -> Option<(u32, Millis)>,
    ) {
        for arc in arcs {
            if let Some((head, label)) = follow(self, arc) {
                self.offer(head, label);
            }
        }
    }

    /// The vertices that have labels.
    pub fn reached(&self) -> &[u32] {
        &self.touched
    }

    #[inline]
    pub fn label(&self, vertex: u32) -> Millis {
        self.labels[vertex as usize]
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::Cursor;

    #[test]
    fn a_cursor_finds_what_a_binary_search_finds_in_any_order() {
        let (rng, items, mut cursor) = (&mut StdRng::seed_from_u64(1), [2, 3, 4, 7, 9], Cursor::default());
        for key in (0..11).chain((0..500).map(|_| rng.random_range(0..11))) {
            assert_eq!(cursor.seek(&items, key, |&item| item), items.binary_search(&key));
        }
    }
}
