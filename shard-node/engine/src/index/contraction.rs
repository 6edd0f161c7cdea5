//! The ways within a leaf that pass none of its borders, as a small contraction hierarchy of its inner vertices.
//!
//! It takes a thirtieth of the memory of a matrix of all pairs, and needs no queue either: one sweep up the order and
//! one back down give the times from any vertices to all others.

use std::sync::Arc;

use nearway_map::minplus::{Block, Kernel, LANES, Weight};
use nearway_map::{Direction, Millis, prefetch};

use super::matrix::{Matrix, MatrixEntry, share_if_equal};

/// An arc or a shortcut between a vertex and one that is contracted later.
#[derive(Clone, Copy, Debug, PartialEq)]
struct UpwardArc<W> {
    low: u16,
    high: u16,
    weight: W,
}

#[derive(Clone, Debug)]
pub struct Contraction<W = Millis> {
    /// By the direction of a search that follows them upwards. Those out of a vertex come after those into it, and
    /// apart from that, neighbours in the list seldom share a vertex, so that the processor can overlap them.
    arcs: [Arc<[UpwardArc<W>]>; 2],
}

impl<W> Default for Contraction<W> {
    fn default() -> Self {
        Self { arcs: Default::default() }
    }
}

/// The arcs that are left, at both their ends: by direction and vertex.
struct Remaining<W>([Vec<Vec<(u16, W)>>; 2]);

impl<W: Weight> Remaining<W> {
    fn add(&mut self, tail: u16, head: u16, weight: W) {
        for (direction, own, other) in [(Direction::From, tail, head), (Direction::To, head, tail)] {
            let arcs = &mut self.0[direction as usize][usize::from(own)];
            match arcs.iter_mut().find(|arc| arc.0 == other) {
                Some(arc) => arc.1 = weight.min(arc.1),
                None if own != other && weight < W::NEVER => arcs.push((other, weight)),
                None => {}
            }
        }
    }

    /// The shortcuts that contracting a vertex may add, less the arcs that it removes.
    fn priority(&self, vertex: u16) -> isize {
        let [one, other] = self.0.each_ref().map(|arcs| arcs[usize::from(vertex)].len() as isize);
        one * other - one - other
    }

    fn remove(&mut self, vertex: u16) -> [Vec<(u16, W)>; 2] {
        let mut own = self.0.each_mut().map(|arcs| std::mem::take(&mut arcs[usize::from(vertex)]));
        for (arcs, opposite) in own.iter_mut().zip(self.0.iter_mut().rev()) {
            arcs.sort_unstable();
            arcs.iter().for_each(|&(other, _)| opposite[usize::from(other)].retain(|arc| arc.0 != vertex));
        }
        own
    }
}

impl<W: Weight> Contraction<W> {
    /// Contracts all columns from `core` on. That also gives the times between each column and the core.
    pub fn new(kernel: Kernel, core: usize, columns: usize, arcs: &[MatrixEntry<W>]) -> (Self, Matrix<W>) {
        let last = u16::try_from(columns).expect("a map's leaves are small");
        let mut remaining = Remaining([(); 2].map(|()| vec![Vec::new(); columns]));
        arcs.iter().for_each(|&(tail, head, weight)| remaining.add(tail as u16, head as u16, weight));
        let (mut left, mut levels, mut upward) =
            (Vec::from_iter(core as u16..last), vec![0; columns], [Vec::new(), Vec::new()]);
        while let Some(next) =
            (0..left.len()).min_by_key(|&at| (remaining.priority(left[at]), levels[usize::from(left[at])]))
        {
            let low = left.swap_remove(next);
            let (own, level) = (remaining.remove(low), levels[usize::from(low)]);
            for &(tail, before) in &own[Direction::To as usize] {
                own[Direction::From as usize]
                    .iter()
                    .for_each(|&(head, after)| remaining.add(tail, head, before + after));
            }
            for (upward, own) in upward.iter_mut().zip(own) {
                own.iter().for_each(|&(high, _)| levels[usize::from(high)] = levels[usize::from(high)].max(level + 1));
                let numbered = own.into_iter().rev().enumerate();
                upward.extend(
                    numbered.map(|(number, (high, weight))| ((level, number), UpwardArc { low, high, weight })),
                );
            }
        }
        let tails = remaining.0[Direction::From as usize].iter().zip(0..);
        let among_core = tails.flat_map(|(arcs, tail)| arcs.iter().map(move |&(head, it)| (tail, head.into(), it)));
        let (mut rows, stride) = (Matrix::closure(kernel, core, among_core), core.div_ceil(LANES));
        for (rows, upward) in rows.iter_mut().zip(&mut upward) {
            rows.resize(columns * stride, Block::NEVER);
            for &(_, UpwardArc { low, high, weight }) in upward.iter().rev().filter(|_| stride > 0) {
                let ranges = [low, high].map(|column| usize::from(column) * stride..usize::from(column + 1) * stride);
                rows.get_disjoint_mut(ranges).into_iter().for_each(|[own, onward]| kernel.relax(own, onward, weight));
            }
            upward.retain(|(_, arc)| usize::from(arc.high) >= core);
            upward.sort_by_key(|&(order, _)| order);
        }
        let arcs = share_if_equal(upward.map(|arcs| arcs.into_iter().map(|(_, arc)| arc).collect()));
        (Self { arcs }, Matrix::new(core, rows))
    }

    #[inline]
    pub fn prefetch(&self) {
        self.arcs.iter().for_each(|arcs| prefetch::<10, _>(arcs));
    }

    /// Lowers the labels of the inner vertices by all ways among them.
    #[inline]
    pub fn sweep(&self, direction: Direction, labels: &mut [W]) {
        let mut relax = |from: u16, to: u16, weight: W| {
            labels[usize::from(to)] = labels[usize::from(from)].plus_unclamped(weight).lesser(labels[usize::from(to)]);
        };
        self.arcs[direction as usize].iter().for_each(|arc| relax(arc.low, arc.high, arc.weight));
        self.arcs[direction.opposite() as usize].iter().rev().for_each(|arc| relax(arc.high, arc.low, arc.weight));
    }
}
