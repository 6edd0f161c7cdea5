//! The inner loops, in vector instructions that are chosen at run time (AVX2 or NEON).

use bytemuck::{Pod, Zeroable};
use pulp::{Arch, Simd, WithSimd};

use super::table::TableView;
use super::weight::Weight;
use crate::units::Millis;

/// The weights in a block.
pub const LANES: usize = 8;

/// This many rows are relaxed in one pass over the labels. For Floyd–Warshall they are its pivots.
pub(super) const ROWS_PER_PASS: usize = 4;
/// The number of vectors that the sort ranks in one pass.
const VECTORS_PER_PASS: usize = 3;

/// The unit of padding and alignment. Of times, it is one AVX2 vector, or two of NEON.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(32))]
pub struct Block<W = Millis>([W; LANES]);

#[expect(unsafe_code)]
// SAFETY: all zeros are a valid weight.
unsafe impl<W: Weight> Zeroable for Block<W> {}

#[expect(unsafe_code)]
// SAFETY: weights have 4 or 8 bytes, so 8 of them fill the alignment and leave no padding.
unsafe impl<W: Weight> Pod for Block<W> {}

impl<W: Weight> Block<W> {
    pub const NEVER: Self = Self([W::NEVER; LANES]);

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &W> {
        self.0.iter()
    }

    pub fn from_fn(weight: impl FnMut(usize) -> W) -> Self {
        Self(std::array::from_fn(weight))
    }
}

/// Makes a row of `count` blocks, in which nothing is reached.
#[inline]
pub fn reset_row<W: Weight>(blocks: &mut Vec<Block<W>>, count: usize) {
    blocks.clear();
    blocks.resize(count, Block::NEVER);
}

#[inline]
pub fn times<W: Weight>(blocks: &[Block<W>]) -> &[W] {
    bytemuck::cast_slice(blocks)
}

#[inline]
pub fn times_mut<W: Weight>(blocks: &mut [Block<W>]) -> &mut [W] {
    bytemuck::cast_slice_mut(blocks)
}

/// The vector instruction set of this processor, with the loops that use it.
#[derive(Clone, Copy, Debug)]
pub struct Kernel(Arch);

impl Kernel {
    pub fn detect() -> Self {
        Self(Arch::new())
    }

    /// Lowers each label to `weight` plus the row's entry. The row may be longer than the labels.
    #[inline]
    pub fn relax<W: Weight>(self, labels: &mut [Block<W>], row: &[Block<W>], weight: W) {
        struct Relax<'a, W>(&'a mut [Block<W>], &'a [Block<W>], W);
        impl<W: Weight> WithSimd for Relax<'_, W> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                self.2.relax(simd, self.0, self.1);
            }
        }
        self.0.dispatch(Relax(labels, row, weight));
    }

    /// The same for several rows of a table, each with its weight.
    #[inline]
    pub fn relax_rows<W: Weight>(
        self,
        labels: &mut [Block<W>],
        table: TableView<'_, W>,
        rows: impl Iterator<Item = (u32, W)>,
    ) {
        struct RelaxRows<'a, W, I>(&'a mut [Block<W>], TableView<'a, W>, I);
        impl<W: Weight, I: Iterator<Item = (u32, W)>> WithSimd for RelaxRows<'_, W, I> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                let Self(labels, table, rows) = self;
                let length = labels.len().min(table.stride);
                let (mut group, mut count) = ([(0, W::NEVER); ROWS_PER_PASS], 0);
                for row in rows {
                    group[count % ROWS_PER_PASS] = row;
                    count += usize::from(row.1 < W::NEVER);
                    if count == ROWS_PER_PASS {
                        W::relax_by_all(
                            simd,
                            &mut labels[..length],
                            group.map(|(row, weight)| (table.row(row), weight)),
                        );
                        count = 0;
                    }
                }
                if count > 0 {
                    let group = std::array::from_fn(|at| group[if at < count { at } else { 0 }]);
                    W::relax_by_all(simd, &mut labels[..length], group.map(|(row, weight)| (table.row(row), weight)));
                }
            }
        }
        self.0.dispatch(RelaxRows(labels, table, rows));
    }

    /// The least sum of a label and the row's entry, as far as both go.
    #[inline]
    pub fn min_sum<W: Weight>(self, labels: &[Block<W>], row: &[Block<W>]) -> W {
        let mut least = W::NEVER;
        self.min_sums(labels, [row].into_iter(), |sum| least = sum);
        least
    }

    /// The same for several rows.
    #[inline]
    pub fn min_sums<'a, W: Weight>(
        self,
        labels: &[Block<W>],
        rows: impl Iterator<Item = &'a [Block<W>]>,
        each: impl FnMut(W),
    ) {
        struct MinSums<'a, W, I, F>(&'a [Block<W>], I, F);
        impl<'a, W: Weight, I: Iterator<Item = &'a [Block<W>]>, F: FnMut(W)> WithSimd for MinSums<'_, W, I, F> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(mut self, simd: S) {
                for row in self.1 {
                    self.2(W::min_sum(simd, self.0, row));
                }
            }
        }
        self.0.dispatch(MinSums(labels, rows, each));
    }

    /// The least label.
    #[inline]
    pub fn least<W: Weight>(self, labels: &[W]) -> W {
        self.0.dispatch(
            #[inline(always)]
            || labels.iter().copied().fold(W::NEVER, W::lesser),
        )
    }

    /// Sorts times that all differ, by counting for each the lesser ones. That has no branch to mispredict.
    #[inline]
    pub fn sort_distinct(self, blocks: &[Block], sorted: &mut Vec<Millis>) {
        struct Sort<'a>(&'a [Block], &'a mut [Millis]);
        impl WithSimd for Sort<'_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                let (zero, one) = (simd.splat_u32s(0), simd.splat_u32s(1));
                // Times fit an `i32`, and only those can be compared in one step.
                for own in bytemuck::cast_slice::<_, S::i32s>(self.0).chunks(VECTORS_PER_PASS) {
                    let padded: [S::i32s; VECTORS_PER_PASS] = std::array::from_fn(|at| own[at.min(own.len() - 1)]);
                    let mut ranks = [zero; VECTORS_PER_PASS];
                    for time in times(self.0) {
                        let time = simd.splat_i32s(time.0 as i32);
                        for (rank, own) in ranks.iter_mut().zip(padded) {
                            *rank =
                                simd.add_u32s(*rank, simd.select_u32s(simd.greater_than_i32s(own, time), one, zero));
                        }
                    }
                    for (own, ranks) in own.iter().zip(ranks) {
                        let (own, ranks) = ([*own], [ranks]);
                        let ranks: &[u32] = bytemuck::cast_slice(&ranks);
                        for (&time, &rank) in bytemuck::cast_slice(&own).iter().zip(ranks) {
                            self.1[rank as usize] = time;
                        }
                    }
                }
            }
        }
        sorted.resize(times(blocks).len(), Millis::NEVER);
        self.0.dispatch(Sort(blocks, sorted));
    }

    /// Floyd–Warshall: turns a square matrix of arcs, `stride` blocks a row, into one of fastest times. Its padding must
    /// be `NEVER`.
    pub fn floyd_warshall<W: Weight>(self, matrix: &mut [Block<W>], stride: usize) {
        struct FloydWarshall<'a, W>(&'a mut [Block<W>], usize);
        impl<W: Weight> WithSimd for FloydWarshall<'_, W> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                let Self(matrix, stride) = self;
                let mut onward = vec![Block::NEVER; ROWS_PER_PASS * stride];
                // Borders come first and link most pairs. Taking them last keeps the matrix sparse for longest.
                for first in (0..matrix.len() / stride).step_by(ROWS_PER_PASS).rev() {
                    let count = ROWS_PER_PASS.min(matrix.len() / stride - first);
                    let pivots = &mut matrix[first * stride..][..count * stride];
                    for pivot in 0..count {
                        onward[..stride].copy_from_slice(&pivots[pivot * stride..][..stride]);
                        for row in pivots.chunks_exact_mut(stride) {
                            times(row)[first + pivot].relax(simd, row, &onward[..stride]);
                        }
                    }
                    onward[..pivots.len()].copy_from_slice(pivots);
                    for row in matrix.chunks_exact_mut(stride) {
                        // Beyond the last vertex these are padding, which is never reached.
                        let to_pivots: [W; ROWS_PER_PASS] = std::array::from_fn(|pivot| times(row)[first + pivot]);
                        if to_pivots != [W::NEVER; ROWS_PER_PASS] {
                            W::relax_by_all(
                                simd,
                                row,
                                std::array::from_fn(|at| (&onward[at * stride..], to_pivots[at])),
                            );
                        }
                    }
                }
            }
        }
        if stride > 0 {
            self.0.dispatch(FloydWarshall(matrix, stride));
        }
    }
}

#[inline(always)]
pub(super) fn vectors<S: Simd>(blocks: &[Block]) -> &[S::u32s] {
    const { assert!(size_of::<Block>().is_multiple_of(size_of::<S::u32s>()), "a block must hold whole vectors") };
    bytemuck::cast_slice(blocks)
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn kernels() -> [Kernel; 2] {
        [Kernel::detect(), Kernel(Arch::Scalar)]
    }

    fn time(rng: &mut StdRng) -> Millis {
        let choices =
            [0, rng.random_range(0..100), rng.random_range(0..Millis::NEVER.0), Millis::MAX.0, Millis::NEVER.0];
        Millis(choices[rng.random_range(0..choices.len())])
    }

    fn row(rng: &mut StdRng, blocks: usize) -> Vec<Block> {
        (0..blocks).map(|_| Block::from_fn(|_| time(rng))).collect()
    }

    #[test]
    fn the_vector_kernel_and_the_scalar_one_agree_with_plain_arithmetic() {
        let rng = &mut StdRng::seed_from_u64(1);
        for blocks in (0..12).cycle().take(2000) {
            let (labels, entries, time) = (row(rng, blocks), row(rng, blocks + 1), time(rng));
            let pairs = || times(&labels).iter().zip(times(&entries));
            let relaxed: Vec<Millis> = pairs().map(|(&label, &entry)| label.min(time + entry)).collect();
            let least = pairs().map(|(&label, &entry)| label + entry).min().unwrap_or(Millis::NEVER);
            for kernel in kernels() {
                let mut result = labels.clone();
                kernel.relax(&mut result, &entries, time);
                assert_eq!(times(&result), relaxed);
                assert_eq!(kernel.min_sum(&labels, &entries), least);
            }
        }
    }

    #[test]
    fn both_kernels_sort() {
        let (rng, mut sorted) = (&mut StdRng::seed_from_u64(3), Vec::new());
        for count in (0..12).cycle().take(100) {
            let mut blocks = row(rng, count);
            times_mut(&mut blocks).iter_mut().zip(0..).for_each(|(time, place)| time.0 = time.0 & !0xff | place);
            let mut plain = times(&blocks).to_vec();
            plain.sort();
            for kernel in kernels() {
                sorted.fill(Millis::ZERO);
                kernel.sort_distinct(&blocks, &mut sorted);
                assert_eq!(sorted, plain);
            }
        }
    }

    #[test]
    fn both_kernels_close_a_matrix_as_plain_floyd_warshall_does() {
        let rng = &mut StdRng::seed_from_u64(2);
        for size in 1..40 {
            let stride = usize::div_ceil(size, LANES);
            let (mut arcs, pitch) = (row(rng, size * stride), stride * LANES);
            times_mut(&mut arcs).chunks_mut(pitch).for_each(|row| row[size..].fill(Millis::NEVER));
            let mut plain = times(&arcs).to_vec();
            for n in 0..size.pow(3) {
                let (pivot, from, to) = (n / size / size, n / size % size * pitch, n % size);
                plain[from + to] = plain[from + to].min(plain[from + pivot] + plain[pivot * pitch + to]);
            }
            for kernel in kernels() {
                let mut matrix = arcs.clone();
                kernel.floyd_warshall(&mut matrix, stride);
                assert_eq!(times(&matrix), plain);
            }
        }
    }
}
