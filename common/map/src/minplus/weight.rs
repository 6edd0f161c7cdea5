//! What a path is measured by: its time, or its time and then its length.

use std::fmt::Debug;
use std::ops::Add;

use bytemuck::{Pod, Zeroable};
use pulp::Simd;

use super::kernel::{Block, ROWS_PER_PASS, times, times_mut, vectors};
use crate::units::Millis;

pub trait Weight: Pod + Ord + Add<Output = Self> + Debug + Send + Sync {
    const ZERO: Self;
    const NEVER: Self;

    /// The weight of a drive. Its length is computed only if it is needed.
    fn new(time: Millis, metres: impl FnOnce() -> f64) -> Self;

    fn time(self) -> Millis;

    /// `None` if lengths are not counted.
    fn metres(self) -> Option<f64>;

    /// As [`Ord::min`], in a form that the compiler turns into vector instructions.
    fn lesser(self, other: Self) -> Self;

    /// A sum that may exceed `NEVER`, for use in a minimum.
    fn plus_unclamped(self, other: Self) -> Self;

    /// Lowers each label to `self` plus the row's entry, as far as both go.
    #[inline(always)]
    fn relax<S: Simd>(self, _: S, labels: &mut [Block<Self>], row: &[Block<Self>]) {
        for (label, &entry) in times_mut(labels).iter_mut().zip(times(row)) {
            *label = self.plus_unclamped(entry).lesser(*label);
        }
    }

    /// The least sum of a label and the row's entry, as far as both go.
    #[inline(always)]
    fn min_sum<S: Simd>(_: S, labels: &[Block<Self>], row: &[Block<Self>]) -> Self {
        times(labels)
            .iter()
            .zip(times(row))
            .map(|(label, &entry)| label.plus_unclamped(entry))
            .fold(Self::NEVER, Self::lesser)
    }

    /// [`Weight::relax`] for several rows, none of which may be shorter than the labels.
    #[inline(always)]
    fn relax_by_all<S: Simd>(simd: S, labels: &mut [Block<Self>], rows: [(&[Block<Self>], Self); ROWS_PER_PASS]) {
        for (row, weight) in rows {
            weight.relax(simd, labels, row);
        }
    }
}

impl Weight for Millis {
    const ZERO: Self = Self::ZERO;
    const NEVER: Self = Self::NEVER;

    #[inline]
    fn new(time: Millis, _: impl FnOnce() -> f64) -> Self {
        time
    }

    #[inline]
    fn time(self) -> Millis {
        self
    }

    fn metres(self) -> Option<f64> {
        None
    }

    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    #[inline(always)]
    fn plus_unclamped(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }

    #[inline(always)]
    fn relax<S: Simd>(self, simd: S, labels: &mut [Block], row: &[Block]) {
        let time = simd.splat_u32s(self.0);
        for (label, &entry) in bytemuck::cast_slice_mut::<_, S::u32s>(labels).iter_mut().zip(vectors::<S>(row)) {
            *label = simd.min_u32s(*label, simd.add_u32s(time, entry));
        }
    }

    #[inline(always)]
    fn min_sum<S: Simd>(simd: S, labels: &[Block], row: &[Block]) -> Self {
        let mut least = simd.splat_u32s(Self::NEVER.0);
        for (&label, &entry) in vectors::<S>(labels).iter().zip(vectors::<S>(row)) {
            least = simd.min_u32s(least, simd.add_u32s(label, entry));
        }
        Self(bytemuck::cast_slice(&[least]).iter().copied().fold(u32::MAX, u32::min))
    }

    #[inline(always)]
    fn relax_by_all<S: Simd>(simd: S, labels: &mut [Block], rows: [(&[Block], Self); ROWS_PER_PASS]) {
        let labels = bytemuck::cast_slice_mut::<_, S::u32s>(labels);
        let vectors: [&[S::u32s]; ROWS_PER_PASS] = std::array::from_fn(|at| &vectors::<S>(rows[at].0)[..labels.len()]);
        for (at, label) in labels.iter_mut().enumerate() {
            let mut least = *label;
            for (row, (_, time)) in vectors.iter().zip(rows) {
                least = simd.min_u32s(least, simd.add_u32s(simd.splat_u32s(time.0), row[at]));
            }
            *label = least;
        }
    }
}

/// A time in the high half and centimetres in the low, so that the least is the shortest of the fastest paths. That
/// leaves room for 42,000 km.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct TimeAndLength(u64);

impl Add for TimeAndLength {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        self.plus_unclamped(other).min(Self::NEVER)
    }
}

impl Weight for TimeAndLength {
    const ZERO: Self = Self(0);
    const NEVER: Self = Self((Millis::NEVER.0 as u64) << 32);

    fn new(time: Millis, metres: impl FnOnce() -> f64) -> Self {
        Self(u64::from(time.0) << 32 | u64::from((metres() * 100.0).round() as u32)).min(Self::NEVER)
    }

    #[inline]
    fn time(self) -> Millis {
        Millis((self.0 >> 32) as u32)
    }

    fn metres(self) -> Option<f64> {
        Some(f64::from(self.0 as u32) / 100.0)
    }

    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    #[inline(always)]
    fn plus_unclamped(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}
