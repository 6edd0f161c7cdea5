//! Exact min-cost matching of riders to objects, when only each rider's nearest candidates are known.
//!
//! Every rider may opt out. While more candidates can be fetched, that costs the time of the rider's last candidate,
//! which no unknown object can beat; after that its cost is prohibitive. So an optimal matching in which nobody opts
//! out cheaply is optimal over all objects, and the riders who do opt out are those that need more candidates.
//!
//! Riders are added one by one along shortest augmenting paths. A price (a potential) on each object keeps the reduced
//! costs non-negative, and stays valid when a rider who opted out returns with a longer list.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearway_map::Millis;

/// More than any total of real times, so that serving one more rider always comes first.
const UNSERVED: i64 = (Millis::NEVER.0 as i64) << 12;

/// Names a list of candidates, which several riders may share.
pub type ListId = usize;

#[derive(Debug)]
struct List {
    /// Nearest first.
    candidates: Vec<(u32, Millis)>,
    way_out: i64,
    /// The last path search that read the list, and the cost at which it came there.
    read: (usize, i64),
}

#[derive(Debug, Default)]
struct Rider {
    list: ListId,
    /// What it adds to the cost of leaving this rider unserved.
    priority: i64,
    matched: Option<(u32, Millis)>,
}

#[derive(Clone, Debug, Default)]
struct Object {
    price: i64,
    rider: Option<u32>,
}

/// An object's label in the path search: the cost so far, and the rider and time by which it was reached.
#[derive(Clone, Copy, Debug)]
struct Reach {
    cost: i64,
    rider: u32,
    time: Millis,
    is_final: bool,
}

const UNREACHED: Reach = Reach { cost: i64::MAX, rider: 0, time: Millis::NEVER, is_final: false };

#[derive(Debug, Default)]
pub struct Matching {
    riders: Vec<Rider>,
    lists: Vec<List>,
    searches: usize,
    objects: Vec<Object>,
    reach: Vec<Reach>,
}

impl Matching {
    /// Each rider's priority is in milliseconds, and far below [`UNSERVED`].
    pub fn new(priorities: impl Iterator<Item = i64>) -> Self {
        Self { riders: priorities.map(|priority| Rider { priority, ..Rider::default() }).collect(), ..Self::default() }
    }

    /// Candidates come nearest first. Objects are numbered from 0.
    pub fn add_list(&mut self, candidates: Vec<(u32, Millis)>, is_complete: bool) -> ListId {
        let objects = candidates.iter().map(|&(object, _)| object as usize + 1).fold(self.objects.len(), usize::max);
        self.objects.resize(objects, Object::default());
        self.reach.resize(objects, UNREACHED);
        let way_out = candidates.last().filter(|_| !is_complete).map_or(UNSERVED, |&(_, time)| i64::from(time.0));
        self.lists.push(List { candidates, way_out, read: (0, 0) });
        self.lists.len() - 1
    }

    /// Adds a new rider, or one that needed more candidates.
    pub fn add_rider(&mut self, rider: usize, list: ListId) {
        self.riders[rider] = Rider { list, matched: None, ..self.riders[rider] };
        self.searches += 1;
        self.augment(rider as u32);
    }

    /// Whether a rider's list is too short to prove the matching the best.
    pub fn is_short_of_candidates(&self, rider: usize) -> bool {
        self.riders[rider].matched.is_none() && self.lists[self.riders[rider].list].way_out < UNSERVED
    }

    pub fn matched(&self, rider: usize) -> Option<(u32, Millis)> {
        self.riders[rider].matched
    }

    fn augment(&mut self, newcomer: u32) {
        let (mut heap, mut reached) = (BinaryHeap::new(), Vec::new());
        // The cheapest end of a path so far: a rider, with a free object or opting out.
        let (mut least, mut end) = (i64::MAX, (newcomer, None));
        let mut next = Some((newcomer, 0));
        while let Some((number, base)) = next.take() {
            let Rider { list, priority, .. } = self.riders[number as usize];
            let list = &mut self.lists[list];
            let way_out = base + list.way_out + if list.way_out == UNSERVED { priority } else { 0 };
            if way_out < least {
                (least, end) = (way_out, (number, None));
            }
            // A crowd would otherwise read its one list once for each rider.
            let is_known = list.read.0 == self.searches && list.read.1 <= base;
            list.read = (self.searches, if is_known { list.read.1 } else { base });
            for &(object, time) in list.candidates.iter().take_while(|_| !is_known) {
                // Prices are never negative, so no later candidate can do better.
                if base + i64::from(time.0) > least {
                    break;
                }
                let (known, reach) = (&self.objects[object as usize], &mut self.reach[object as usize]);
                let cost = base + i64::from(time.0) + known.price;
                if cost < reach.cost && cost <= least {
                    reached.extend((reach.cost == i64::MAX).then_some(object));
                    *reach = Reach { cost, rider: number, time, is_final: false };
                    match known.rider {
                        None => (least, end) = (cost, (number, Some((object, time)))),
                        Some(_) => heap.push(Reverse((cost, object))),
                    }
                }
            }
            while let Some(Reverse((cost, object))) = heap.pop().filter(|Reverse((cost, _))| *cost < least) {
                if !std::mem::replace(&mut self.reach[object as usize].is_final, true) {
                    let known = &self.objects[object as usize];
                    let paid =
                        |rider: u32| self.riders[rider as usize].matched.map_or(0, |(_, time)| i64::from(time.0));
                    next = known.rider.map(|rider| (rider, cost - paid(rider) - known.price));
                    break;
                }
            }
        }
        self.shift_along_path(end);
        for object in reached {
            let reach = std::mem::replace(&mut self.reach[object as usize], UNREACHED);
            self.objects[object as usize].price += if reach.is_final { least - reach.cost } else { 0 };
        }
    }

    /// Gives the last rider of a path its new match, and its old one to the rider before it, back to the newcomer.
    fn shift_along_path(&mut self, (mut rider, mut matched): (u32, Option<(u32, Millis)>)) {
        loop {
            if let Some((object, _)) = matched {
                self.objects[object as usize].rider = Some(rider);
            }
            let Some((object, _)) = std::mem::replace(&mut self.riders[rider as usize].matched, matched) else {
                return;
            };
            let reach = self.reach[object as usize];
            (rider, matched) = (reach.rider, Some((object, reach.time)));
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    type Options = Vec<Vec<(u32, Millis)>>;

    /// The fewest unserved riders and then the least total, by trying everything.
    fn brute_force(options: &[Vec<(u32, Millis)>], priorities: &[i64], taken: u32) -> (usize, i64) {
        let Some((own, others)) = options.split_first() else { return (0, 0) };
        let served = own.iter().filter(|&&(object, _)| taken >> object & 1 == 0).map(|&(object, time)| {
            let (unserved, total) = brute_force(others, &priorities[1..], taken | 1 << object);
            (unserved, total + i64::from(time.0) - priorities[0])
        });
        let (unserved, total) = brute_force(others, &priorities[1..], taken);
        served.fold((unserved + 1, total), std::cmp::min)
    }

    /// Also returns how many candidates each rider needed.
    fn solve(options: &Options, priorities: &[i64]) -> (Matching, Vec<usize>) {
        let (mut matching, mut known) = (Matching::new(priorities.iter().copied()), vec![0; options.len()]);
        let mut lists = std::collections::BTreeMap::new();
        let mut short_of_candidates: Vec<usize> = (0..options.len()).collect();
        while !short_of_candidates.is_empty() {
            for rider in short_of_candidates {
                known[rider] += 1;
                let list: Vec<_> = options[rider].iter().copied().take(known[rider]).collect();
                let is_complete = known[rider] > options[rider].len();
                let list =
                    *lists.entry((list.clone(), is_complete)).or_insert_with(|| matching.add_list(list, is_complete));
                matching.add_rider(rider, list);
            }
            short_of_candidates = (0..options.len()).filter(|&rider| matching.is_short_of_candidates(rider)).collect();
        }
        (matching, known)
    }

    #[test]
    fn it_serves_the_most_riders_at_the_least_total() {
        for seed in 0..10_000 {
            let rng = &mut StdRng::seed_from_u64(seed);
            let (objects, slowest) = (rng.random_range(0..7), [3, 100, Millis::NEVER.0][rng.random_range(0..3)]);
            let mut options: Options = vec![Vec::new(); rng.random_range(1..7)];
            for own in &mut options {
                own.extend((0..objects).map(|object| (object, Millis(rng.random_range(0..slowest)))));
                own.retain(|_| rng.random_bool(0.7));
                own.sort_by_key(|&(_, time)| time);
            }
            for rider in 1..options.len() {
                if rng.random_bool(0.4) {
                    options[rider] = options[rng.random_range(0..rider)].clone();
                }
            }
            let priorities =
                Vec::from_iter(options.iter().map(|_| [0, 0, 2, 70, -50, 1_000_000_000][rng.random_range(0..6)]));
            let (matching, _) = solve(&options, &priorities);
            let pairs: Vec<_> =
                (0..options.len()).filter_map(|rider| Some((rider, matching.matched(rider)?))).collect();
            let total = pairs.iter().map(|&(rider, (_, time))| i64::from(time.0) - priorities[rider]).sum();
            assert_eq!((options.len() - pairs.len(), total), brute_force(&options, &priorities, 0), "seed {seed}");
            assert!(pairs.iter().all(|(rider, pair)| options[*rider].contains(pair)));
            let taken = pairs.iter().fold(0_u32, |taken, &(_, (object, _))| taken | 1 << object);
            assert_eq!(taken.count_ones() as usize, pairs.len(), "seed {seed}");
        }
    }

    #[test]
    fn only_riders_who_compete_need_more_candidates() {
        let list = |objects: [u32; 3]| objects.into_iter().zip([10, 20, 30].map(Millis)).collect();
        let (_, known) = solve(&vec![list([0, 1, 2]), list([0, 1, 2]), list([3, 4, 5])], &[0; 3]);
        assert_eq!((known[0].max(known[1]), known[2]), (2, 1));
    }
}
