//! Turns drawn streets into junctions and the stretches between them, and keeps what is joined to the rest.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::plane::Xy;
use super::streets::Street;

/// Crossings closer than this are one junction.
const JUNCTION_METRES: f64 = 16.0;
const CELL_METRES: f64 = 100.0;
/// A shorter dead end is the overshoot of a line, not a street.
const SHORTEST_DEAD_END_METRES: f64 = 45.0;

pub struct Graph {
    pub junctions: Vec<Xy>,
    pub stretches: Vec<Stretch>,
}

pub struct Stretch {
    /// An index into the streets.
    pub street: usize,
    pub ends: [usize; 2],
    pub bends: Vec<Xy>,
    pub is_one_way: bool,
}

/// A place on a street's line: the index of a point, plus the share of the way to the next.
#[derive(Clone, Copy)]
struct Station {
    street: usize,
    along: f64,
}

#[derive(Default)]
struct Junctions {
    points: Vec<Xy>,
    by_cell: FxHashMap<(i32, i32), Vec<usize>>,
}

/// The cells that the rectangle with these corners touches.
fn cells(one: Xy, other: Xy) -> impl Iterator<Item = (i32, i32)> {
    let range = |a: f64, b: f64| (a.min(b) / CELL_METRES).floor() as i32..=(a.max(b) / CELL_METRES).floor() as i32;
    range(one.0, other.0).flat_map(move |column| range(one.1, other.1).map(move |row| (column, row)))
}

impl Junctions {
    fn at(&mut self, point: Xy) -> usize {
        let reach = Xy(JUNCTION_METRES, JUNCTION_METRES);
        let nearby = cells(point - reach, point + reach).filter_map(|cell| self.by_cell.get(&cell)).flatten();
        nearby.copied().find(|&known| (self.points[known] - point).length() < JUNCTION_METRES).unwrap_or_else(|| {
            cells(point, point).for_each(|cell| self.by_cell.entry(cell).or_default().push(self.points.len()));
            self.points.push(point);
            self.points.len() - 1
        })
    }
}

/// In the order of the streets, so that a junction lies exactly on the greatest road that passes it.
fn crossings(streets: &[Street]) -> impl Iterator<Item = (Xy, [Station; 2])> {
    let mut by_cell: FxHashMap<(i32, i32), Vec<(usize, usize)>> = FxHashMap::default();
    let mut found = BTreeMap::new();
    for (street, Street { line, .. }) in streets.iter().enumerate() {
        for (segment, ends) in line.windows(2).enumerate() {
            for cell in cells(ends[0], ends[1]) {
                let earlier = by_cell.entry(cell).or_default();
                for &(other, its_segment) in earlier.iter().filter(|&&(other, _)| other != street) {
                    let its_ends = &streets[other].line[its_segment..];
                    let (run, its_run, gap) = (ends[1] - ends[0], its_ends[1] - its_ends[0], its_ends[0] - ends[0]);
                    let [share, its_share] = [its_run, run].map(|line| gap.cross(line) / run.cross(its_run));
                    if (0.0..=1.0).contains(&share) && (0.0..=1.0).contains(&its_share) {
                        let here = Station { street, along: segment as f64 + share };
                        let there = Station { street: other, along: its_segment as f64 + its_share };
                        found.insert((other, its_segment, street, segment), (ends[0] + run * share, [here, there]));
                    }
                }
                earlier.push((street, segment));
            }
        }
    }
    found.into_values()
}

impl Graph {
    pub fn new(streets: &[Street]) -> Self {
        let mut junctions = Junctions::default();
        let mut stops: Vec<Vec<(f64, usize)>> = vec![Vec::new(); streets.len()];
        for (point, stations) in crossings(streets) {
            let junction = junctions.at(point);
            stations.into_iter().for_each(|station| stops[station.street].push((station.along, junction)));
        }
        let (mut stretches, mut joined) = (Vec::new(), FxHashSet::default());
        for (street, (Street { line, is_one_way, .. }, mut stops)) in streets.iter().zip(stops).enumerate() {
            stops.extend([0, line.len() - 1].map(|end| (end as f64, junctions.at(line[end]))));
            stops.sort_by(|a, b| a.0.total_cmp(&b.0));
            for pair in stops.windows(2) {
                let ends = [pair[0].1, pair[1].1];
                if ends[0] != ends[1] && joined.insert((ends[0].min(ends[1]), ends[0].max(ends[1]))) {
                    let is_clear =
                        |bend: &Xy| ends.iter().all(|&end| (junctions.points[end] - *bend).length() > JUNCTION_METRES);
                    let between = &line[pair[0].0 as usize + 1..(pair[1].0 as usize + 1)];
                    let bends = between.iter().copied().filter(is_clear).collect();
                    stretches.push(Stretch { street, ends, bends, is_one_way: *is_one_way });
                }
            }
        }
        Self { junctions: junctions.points, stretches }
    }

    pub fn drop_stubs(&mut self) {
        let mut degrees = vec![0; self.junctions.len()];
        self.stretches.iter().flat_map(|stretch| stretch.ends).for_each(|end| degrees[end] += 1);
        self.stretches.retain(|&Stretch { ends: [from, to], .. }| {
            degrees[from].min(degrees[to]) > 1
                || (self.junctions[from] - self.junctions[to]).length() > SHORTEST_DEAD_END_METRES
        });
    }

    /// Opens the one-way streets that would be traps in both directions, and drops what is still cut off.
    pub fn connect(&mut self) {
        let (reached, leaves) = (self.flood(false), self.flood(true));
        for stretch in &mut self.stretches {
            stretch.is_one_way &= stretch.ends.iter().all(|&end| reached[end] && leaves[end]);
        }
        let reached = self.flood(false);
        self.stretches.retain(|stretch| reached[stretch.ends[0]]);
    }

    /// For each junction, whether it can be reached from the first, which lies on the greatest road.
    fn flood(&self, against_traffic: bool) -> Vec<bool> {
        let mut onward = vec![Vec::new(); self.junctions.len()];
        for &Stretch { ends: [from, to], is_one_way, .. } in &self.stretches {
            onward[from].extend((!is_one_way || !against_traffic).then_some(to));
            onward[to].extend((!is_one_way || against_traffic).then_some(from));
        }
        let (mut seen, mut stack) = (vec![false; onward.len()], vec![0]);
        while let Some(junction) = stack.pop() {
            if !std::mem::replace(&mut seen[junction], true) {
                stack.extend(&onward[junction]);
            }
        }
        seen
    }
}
