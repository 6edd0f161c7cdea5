//! The order in which to visit some stops, for directed times: the travelling salesman's problem.
//!
//! Up to [`MAX_EXACT_STOPS`] it is solved by Held and Karp's dynamic programme. Beyond that an iterated local search
//! reverses and exchanges stretches of the tour, and is kicked out of each local optimum by a random exchange.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const MAX_EXACT_STOPS: usize = 12;
/// An exchange is tried only if it leads to one of so many nearest stops.
const NEIGHBOURS: usize = 8;
/// A kick costs about the square of the stops, and all together at most this much.
const KICK_BUDGET: usize = 4_000_000;
const KICKS_PER_STOP: usize = 5;
/// More than any tour of real times, even of those that stand for no way.
const BANNED: i64 = 1 << 44;

/// Which ends of the visit are fixed.
#[derive(Clone, Copy, Debug)]
pub struct TourShape {
    pub is_round: bool,
    pub starts_at_first: bool,
    pub ends_at_last: bool,
}

/// The cost of each arc of a closed tour.
struct Costs {
    size: usize,
    cells: Vec<i64>,
}

/// Each of at least two stops once. A round trip begins at the first, unless only its end is fixed.
pub fn best_order(stops: usize, shape: TourShape, time: impl Fn(usize, usize) -> u32) -> Vec<usize> {
    let TourShape { is_round, starts_at_first, ends_at_last } = shape;
    // An open tour is closed through one more stop, which is no distance from the ends that are allowed.
    let (last, size) = (stops - 1, stops + usize::from(!is_round));
    let cost = |from: usize, to: usize| match (from == stops, to == stops) {
        (true, _) => BANNED * i64::from(starts_at_first && to != 0),
        (_, true) => BANNED * i64::from(ends_at_last && from != last),
        _ if is_round && starts_at_first && ends_at_last && to == 0 && from != last => BANNED,
        _ => time(from, to).into(),
    };
    let costs = Costs { size, cells: (0..size * size).map(|cell| cost(cell / size, cell % size)).collect() };
    let mut tour = if stops <= MAX_EXACT_STOPS { costs.exact() } else { costs.iterated_local_search() };
    let first = if !is_round {
        stops
    } else if ends_at_last && !starts_at_first {
        last
    } else {
        0
    };
    let place = tour.iter().position(|&stop| stop == first).unwrap_or(0);
    tour.rotate_left(place);
    tour.retain(|&stop| stop < stops);
    tour
}

impl Costs {
    fn of(&self, from: usize, to: usize) -> i64 {
        self.cells[from * self.size + to]
    }

    fn total(&self, tour: &[usize]) -> i64 {
        tour.iter().zip(tour.iter().cycle().skip(1)).map(|(&from, &to)| self.of(from, to)).sum()
    }

    /// Backwards from the end of the tour, which is the last stop. A set has a bit for each of the others.
    fn exact(&self) -> Vec<usize> {
        let home = self.size - 1;
        let members = |set: usize| (0..home).filter(move |stop| set >> stop & 1 == 1);
        // By a set and a stop outside it: the least cost from there through the set to the end, and the next stop.
        let mut rest = vec![(0, home); self.size << home];
        for set in 0..1 << home {
            for from in (0..self.size).filter(|from| set >> from & 1 == 0) {
                let through = |next: usize| (self.of(from, next) + rest[(set ^ 1 << next) * self.size + next].0, next);
                rest[set * self.size + from] = members(set).map(through).min().unwrap_or((self.of(from, home), home));
            }
        }
        let (mut tour, mut set) = (vec![home], (1 << home) - 1);
        while set != 0 {
            let next = rest[set * self.size + tour[tour.len() - 1]].1;
            tour.push(next);
            set ^= 1 << next;
        }
        tour
    }

    /// The same input gives the same tour.
    fn iterated_local_search(&self) -> Vec<usize> {
        let (size, rng) = (self.size, &mut StdRng::seed_from_u64(0));
        let nearest = |cost: &dyn Fn(usize) -> i64| {
            let mut stops: Vec<usize> = (0..size).collect();
            stops.select_nth_unstable_by_key(NEIGHBOURS, |&other| cost(other));
            stops[..=NEIGHBOURS].to_vec()
        };
        let neighbours: Vec<_> =
            (0..size).map(|own| [nearest(&|to| self.of(own, to)), nearest(&|from| self.of(from, own))]).collect();
        let mut best: Vec<usize> = (0..size).rev().collect();
        for done in 1..size {
            let next = (done..size).min_by_key(|&place| self.of(best[done - 1], best[place])).unwrap_or(done);
            best.swap(done, next);
        }
        let mut tour = best.clone();
        for _ in 0..=(KICKS_PER_STOP * size).min(KICK_BUDGET / (size * size)) {
            while self.exchange_stretches(&mut tour, &neighbours) | self.reverse_stretches(&mut tour) {}
            if self.total(&tour) <= self.total(&best) {
                best.clone_from(&tour);
            }
            tour.clone_from(&best);
            // Three stretches come in the opposite order, which no single move undoes.
            let mut cuts = [(); 4].map(|()| rng.random_range(0..=size));
            cuts.sort_unstable();
            cuts.windows(2).for_each(|pair| tour[pair[0]..pair[1]].reverse());
            tour[cuts[0]..cuts[3]].reverse();
        }
        best
    }

    /// Swaps two stretches that follow each other, wherever that gains. Returns whether any did.
    fn exchange_stretches(&self, tour: &mut [usize], neighbours: &[[Vec<usize>; 2]]) -> bool {
        let (size, mut places, mut has_gained) = (self.size, vec![0; self.size], false);
        for before in 0..size {
            let start = tour.iter().position(|&stop| stop == before).unwrap_or(0);
            tour.rotate_left(start);
            tour.iter().enumerate().for_each(|(place, &stop)| places[stop] = place);
            // The first stretch begins at place 1, and the second runs from `middle` to `end`.
            let (mut best, first) = ((0, 0, 0), tour[1]);
            for middle in neighbours[before][0].iter().map(|&stop| places[stop]).filter(|&middle| middle > 1) {
                let opening =
                    self.of(before, first) + self.of(tour[middle - 1], tour[middle]) - self.of(before, tour[middle]);
                for end in neighbours[first][1].iter().map(|&stop| places[stop]).filter(|&end| end >= middle) {
                    let after = tour[(end + 1) % size];
                    let closing =
                        self.of(tour[end], after) - self.of(tour[end], first) - self.of(tour[middle - 1], after);
                    best = best.max((opening + closing, middle, end));
                }
            }
            if let (1.., middle, end) = best {
                tour[1..=end].rotate_left(middle - 1);
                has_gained = true;
            }
        }
        has_gained
    }

    /// The same for driving a stretch the other way round.
    fn reverse_stretches(&self, tour: &mut [usize]) -> bool {
        let mut has_gained = false;
        for start in 1..self.size {
            let (before, first, mut inside, mut best) = (tour[start - 1], tour[start], 0, (0, 0));
            for end in start + 1..self.size {
                let (last, after) = (tour[end], *tour.get(end + 1).unwrap_or(&tour[0]));
                inside += self.of(tour[end - 1], last) - self.of(last, tour[end - 1]);
                let ends =
                    self.of(before, first) + self.of(last, after) - self.of(before, last) - self.of(first, after);
                best = best.max((inside + ends, end));
            }
            if let (1.., end) = best {
                tour[start..=end].reverse();
                has_gained = true;
            }
        }
        has_gained
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shapes() -> impl Iterator<Item = TourShape> {
        (0..8).map(|bits| TourShape {
            is_round: bits & 1 > 0,
            starts_at_first: bits & 2 > 0,
            ends_at_last: bits & 4 > 0,
        })
    }

    /// `None` unless the order has each stop once and fits the shape.
    fn length(order: &[usize], shape: TourShape, times: &[Vec<u32>]) -> Option<u64> {
        let closed: Vec<usize> = order.iter().chain(order.first().filter(|_| shape.is_round)).copied().collect();
        let end = if shape.starts_at_first { order.last() } else { closed.last() };
        let fits =
            (!shape.starts_at_first || order[0] == 0) && (!shape.ends_at_last || end == Some(&(times.len() - 1)));
        let is_whole = order.len() == times.len() && (0..times.len()).all(|stop| order.contains(&stop));
        (fits && is_whole).then(|| closed.windows(2).map(|pair| u64::from(times[pair[0]][pair[1]])).sum())
    }

    fn least(order: &mut [usize], fixed: usize, length: &impl Fn(&[usize]) -> Option<u64>) -> Option<u64> {
        let each = (fixed..order.len()).filter_map(|place| {
            order.swap(fixed, place);
            let found = if fixed + 1 == order.len() { length(order) } else { least(order, fixed + 1, length) };
            order.swap(fixed, place);
            found
        });
        each.min()
    }

    /// Points in a square, where each way takes up to half longer than the straight line.
    fn city(stops: usize, rng: &mut StdRng) -> Vec<Vec<u32>> {
        let points: Vec<[f64; 2]> = (0..stops).map(|_| [(); 2].map(|()| rng.random_range(0.0..1e6))).collect();
        let mut time =
            |a: &[f64; 2], b: &[f64; 2]| ((a[0] - b[0]).hypot(a[1] - b[1]) * rng.random_range(1.0..1.5)) as u32;
        points.iter().map(|from| points.iter().map(|to| time(from, to)).collect()).collect()
    }

    #[test]
    fn a_few_stops_get_the_best_of_all_orders_in_every_shape() {
        for seed in 0..200 {
            let rng = &mut StdRng::seed_from_u64(seed);
            let (stops, slowest) = (rng.random_range(2..8), [2, 1000, u32::MAX][rng.random_range(0..3)]);
            let times: Vec<Vec<u32>> =
                (0..stops).map(|_| (0..stops).map(|_| rng.random_range(0..slowest)).collect()).collect();
            for shape in shapes() {
                let found = length(&best_order(stops, shape, |from, to| times[from][to]), shape, &times);
                let best = least(&mut Vec::from_iter(0..stops), 0, &|order| length(order, shape, &times));
                assert!(found.is_some() && found == best, "seed {seed}, {shape:?}");
            }
        }
    }

    #[test]
    fn the_local_search_nearly_always_finds_the_optimum() {
        let (mut found, mut best) = (0, 0);
        for seed in 0..40 {
            let cells = city(15, &mut StdRng::seed_from_u64(seed)).concat().into_iter().map(i64::from).collect();
            let costs = Costs { size: 15, cells };
            (found, best) = (found + costs.total(&costs.iterated_local_search()), best + costs.total(&costs.exact()));
        }
        assert!((best..best + best / 1000).contains(&found), "{found} against {best}");
    }

    #[test]
    fn many_stops_keep_their_fixed_ends() {
        for (seed, stops) in (0..).zip([13, 14, 40, 150]) {
            let times = city(stops, &mut StdRng::seed_from_u64(seed));
            for shape in shapes() {
                assert!(length(&best_order(stops, shape, |from, to| times[from][to]), shape, &times).is_some());
            }
        }
    }
}
