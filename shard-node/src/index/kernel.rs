//! The inner loops: min-plus over padded rows, in vector instructions that are chosen at run time (AVX2 or NEON).
//!
//! No time in a row exceeds `NEVER`, so a sum cannot overflow, and a minimum with such a time needs no clamp.

use bytemuck::{Pod, Zeroable};
use nearway_common::units::Millis;
use pulp::{Arch, Simd, WithSimd};

const LANES: usize = 8;

/// The unit of padding and alignment: one AVX2 vector, or two of NEON.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Block([Millis; LANES]);

impl Block {
    pub const NEVER: Self = Self([Millis::NEVER; LANES]);

    pub fn count_for(times: usize) -> usize {
        times.div_ceil(LANES)
    }
}

pub fn times(blocks: &[Block]) -> &[Millis] {
    bytemuck::cast_slice(blocks)
}

pub fn times_mut(blocks: &mut [Block]) -> &mut [Millis] {
    bytemuck::cast_slice_mut(blocks)
}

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
    pub fn least_sum(self, labels: &[Block], row: &[Block]) -> Millis {
        struct LeastSum<'a>(&'a [Block], &'a [Block]);
        impl WithSimd for LeastSum<'_> {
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
        self.0.dispatch(LeastSum(labels, row))
    }

    /// Floyd–Warshall: turns a square matrix of arcs, `stride` blocks a row, into one of fastest times.
    pub fn close(self, matrix: &mut [Block], stride: usize) {
        struct Close<'a>(&'a mut [Block], usize);
        impl WithSimd for Close<'_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                let Self(matrix, stride) = self;
                let mut onward = vec![Block::NEVER; stride];
                // Borders come first and link most pairs. Taking them last keeps the matrix sparse for longest.
                for via in (0..matrix.len() / stride).rev() {
                    onward.copy_from_slice(&matrix[via * stride..][..stride]);
                    for row in matrix.chunks_exact_mut(stride) {
                        let time = times(row)[via];
                        if time.is_finite() {
                            relax(simd, row, &onward, time);
                        }
                    }
                }
            }
        }
        if stride > 0 {
            self.0.dispatch(Close(matrix, stride));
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
            [0, rng.random_range(0..100), rng.random_range(0..Millis::NEVER.0), Millis::LONGEST.0, Millis::NEVER.0];
        Millis(choices[rng.random_range(0..choices.len())])
    }

    fn row(rng: &mut StdRng, blocks: usize) -> Vec<Block> {
        (0..blocks).map(|_| Block(std::array::from_fn(|_| time(rng)))).collect()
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
                assert_eq!(kernel.least_sum(&labels, &entries), least);
            }
        }
    }

    #[test]
    fn both_kernels_close_a_matrix_alike() {
        let rng = &mut StdRng::seed_from_u64(2);
        for size in 1..40 {
            let stride = Block::count_for(size);
            let arcs = row(rng, size * stride);
            let [vector, scalar] = kernels().map(|kernel| {
                let mut matrix = arcs.clone();
                kernel.close(&mut matrix, stride);
                matrix
            });
            assert_eq!(vector, scalar);
            let at = |from: usize, to: usize| times(&vector[from * stride..])[to];
            assert!((0..size.pow(3)).all(|n| {
                let (from, via, to) = (n % size, n / size % size, n / size / size);
                at(from, to) <= at(from, via) + at(via, to)
            }));
        }
    }
}
