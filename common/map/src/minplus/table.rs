//! A rectangle of weights in padded rows. In a message it is one string of bytes.

use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::kernel::{Block, LANES, times, times_mut};
use super::weight::Weight;
use crate::units::Millis;

#[derive(Clone, Debug, PartialEq)]
pub struct Table<W = Millis> {
    rows: usize,
    columns: usize,
    blocks: Vec<Block<W>>,
}

/// Borrowed rows of `stride` blocks.
#[derive(Clone, Copy)]
pub struct TableView<'a, W = Millis> {
    pub stride: usize,
    pub blocks: &'a [Block<W>],
}

impl<'a, W: Weight> TableView<'a, W> {
    #[inline]
    pub fn row(self, row: u32) -> &'a [Block<W>] {
        &self.blocks[row as usize * self.stride..][..self.stride]
    }

    /// The square of the first `size` rows and columns, row by row.
    pub fn corner(self, size: usize) -> impl Iterator<Item = &'a [W]> + Clone {
        (0..size as u32).map(move |row| &times(self.row(row))[..size])
    }
}

impl<W: Weight> Table<W> {
    /// With nothing reached.
    pub fn new(rows: usize, columns: usize) -> Self {
        Self { rows, columns, blocks: vec![Block::NEVER; rows * columns.div_ceil(LANES)] }
    }

    pub fn from_fn(rows: usize, columns: usize, mut weight: impl FnMut(u32, usize) -> W) -> Self {
        let mut table = Self::new(rows, columns);
        for row in 0..rows as u32 {
            times_mut(table.row_mut(row)).iter_mut().zip(0..columns).for_each(|(it, column)| *it = weight(row, column));
        }
        table
    }

    pub fn add_rows(&mut self, count: usize) {
        self.rows += count;
        self.blocks.resize(self.rows * self.columns.div_ceil(LANES), Block::NEVER);
    }

    /// The number of rows and of columns.
    pub fn size(&self) -> [usize; 2] {
        [self.rows, self.columns]
    }

    #[inline]
    pub fn view(&self) -> TableView<'_, W> {
        TableView { stride: self.columns.div_ceil(LANES), blocks: &self.blocks }
    }

    /// A row without its padding.
    #[inline]
    pub fn weights(&self, row: u32) -> &[W] {
        &times(self.view().row(row))[..self.columns]
    }

    #[inline]
    pub fn row_mut(&mut self, row: u32) -> &mut [Block<W>] {
        let stride = self.columns.div_ceil(LANES);
        &mut self.blocks[row as usize * stride..][..stride]
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.columns, self.rows, |row, column| self.weights(column as u32)[row as usize])
    }
}

impl<W: Weight> Serialize for Table<W> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let bytes = Bytes::copy_from_slice(bytemuck::cast_slice(&self.blocks));
        (self.rows as u32, self.columns as u32, bytes).serialize(serializer)
    }
}

impl<'de, W: Weight> Deserialize<'de> for Table<W> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (rows, columns, bytes) = <(u32, u32, Bytes)>::deserialize(deserializer)?;
        let blocks = u64::from(rows) * u64::from(columns.div_ceil(LANES as u32));
        if blocks.checked_mul(size_of::<Block<W>>() as u64) != Some(bytes.len() as u64) {
            return Err(de::Error::custom("a table has a wrong length"));
        }
        let mut table = Self::new(rows as usize, columns as usize);
        bytemuck::cast_slice_mut(&mut table.blocks).copy_from_slice(&bytes);
        times_mut(&mut table.blocks).iter_mut().for_each(|weight| *weight = W::NEVER.min(*weight));
        Ok(table)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_survives_a_message_and_one_of_a_wrong_size_is_refused() {
        let table = Table::from_fn(3, 9, |row, column| Millis(10 * row + column as u32));
        let mut bytes = rmp_serde::to_vec(&table).unwrap();
        assert_eq!(rmp_serde::from_slice::<Table>(&bytes).unwrap().transposed().weights(8), [8, 18, 28].map(Millis));
        bytes[1] = 4;
        assert!(rmp_serde::from_slice::<Table>(&bytes).is_err());
    }
}
