//! The inner loops: min-plus over padded rows, in vector instructions that are chosen at run time (AVX2 or NEON).
//!
//! No time in a row exceeds `NEVER`, so a sum cannot overflow, and a minimum with such a time needs no clamp.

use bytemuck::{Pod, Zeroable};
use nearway_map::Millis;
use pulp::{Arch, Simd, WithSimd};

/// Floyd–Warshall takes this many pivots in one pass, which divides its passes over the matrix by as much.
const PIVOTS: usize = 4;
/// The number of vectors that the sort ranks in one pass.
const VECTORS_PER_PASS: usize = 3;

/// The unit of padding and alignment: one AVX2 vector, or two of NEON.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Block([Millis; Block::LANES]);

impl Block {
    pub const LANES: usize = 8;
    pub const NEVER: Self = Self([Millis::NEVER; Self::LANES]);

    pub fn from_fn(time: impl FnMut(usize) -> Millis) -> Self {
        Self(std::array::from_fn(time))
    }

    #[inline]
    pub fn count_for(times: usize) -> usize {
        times.div_ceil(Self::LANES)
    }
}

/// Makes a row of `count` blocks, in which nothing is reached.
#[inline]
pub fn reset_row(blocks: &mut Vec<Block>, count: usize) {
    blocks.clear();
    blocks.resize(count, Block::NEVER);
}

#[inline]
pub fn times(blocks: &[Block]) -> &[Millis] {
    bytemuck::cast_slice(blocks)
}

#[inline]
pub fn times_mut(blocks: &mut [Block]) -> &mut [Millis] {
    bytemuck::cast_slice_mut(blocks)
}

/// The vector instruction set of this processor, with the loops that use it.
#[derive(Clone, Copy, Debug)]
pub struct Kernel(Arch);

impl Kernel {
    pub fn detect() -> Self {
        Self(Arch::new())
    }

    /// Lowers each label to `time` plus the row's entry. The row may be longer than the labels.
    #[inline]
    pub fn relax(self, labels: &mut [Block], row: &[Block], time: Millis) {
        struct Relax<'a>(&'a mut [Block], &'a [Block], Millis);
        impl WithSimd for Relax<'_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                relax(simd, self.0, self.1, self.2);
            }
        }
        self.0.dispatch(Relax(labels, row, time));
    }

    /// The least sum of a label and the row's entry, as far as both go.
    #[inline]
    pub fn min_sum(self, labels: &[Block], row: &[Block]) -> Millis {
        struct MinSum<'a>(&'a [Block], &'a [Block]);
        impl WithSimd for MinSum<'_> {
            type Output = Millis;

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) -> Millis {
                let mut least = simd.splat_u32s(Millis::NEVER.0);
                for (&label, &entry) in vectors::<S>(self.0).iter().zip(vectors::<S>(self.1)) {
                    least = simd.min_u32s(least, simd.add_u32s(label, entry));
                }
                Millis(bytemuck::cast_slice(&[least]).iter().copied().fold(u32::MAX, u32::min))
            }
        }
        self.0.dispatch(MinSum(labels, row))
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
    pub fn floyd_warshall(self, matrix: &mut [Block], stride: usize) {
        struct FloydWarshall<'a>(&'a mut [Block], usize);
        impl WithSimd for FloydWarshall<'_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                let Self(matrix, stride) = self;
                let mut onward = vec![Block::NEVER; PIVOTS * stride];
                // Borders come first and link most pairs. Taking them last keeps the matrix sparse for longest.
                for first in (0..matrix.len() / stride).step_by(PIVOTS).rev() {
                    let count = PIVOTS.min(matrix.len() / stride - first);
                    let pivots = &mut matrix[first * stride..][..count * stride];
                    for pivot in 0..count {
                        onward[..stride].copy_from_slice(&pivots[pivot * stride..][..stride]);
                        for row in pivots.chunks_exact_mut(stride) {
                            relax(simd, row, &onward[..stride], times(row)[first + pivot]);
                        }
                    }
                    onward[..pivots.len()].copy_from_slice(pivots);
                    for row in matrix.chunks_exact_mut(stride) {
                        // Beyond the last vertex these are padding, which is never reached.
                        let to_pivots: [Millis; PIVOTS] = std::array::from_fn(|pivot| times(row)[first + pivot]);
                        if to_pivots != [Millis::NEVER; PIVOTS] {
                            relax_by_all(simd, row, &onward, to_pivots);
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
fn vectors<S: Simd>(blocks: &[Block]) -> &[S::u32s] {
    const { assert!(size_of::<Block>().is_multiple_of(size_of::<S::u32s>()), "a block must hold whole vectors") };
    bytemuck::cast_slice(blocks)
}

#[inline(always)]
fn relax<S: Simd>(simd: S, labels: &mut [Block], row: &[Block], time: Millis) {
    let time = simd.splat_u32s(time.0);
    for (label, &entry) in bytemuck::cast_slice_mut::<_, S::u32s>(labels).iter_mut().zip(vectors::<S>(row)) {
        *label = simd.min_u32s(*label, simd.add_u32s(time, entry));
    }
}

#[inline(always)]
fn relax_by_all<S: Simd>(simd: S, labels: &mut [Block], rows: &[Block], times: [Millis; PIVOTS]) {
    let labels = bytemuck::cast_slice_mut::<_, S::u32s>(labels);
    let rows: [&[S::u32s]; PIVOTS] =
        std::array::from_fn(|pivot| &vectors::<S>(rows)[pivot * labels.len()..][..labels.len()]);
    for (at, label) in labels.iter_mut().enumerate() {
        let mut least = *label;
        for (row, time) in rows.iter().zip(times) {
            least = simd.min_u32s(least, simd.add_u32s(simd.splat_u32s(time.0), row[at]));
        }
        *label = least;
    }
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
            let stride = Block::count_for(size);
            let (mut arcs, pitch) = (row(rng, size * stride), stride * Block::LANES);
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
