//! What a seed decides before its run: the size of the cluster, the network's behaviour, and which kinds of fault strike.
//!
//! Each seed leaves most kinds out, so that the others strike often enough to meet.

use std::time::Duration;

use nearway_map::Span;
use rand::{Rng, RngExt};

use super::world::NetworkConditions;

macro_rules! faults {
    ($($fault:ident, $plural:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Fault { $($fault,)* }

        impl Fault {
            pub const ALL: &[Self] = &[$(Self::$fault),*];

            pub fn plural(self) -> &'static str {
                match self { $(Self::$fault => $plural,)* }
            }
        }
    };
}

faults! {
    Crash, "crashes";
    Pause, "pauses";
    Terminate, "terminations";
    Join, "joins";
    DuplicateName, "joins under a name in use";
    Isolation, "processes cut off from a part of the cluster";
    SplitBrain, "exiles of a node and a coordinator, which go on together";
    Stall, "failovers in the middle of a search";
    Outage, "outages of the board, the store or everything";
    FullDisk, "full disks";
    LateAppends, "spells of appends that come late";
    Reload, "reloads";
    NetworkStorm, "squalls of loss, delay and duplication";
}

#[derive(Debug)]
pub struct Plan {
    /// Only planned handovers and reloads on a healthy network, during which no request may fail.
    pub is_calm: bool,
    pub shards: usize,
    /// For each network, whether a reload swaps its map.
    pub networks: &'static [bool],
    /// Whether the final restart is from a backup.
    pub restores: bool,
    pub nodes: usize,
    pub coordinators: usize,
    pub cars: usize,
    /// Whether so much is written that logs are compacted.
    pub is_heavy: bool,
    pub has_traffic: bool,
    pub has_profiles: bool,
    /// Whether the traffic comes as learned times, and not as rows.
    pub has_learning: bool,
    /// The most by which a node's wall clock is off.
    pub skew: Span,
    pub conditions: NetworkConditions,
    pub faults: Vec<Fault>,
    /// How long faults strike and clients work.
    pub duration: Duration,
}

pub fn one_of<T: Copy>(choices: &[T], rng: &mut impl Rng) -> T {
    choices[rng.random_range(0..choices.len())]
}

pub fn millis(range: std::ops::Range<u64>, rng: &mut impl Rng) -> Duration {
    Duration::from_millis(rng.random_range(range))
}

impl Plan {
    pub fn draw(rng: &mut impl Rng) -> Self {
        let is_calm = rng.random_bool(0.15);
        let mut conditions = NetworkConditions {
            latency: Duration::from_millis(one_of(&[1, 3, 10], rng)),
            ..NetworkConditions::default()
        };
        let mut faults = vec![Fault::Join, Fault::Terminate];
        if !is_calm {
            conditions = NetworkConditions {
                loss: one_of(&[0.0, 0.0, 0.002, 0.02], rng),
                duplication: one_of(&[0.0, 0.02, 0.2], rng),
                straggling: one_of(&[0.0, 0.005, 0.03], rng),
                exposure: one_of(&[0.0, 0.1, 1.0], rng),
                stale_reads: one_of(&[0.0, 0.05, 0.5], rng),
                ..conditions
            };
            faults = (0..rng.random_range(1..6)).map(|_| one_of(Fault::ALL, rng)).collect();
        }
        faults.extend(rng.random_bool(0.35).then_some(Fault::Reload));
        let has_learning = rng.random_bool(0.12);
        Self {
            is_calm,
            has_learning,
            shards: one_of(&[1, 2, 2, 2, 3, 3, 3, 4, 4, 7], rng),
            networks: one_of(
                &[&[true][..], &[true], &[true], &[true], &[true], &[true, true], &[true, false], &[false, true]],
                rng,
            ),
            restores: rng.random_bool(0.3),
            nodes: one_of(&[1, 2, 2, 3, 3, 4, 5], rng),
            coordinators: one_of(&[1, 2, 2, 3], rng),
            cars: one_of(&[4, 9, 9, 18], rng),
            is_heavy: rng.random_bool(0.15),
            has_traffic: has_learning || rng.random_bool(0.25),
            has_profiles: !has_learning && rng.random_bool(0.3),
            skew: Span(one_of(&[0, 0, 5, 100], rng)),
            conditions,
            faults,
            duration: millis(6000..16_000, rng),
        }
    }

    /// Whether a dead node may seem to go on renewing its lease, as its writes or the reads of them come late.
    pub fn delays_kv_access(&self) -> bool {
        let holds_messages =
            |fault: &Fault| matches!(fault, Fault::Isolation | Fault::SplitBrain | Fault::Outage | Fault::Pause);
        self.conditions.stale_reads + self.conditions.exposure > 0.0 || self.faults.iter().any(holds_messages)
    }

    /// The network conditions before and after the faults.
    pub fn healthy_conditions(&self) -> NetworkConditions {
        NetworkConditions { latency: self.conditions.latency, ..NetworkConditions::default() }
    }
}
