//! What a drive measured and what its audit found, the verdict on both, and their text.

use std::fmt;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use nearway_protocol::Code;

use super::measures::{Measures, Operation, Operations, unserved};
use super::search::Search;
use crate::client::Failure;

/// The code under which a release is counted that came after its lease may have ended.
pub(super) const LEASE_ENDED: &str = "lease_ended";
pub(super) const QUANTILES: [(&str, f64); 5] =
    [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p99.9", 0.999), ("max", 1.0)];

#[derive(Debug, Default)]
pub struct Report {
    pub(super) duration: Duration,
    pub operations: Operations,
    /// Single fixes, where the operation counts batches.
    pub fixes_accepted: u64,
    /// Those that a newer fix of their vehicle overtook.
    pub fixes_stale: u64,
    pub traffic_rows: u64,
    /// All but the first of each monitor, where the operation counts those that could be timed.
    pub events: u64,
    /// What the audit looked at: vehicles with an answered fix, and claims that had to last.
    pub audited_vehicles: u64,
    pub audited_claims: u64,
    pub audited_monitors: u64,
    /// Vehicles whose stored fix is missing, or older than an answered one.
    pub lost_fixes: u64,
    pub(super) first_lost_fix: Option<String>,
    /// Claims that were granted twice, or lost within their lease.
    pub broken_claims: u64,
    pub(super) first_broken_claim: Option<String>,
    /// How often a monitor was lost, or its events went back or stayed away.
    pub broken_monitors: u64,
    pub(super) first_broken_monitor: Option<String>,
    pub(super) first_fault: Option<String>,
    /// Whether a request without a reply is no fault: there is another server to turn to, or objectives judge it.
    pub(super) allows_unanswered: bool,
    /// A line for each objective that was missed.
    pub missed: Vec<String>,
    pub(super) is_interrupted: bool,
    pub(super) search: Option<Search>,
}

impl Report {
    pub(super) fn new(allows_unanswered: bool) -> Self {
        Self { allows_unanswered, ..Self::default() }
    }

    pub(super) fn measures(&mut self, operation: Operation) -> &mut Measures {
        self.operations.entry(operation).or_default()
    }

    pub(super) fn record(&mut self, operation: Operation, latency: Duration, failure: Option<&Failure>) {
        let measures = self.measures(operation);
        measures.micros.saturating_record(latency.as_micros() as u64);
        match failure {
            Some(failure) => self.count_failure(operation, failure),
            None => measures.succeeded += 1,
        }
    }

    pub(super) fn count_failure(&mut self, operation: Operation, failure: &Failure) {
        *self.measures(operation).errors.entry(failure.code.clone()).or_default() += 1;
        // These are how a correct server answers too much demand.
        let fair = [Code::NoneAvailable.name(), Code::Overloaded.name(), Code::ShardUnavailable.name(), LEASE_ENDED];
        if !(fair.contains(&failure.code.as_str()) || (self.allows_unanswered && failure.is_unanswered())) {
            self.first_fault.get_or_insert_with(|| format!("{}: {failure}", operation.name()));
        }
    }

    pub(super) fn broken_claim(&mut self, how: String) {
        self.broken_claims += 1;
        self.first_broken_claim.get_or_insert(how);
    }

    pub(super) fn broken_monitor(&mut self, how: String) {
        self.broken_monitors += 1;
        self.first_broken_monitor.get_or_insert(how);
    }

    /// Adds what the reader of events has found.
    pub(super) fn add_events(&mut self, mut received: Self) {
        self.operations.insert(Operation::Event, received.operations.remove(&Operation::Event).unwrap_or_default());
        self.events = received.events;
        self.broken_monitors += received.broken_monitors;
        self.first_broken_monitor = received.first_broken_monitor.or(self.first_broken_monitor.take());
        self.first_fault = self.first_fault.take().or(received.first_fault);
    }

    pub(super) fn lost_fix(&mut self, how: String) {
        self.lost_fixes += 1;
        self.first_lost_fix.get_or_insert(how);
    }

    /// Whether a claim or a monitor was broken or a fix lost, or a request failed as a correct server's does not.
    pub(super) fn fault(&self) -> Option<String> {
        let (what, how) = if let Some(how) = &self.first_broken_claim {
            (format!("the server broke {} claim(s)", self.broken_claims), how)
        } else if let Some(how) = &self.first_lost_fix {
            (format!("the server lost answered fixes of {} vehicle(s)", self.lost_fixes), how)
        } else if let Some(how) = &self.first_broken_monitor {
            (format!("monitors failed {} time(s)", self.broken_monitors), how)
        } else {
            ("requests failed".into(), self.first_fault.as_ref()?)
        };
        Some(format!("{what}. The first: {how}"))
    }

    /// Fails if the drive was interrupted, if the server was at fault, or if an objective was missed.
    pub fn verdict(&self) -> Result<()> {
        ensure!(!self.is_interrupted, "interrupted");
        if let Some(fault) = self.fault() {
            bail!(fault);
        }
        ensure!(self.missed.is_empty(), "objectives were missed. {}", self.missed.join("; "));
        Ok(())
    }

    /// For a drive without objectives, which passes however much of its load was not served.
    pub fn warn_of_unserved(&self) {
        if let (unserved @ 1.., due) = unserved(&self.operations) {
            tracing::warn!("{unserved} of {due} requests failed or were shed; --max-failed makes that fail the drive");
        }
    }

    pub(super) fn per_second(&self, count: u64) -> f64 {
        count as f64 / self.duration.as_secs_f64()
    }

    fn write_count(&self, f: &mut fmt::Formatter<'_>, what: &str, count: u64) -> fmt::Result {
        writeln!(f, "{what}: {count} ({:.1} a second)", self.per_second(count))
    }

    fn write_row(&self, f: &mut fmt::Formatter<'_>, operation: Operation, measures: &Measures) -> fmt::Result {
        let (count, rate) = (measures.micros.len(), self.per_second(measures.succeeded));
        write!(f, "{:<9} {count:>9} {rate:>10.1} {:>8} {:>8}", operation.name(), measures.failed(), measures.shed)?;
        for (_, quantile) in QUANTILES {
            match measures.millis_at(quantile) {
                Some(millis) => write!(f, " {millis:>9.3}")?,
                None => write!(f, " {:>9}", "-")?,
            }
        }
        writeln!(f)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:<9} {:>9} {:>10} {:>8} {:>8}", "operation", "count", "a second", "errors", "shed")?;
        QUANTILES.iter().try_for_each(|(name, _)| write!(f, " {name:>6} ms"))?;
        writeln!(f)?;
        self.operations.iter().try_for_each(|(&operation, measures)| self.write_row(f, operation, measures))?;
        writeln!(f)?;
        for (operation, measures) in &self.operations {
            for (code, count) in &measures.errors {
                writeln!(f, "errors of {}: {count} {code}", operation.name())?;
            }
        }
        self.write_count(f, "fixes accepted", self.fixes_accepted)?;
        if self.fixes_stale > 0 {
            writeln!(f, "fixes overtaken by newer ones: {}", self.fixes_stale)?;
        }
        if self.operations.contains_key(&Operation::Traffic) {
            self.write_count(f, "rows of traffic accepted", self.traffic_rows)?;
        }
        if self.operations.contains_key(&Operation::Event) {
            self.write_count(f, "events, timed or not", self.events)?;
            writeln!(f, "faults of {} monitors: {}", self.audited_monitors, self.broken_monitors)?;
        }
        writeln!(f, "audited: {} vehicles and {} claims", self.audited_vehicles, self.audited_claims)?;
        writeln!(f, "answered fixes lost: {}", self.lost_fixes)?;
        writeln!(f, "claims held twice or lost: {}", self.broken_claims)?;
        self.missed.iter().try_for_each(|objective| writeln!(f, "missed by {objective}"))?;
        self.search.as_ref().map_or(Ok(()), |search| write!(f, "\n{search}"))
    }
}
