//! What each kind of request must achieve for a drive to pass.

use clap::builder::ArgPredicate;

use super::measures::{Operations, requests};
use super::options::share;

#[derive(Clone, Copy, Debug, clap::Args, serde::Serialize)]
pub struct Objectives {
    /// Fail if the 99th percentile of any kind of request is above this many milliseconds
    #[arg(long, env = "NEARWAY_MAX_P99", value_name = "MS", value_parser = millis)]
    pub max_p99: Option<f64>,

    /// Fail if more than this share of any kind of request, from 0 to 1, fails or is shed [default: 0.01 with --max-p99]
    // A percentile alone would pass a server that refuses most requests quickly.
    #[arg(long, env = "NEARWAY_MAX_FAILED", value_name = "SHARE", value_parser = share)]
    #[arg(default_value_if("max_p99", ArgPredicate::IsPresent, "0.01"))]
    pub max_failed: Option<f64>,
}

impl Objectives {
    pub fn are_set(&self) -> bool {
        self.max_p99.is_some() || self.max_failed.is_some()
    }

    pub fn can_be_missed(&self) -> bool {
        self.max_p99.is_some() || self.max_failed.is_some_and(|share| share < 1.0)
    }

    /// A line for each objective that a kind of request has missed.
    pub fn missed(&self, operations: &Operations) -> Vec<String> {
        let mut missed = Vec::new();
        for (operation, measures) in requests(operations) {
            let (name, failed, shed, due) = (operation.name(), measures.failed(), measures.shed, measures.due());
            if let Some((p99, max)) = measures.millis_at(0.99).zip(self.max_p99).filter(|(p99, max)| p99 > max) {
                missed.push(format!("{name}: p99 is {p99} ms, above --max-p99 {max}"));
            }
            if let Some(max) = self.max_failed.filter(|&max| (failed + shed) as f64 / due.max(1) as f64 > max) {
                missed.push(format!("{name}: {failed} failed and {shed} shed of {due}, above --max-failed {max}"));
            }
        }
        missed
    }
}

fn millis(text: &str) -> Result<f64, &'static str> {
    let millis = text.parse().ok().filter(|millis: &f64| millis.is_finite() && *millis > 0.0);
    millis.ok_or("it must be a number of milliseconds above 0, without a unit")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drive::{Measures, Operation};

    /// Of 100 requests, those that are sent take 2 ms.
    fn missed(operation: Operation, [failed, shed]: [u64; 2], max_p99: f64, max_failed: f64) -> Vec<String> {
        let errors = [("overloaded".into(), failed)].into();
        let mut measures = Measures { succeeded: 100 - failed - shed, errors, shed, ..Measures::default() };
        measures.micros.saturating_record_n(2000, 100 - shed);
        Objectives { max_p99: Some(max_p99), max_failed: Some(max_failed) }.missed(&[(operation, measures)].into())
    }

    #[test]
    fn an_objective_holds_at_its_limit_and_is_named_beyond_it() {
        assert!(missed(Operation::Claim, [3, 4], 2.0, 0.07).is_empty());
        assert_eq!(
            missed(Operation::Claim, [3, 5], 1.9, 0.07),
            ["claim: p99 is 2 ms, above --max-p99 1.9", "claim: 3 failed and 5 shed of 100, above --max-failed 0.07"]
        );
    }

    #[test]
    fn events_are_not_requests() {
        assert!(missed(Operation::Event, [50, 0], 1.0, 0.0).is_empty());
    }
}
