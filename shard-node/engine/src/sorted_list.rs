//! A sorted list in chunks, so that a change moves few items however long the list is. A short list is one array.

use std::cmp::Ordering;

use smallvec::SmallVec;

const MAX_CHUNK_ITEMS: usize = if cfg!(test) { 4 } else { 128 };

#[derive(Clone, Debug)]
struct Chunk<T> {
    /// A copy of the last item, so that a search for the right chunk reads no other.
    last: T,
    items: Vec<T>,
}

/// The caller gives the order: `is_before` holds for exactly the items before the place in question.
#[derive(Clone, Debug)]
pub struct SortedList<T>(SmallVec<[Chunk<T>; 1]>);

impl<T> Default for SortedList<T> {
    fn default() -> Self {
        Self(SmallVec::new())
    }
}

impl<T: Copy> SortedList<T> {
    pub fn from_sorted(items: &[T]) -> Self {
        Self(items.chunks(MAX_CHUNK_ITEMS).map(|it| Chunk { last: it[it.len() - 1], items: it.to_vec() }).collect())
    }

    /// The chunk and the index there of the first item that is not before, or else the end of the last chunk.
    #[inline]
    fn seek(&self, is_before: impl Fn(&T) -> bool) -> Option<(usize, usize)> {
        let chunk = self.0.split_last()?.1.partition_point(|chunk| is_before(&chunk.last));
        Some((chunk, self.0[chunk].items.partition_point(is_before)))
    }

    #[inline]
    pub fn chunks(&self) -> impl Iterator<Item = &[T]> + Clone {
        self.0.iter().map(|chunk| &chunk.items[..])
    }

    /// Whether it has several chunks.
    pub fn is_long(&self) -> bool {
        self.0.len() > 1
    }

    /// The items from a place on.
    #[inline]
    pub fn from(&self, is_before: impl Fn(&T) -> bool) -> impl Iterator<Item = &T> {
        let (chunk, index) = self.seek(is_before).unwrap_or_default();
        let (first, later) = self.0[chunk..].split_first().map_or((&[][..], &[][..]), |(it, rest)| (&it.items, rest));
        first[index..].iter().chain(later.iter().flat_map(|chunk| &chunk.items))
    }

    /// The items before a place, the last one first.
    #[inline]
    pub fn before(&self, is_before: impl Fn(&T) -> bool) -> impl Iterator<Item = &T> {
        let (chunk, index) = self.seek(is_before).unwrap_or_default();
        let first = self.0.get(chunk).map_or(&[][..], |chunk| &chunk.items[..index]);
        self.0[..chunk].iter().flat_map(|chunk| &chunk.items).chain(first).rev()
    }

    pub fn insert(&mut self, item: T, is_before: impl Fn(&T) -> bool) {
        let Some((number, index)) = self.seek(is_before) else {
            return self.0.push(Chunk { last: item, items: vec![item] });
        };
        let Chunk { last, items } = &mut self.0[number];
        // These lists are much of an object's memory, so they grow by an eighth and not twofold.
        if items.len() == items.capacity() {
            items.reserve_exact(4 + items.len() / 8);
        }
        items.insert(index, item);
        *last = items[items.len() - 1];
        if items.len() > MAX_CHUNK_ITEMS {
            let second = Chunk { last: *last, items: items.split_off(items.len() / 2) };
            items.shrink_to_fit();
            *last = items[items.len() - 1];
            self.0.insert(number + 1, second);
        }
    }

    /// Looks for the item among those that `compare` finds equal to it, and returns whether it was there.
    pub fn remove(&mut self, item: T, compare: impl Fn(&T) -> Ordering) -> bool
    where
        T: PartialEq,
    {
        let (first, skipped) = self.seek(|other| compare(other).is_lt()).unwrap_or_default();
        let chunks = self.0.iter().enumerate().skip(first).take_while(|(_, chunk)| compare(&chunk.items[0]).is_le());
        let place = { chunks }.find_map(|(number, chunk)| {
            let start = if number == first { skipped } else { 0 };
            Some((number, start + chunk.items[start..].iter().position(|other| *other == item)?))
        });
        let Some((number, index)) = place else { return false };
        self.0[number].items.remove(index);
        self.tidy(number);
        true
    }

    pub fn retain(&mut self, mut is_kept: impl FnMut(&T) -> bool) {
        for number in (0..self.0.len()).rev() {
            self.0[number].items.retain(&mut is_kept);
            self.tidy(number);
        }
    }

    /// Drops a chunk that has shrunk to nothing, or joins it with the next if both are short.
    fn tidy(&mut self, number: usize) {
        let length = self.0[number].items.len();
        if self.0.get(number + 1).is_some_and(|next| length + next.items.len() <= MAX_CHUNK_ITEMS / 2) {
            let next = self.0.remove(number + 1);
            self.0[number].items.extend(next.items);
        }
        match self.0[number].items.last() {
            Some(&last) => self.0[number].last = last,
            None => _ = self.0.remove(number),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_is_a_sorted_array(steps in prop::collection::vec((0..20, 0..40_u8), 0..200)) {
            let (mut list, mut array) = (SortedList::from_sorted(&[1, 2, 3, 5, 8]), vec![1, 2, 3, 5, 8]);
            for (kind, item) in steps {
                let is_before = |other: &u8| *other < item;
                let place = array.partition_point(is_before);
                prop_assert!(list.from(is_before).eq(&array[place..]));
                prop_assert!(list.before(is_before).eq(array[..place].iter().rev()));
                if kind == 0 {
                    list.retain(|other| other % 3 != item % 3);
                    array.retain(|other| other % 3 != item % 3);
                } else if kind < 10 {
                    list.insert(item, is_before);
                    array.insert(place, item);
                } else {
                    let is_there = array.get(place) == Some(&item);
                    prop_assert_eq!(list.remove(item, |other| other.cmp(&item)), is_there);
                    array.drain(place..place + usize::from(is_there));
                }
                prop_assert!(list.chunks().flatten().eq(&array));
            }
        }
    }
}
