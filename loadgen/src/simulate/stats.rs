//! What runs have done, to show that a pass means something.

use std::collections::BTreeMap;
use std::fmt;

use super::plan::Fault;

#[derive(Debug, Default)]
pub struct Stats {
    pub seeds: u64,
    pub calm_seeds: u64,
    pub answered: u64,
    /// With `shard_unavailable` or `overloaded`, or for a full disk.
    pub refused: u64,
    /// Their coordinator crashed.
    pub unanswered: u64,
    /// Pairs of an answered query and a car that was being moved over a border during it.
    pub crossings: u64,
    /// The answers of monitors.
    pub monitored: u64,
    pub snapshots: u64,
    /// Reloads that were answered, with new maps.
    pub swaps: u64,
    pub backups: u64,
    pub faults: BTreeMap<Fault, u64>,
    /// The sum of the traces' digests, which does not depend on their order.
    pub digest: u64,
}

impl Stats {
    pub fn add(&mut self, other: Self) {
        self.seeds += other.seeds;
        self.calm_seeds += other.calm_seeds;
        self.answered += other.answered;
        self.refused += other.refused;
        self.unanswered += other.unanswered;
        self.crossings += other.crossings;
        self.monitored += other.monitored;
        self.snapshots += other.snapshots;
        self.swaps += other.swaps;
        self.backups += other.backups;
        other.faults.into_iter().for_each(|(fault, count)| *self.faults.entry(fault).or_default() += count);
        self.digest = self.digest.wrapping_add(other.digest);
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = [
            (self.seeds, "seeds"),
            (self.calm_seeds, "seeds with planned handovers only"),
            (self.answered, "requests answered"),
            (self.refused, "requests refused"),
            (self.unanswered, "requests lost with their coordinator"),
            (self.crossings, "border crossings overlapped by a query"),
            (self.monitored, "answers of monitors"),
            (self.snapshots, "snapshots"),
            (self.swaps, "swaps of maps"),
            (self.backups, "backups"),
        ];
        for (count, what) in counts.into_iter().chain(self.faults.iter().map(|(fault, &count)| (count, fault.plural())))
        {
            writeln!(f, "{count:>9}  {what}")?;
        }
        write!(f, "No violation. The digest of the trace is {:016x}.", self.digest)
    }
}
