//! GMA's last step: a member's `k` nearest, from the watches that it shares.
//!
//! In a busy district this runs for every monitor in every tick. So the members on a road share one table of the
//! objects that any of them can get, and each only adds its own times to the road's ends and puts them in order.

use nearway_map::Millis;
use nearway_map::minplus::{Block, Kernel, LANES, reset_row, times, times_mut};
use nearway_protocol::RemoteMonitor;

use super::copies::{CopyId, ObjectCopies, Ranking};
use super::role::{CandidateRow, CandidateTable, SharedWatch, WatchId};
use super::set::WatchSet;
use crate::graph::TripEnd;
use crate::index::Index;

/// A key for sorting in vectors packs a time above an object's index, so only short lists and times have keys.
const PLACE_BITS: u32 = 8;
const MAX_KEYED_TIME: Millis = Millis(Millis::NEVER.0 >> PLACE_BITS);
const UNLISTED: u32 = u32::MAX;

/// Ranks the members of groups, with scratch space that is reused.
#[derive(Debug, Default)]
pub struct GroupRanker {
    /// By copy: its index in the candidate table that is being built.
    places: Vec<u32>,
    found: Vec<u32>,
    labels: Vec<Block>,
    keys: Vec<Block>,
    sorted: Vec<Millis>,
}

impl GroupRanker {
    /// Gives a member's results, and returns its time to the nearest border.
    pub fn rank(
        &mut self,
        index: &Index,
        copies: &ObjectCopies,
        watches: &mut WatchSet,
        member: WatchId,
        ranking: &mut Ranking,
    ) -> Millis {
        let road = watches.get(member).ends[0].0;
        if !has_current_table(watches, member) {
            let mut list = std::mem::take(&mut watches.share_mut(road).table);
            self.places.resize(copies.id_count(), UNLISTED);
            self.build_table(watches, member, &mut list);
            watches.share_mut(road).table = list;
        }
        let (watch, SharedWatch { road_objects, table, .. }) = (watches.get(member), watches.share(road));
        let (kernel, stride) = (index.tree.kernel, table.copies.len().div_ceil(LANES));
        reset_row(&mut self.labels, stride);
        if let Some(origin) = watch.spec.start.origin {
            let direct = index.graph.direct_times(origin, TripEnd::of_query(watches.direction));
            for (label, &(position, delay, _)) in times_mut(&mut self.labels).iter_mut().zip(road_objects) {
                *label = direct(position) + delay;
            }
        }
        let mut to_border = Millis::NEVER;
        for (&(_, time), row) in watch.ends[1..].iter().zip(&table.ends) {
            kernel.relax(&mut self.labels, &table.blocks[row.blocks.clone()], time);
            to_border = to_border.min(time + row.to_border);
        }
        self.sort(kernel, &table.copies, watch.spec.query.k, ranking);
        truncate_to_k(copies, &watch.spec, ranking);
        to_border
    }

    fn build_table(&mut self, watches: &WatchSet, member: WatchId, list: &mut CandidateTable) {
        let watch = watches.get(member);
        (list.version, list.k) = (watches.version, watch.spec.query.k);
        list.ends.clear();
        list.blocks.clear();
        list.copies.clear();
        list.copies.extend(watches.share(watch.ends[0].0).road_objects.iter().map(|&(.., copy)| copy));
        list.copies.iter().zip(0..).for_each(|(&copy, place)| self.places[copy as usize] = place);
        for &(end, _) in &watch.ends[1..] {
            let mut to_border = Millis::NEVER;
            self.labels.clear();
            for (source, offset) in watches.sources(end) {
                to_border = to_border.min(source.time_to_border() + offset);
                self.enter(&source.candidates[..list.k.min(source.candidates.len())], offset, &mut list.copies);
            }
            let start = list.blocks.len();
            list.blocks.extend(&self.labels[..list.copies.len().div_ceil(LANES)]);
            list.ends.push(CandidateRow { end, to_border, blocks: start..list.blocks.len() });
        }
        list.copies.iter().for_each(|&copy| self.places[copy as usize] = UNLISTED);
    }

    /// Adds the objects that are not `listed` yet, and lowers the labels of all.
    fn enter(&mut self, candidates: &[(Millis, CopyId)], offset: Millis, listed: &mut Vec<CopyId>) {
        // In a loop of their own, the lookups overlap.
        self.found.clear();
        self.found.extend(candidates.iter().map(|&(_, copy)| self.places[copy as usize]));
        let mut count = listed.len();
        listed.resize(count + candidates.len(), 0);
        self.labels.resize(listed.len().div_ceil(LANES), Block::NEVER);
        let (labels, places, copies) = (times_mut(&mut self.labels), &mut self.places[..], &mut listed[..]);
        for (&(time, copy), &found) in candidates.iter().zip(&self.found) {
            let place = found.min(count as u32);
            (copies[place as usize], places[copy as usize]) = (copy, place);
            labels[place as usize] = labels[place as usize].min(time + offset);
            count += usize::from(found == UNLISTED);
        }
        listed.truncate(count);
    }

    /// Gives at least the `k` first and all that tie with them, in the order of their labels.
    fn sort(&mut self, kernel: Kernel, copies: &[CopyId], k: usize, ranking: &mut Ranking) {
        let labels = times(&self.labels);
        ranking.clear();
        if (k..=1 << PLACE_BITS).contains(&copies.len()) {
            self.keys.clone_from(&self.labels);
            for (key, place) in times_mut(&mut self.keys).iter_mut().zip(0..) {
                key.0 = key.0.min(MAX_KEYED_TIME.0) << PLACE_BITS | place;
            }
            kernel.sort_distinct(&self.keys, &mut self.sorted);
            let result = |key: &Millis| (Millis(key.0 >> PLACE_BITS), copies[key.0 as usize % (1 << PLACE_BITS)]);
            let last = self.sorted[k - 1].0 >> PLACE_BITS;
            if last < MAX_KEYED_TIME.0 {
                let ties = self.sorted[k..].iter().take_while(|key| key.0 >> PLACE_BITS == last).count();
                return ranking.extend(self.sorted[..k + ties].iter().map(result));
            }
        }
        ranking.extend(labels.iter().copied().zip(copies.iter().copied()));
        ranking.sort_unstable_by_key(|&(time, _)| time);
    }
}

/// Whether the candidate table of a member's road is current, and was built for the same `k` and ends.
fn has_current_table(watches: &WatchSet, member: WatchId) -> bool {
    let watch = watches.get(member);
    let list = &watches.share(watch.ends[0].0).table;
    let has_ends = list.ends.iter().map(|row| row.end).eq(watch.ends[1..].iter().map(|end| end.0));
    (list.version, list.k) == (watches.version, watch.spec.query.k) && has_ends
}

/// Keeps the `k` first within the bound, with ties in the order of their ids.
fn truncate_to_k(copies: &ObjectCopies, RemoteMonitor { query, start, .. }: &RemoteMonitor, ranking: &mut Ranking) {
    let last = ranking.get(query.k - 1).map_or(start.bound, |&(time, _)| time.min(start.bound)).min(Millis::MAX);
    ranking.truncate(ranking.iter().rposition(|&(time, _)| time <= last).map_or(0, |place| place + 1));
    if ranking.windows(2).fold(false, |has_ties, pair| has_ties | (pair[0].0 == pair[1].0)) {
        ranking.chunk_by_mut(|a, b| a.0 == b.0).for_each(|ties| ties.sort_unstable_by_key(|it| copies.id(it.1)));
    }
    ranking.truncate(query.k);
}
