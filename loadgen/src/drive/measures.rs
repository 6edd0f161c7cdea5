//! The counts and latencies of each kind of request. All that was due has succeeded, has failed or was shed.

use std::collections::BTreeMap;
use std::time::Duration;

use hdrhistogram::Histogram;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operation {
    Fixes,
    Nearest,
    Claim,
    PickUp,
    DropOff,
    Release,
    /// Of a monitor.
    Move,
    Traffic,
    /// Not a request: it is timed from a fix to the event that shows it.
    Event,
}

pub type Operations = BTreeMap<Operation, Measures>;

impl Operation {
    pub(super) fn name(self) -> &'static str {
        ["fixes", "nearest", "claim", "pick up", "drop off", "release", "move", "traffic", "event"][self as usize]
    }
}

#[derive(Debug)]
pub struct Measures {
    /// Of every request that was sent, failed ones too.
    pub micros: Histogram<u64>,
    pub succeeded: u64,
    pub errors: BTreeMap<String, u64>,
    /// Due, but never sent.
    pub shed: u64,
}

impl Default for Measures {
    fn default() -> Self {
        let micros = Histogram::new_with_max(3_600_000_000, 3).expect("the bounds are valid");
        Self { micros, succeeded: 0, errors: BTreeMap::new(), shed: 0 }
    }
}

impl Measures {
    /// Without those that were shed.
    pub fn failed(&self) -> u64 {
        self.errors.values().sum()
    }

    pub fn due(&self) -> u64 {
        self.succeeded + self.failed() + self.shed
    }

    /// `None` if nothing was sent.
    pub fn millis_at(&self, quantile: f64) -> Option<f64> {
        (!self.micros.is_empty()).then(|| self.micros.value_at_quantile(quantile) as f64 / 1000.0)
    }

    /// Accounts at the end for what was never started, and for what an interruption left unanswered after `waited`.
    pub(super) fn settle(&mut self, due: u64, started: u64, waited: Duration) {
        self.shed = due - started;
        let unanswered = started.saturating_sub(self.micros.len());
        if unanswered > 0 {
            self.micros.saturating_record_n(waited.as_micros() as u64, unanswered);
            self.errors.insert("interrupted".into(), unanswered);
        }
    }
}

/// How many requests of any kind failed or were shed, and how many were due.
pub fn unserved(operations: &Operations) -> (u64, u64) {
    requests(operations).fold((0, 0), |(unserved, due), (_, it)| (unserved + it.failed() + it.shed, due + it.due()))
}

/// All but the events.
pub fn requests(operations: &Operations) -> impl Iterator<Item = (&Operation, &Measures)> {
    operations.iter().filter(|(operation, _)| **operation != Operation::Event)
}
