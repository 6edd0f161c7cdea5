//! The search for the highest load at which the objectives hold. Each step is a whole drive in the same collection.
//!
//! The load doubles until it is missed twice in a row, since one miss may be chance. Bisection then narrows the result.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;
use tokio::time::sleep;

use super::generator::Generator;
use super::json;
use super::options::{MAX_LOAD, Options};
use super::report::Report;
use crate::collection::Collection;

/// The search ends when a load has missed that is at most this many times one that held.
const PRECISION: f64 = 1.1;
/// After a miss, for the work that the server does behind its replies.
const RECOVERY_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Load {
    Queries,
    Vehicles,
}

#[derive(Debug, Serialize)]
pub struct Search {
    #[serde(skip)]
    load: Load,
    steps: Vec<Step>,
    /// The most that held.
    pub highest: Option<f64>,
}

#[derive(Debug, Serialize)]
struct Step {
    load: f64,
    passed: bool,
    missed: Vec<String>,
    operations: Value,
}

/// Gives the report of the highest step that held. If none did, or if the server was at fault, that of the last.
pub async fn run(
    generator: &mut Generator<'_>,
    collection: &Collection,
    given: &Options,
    load: Load,
) -> Result<Report> {
    let (mut search, mut options) = (Search { load, steps: Vec::new(), highest: None }, given.clone());
    let mut next = Some(if load == Load::Queries { given.queries } else { given.vehicles.into() });
    let mut best: Option<Report> = None;
    while let Some(amount) = next {
        match load {
            Load::Queries => options.queries = amount,
            Load::Vehicles => options.vehicles = amount as u32,
        }
        let report = match (generator.drive(collection, &options).await, &mut best) {
            (Ok(report), _) => report,
            (Err(error), None) => return Err(error),
            (Err(error), Some(best)) => {
                best.first_fault = Some(format!("{error:#}"));
                break;
            }
        };
        if report.is_interrupted {
            best.get_or_insert(report);
            break;
        }
        let (passed, has_fault) = (report.verdict().is_ok(), report.fault().is_some());
        let step = Step { load: amount, passed, missed: report.missed.clone(), operations: json::operations(&report) };
        tracing::info!("{}", step.describe(load));
        next = search.add(step).filter(|_| !has_fault);
        if passed || has_fault || search.highest.is_none() {
            best = Some(report);
        }
        if !passed && next.is_some() {
            generator.stop.before_signal(sleep(RECOVERY_TIME)).await;
        }
    }
    Ok(Report { search: Some(search), is_interrupted: generator.stop.has_interrupted(), ..best.unwrap_or_default() })
}

impl Search {
    /// Gives the load of the next step, if there is one.
    fn add(&mut self, step: Step) -> Option<f64> {
        let (load, passed) = (step.load, step.passed);
        let is_retry = self.steps.last().is_some_and(|last| last.load == load);
        self.steps.push(step);
        if passed {
            self.highest = Some(load);
        } else if !is_retry {
            return Some(load);
        }
        let held = self.highest?;
        match self.steps.iter().map(|step| step.load).filter(|&load| load > held).min_by(f64::total_cmp) {
            None => (held < MAX_LOAD).then(|| MAX_LOAD.min(2.0 * held)),
            Some(missed) => Some((held * missed).sqrt().round())
                .filter(|&middle| missed > PRECISION * held && held < middle && middle < missed),
        }
    }
}

impl Load {
    fn unit(self) -> &'static str {
        if self == Self::Queries { "queries a second" } else { "vehicles" }
    }
}

impl Step {
    fn describe(&self, load: Load) -> String {
        let outcome = match self.passed {
            true => "held".into(),
            false if self.missed.is_empty() => "failed".into(),
            false => format!("missed ({})", self.missed.join("; ")),
        };
        format!("{} {}: {outcome}", self.load, load.unit())
    }
}

impl fmt::Display for Search {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.steps.iter().try_for_each(|step| writeln!(f, "{}", step.describe(self.load)))?;
        match self.highest {
            Some(highest) => writeln!(f, "highest: {highest} {}", self.load.unit()),
            None => writeln!(f, "highest: none, since no step held"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The load of each step, and the highest. `holds` gets a step's number and its load.
    fn search(start: f64, holds: impl Fn(usize, f64) -> bool) -> (Vec<f64>, Option<f64>) {
        let (mut search, mut next) = (Search { load: Load::Queries, steps: Vec::new(), highest: None }, Some(start));
        while let Some(load) = next {
            let passed = holds(search.steps.len(), load);
            next = search.add(Step { load, passed, missed: Vec::new(), operations: Value::Null });
        }
        (search.steps.iter().map(|step| step.load).collect(), search.highest)
    }

    #[test]
    fn the_load_doubles_until_it_is_missed_twice_and_is_then_narrowed() {
        let steps = vec![100.0, 200.0, 400.0, 400.0, 283.0, 336.0, 336.0, 308.0, 308.0];
        assert_eq!(search(100.0, |_, load| load <= 300.0), (steps, Some(283.0)));
    }

    #[test]
    fn one_miss_by_chance_changes_nothing() {
        for unlucky in 0..9 {
            assert_eq!(search(100.0, |step, load| load <= 300.0 && step != unlucky).1, Some(283.0));
        }
    }

    #[test]
    fn the_search_ends_if_nothing_holds_if_all_does_and_between_two_whole_numbers() {
        assert_eq!(search(100.0, |_, _| false), (vec![100.0, 100.0], None));
        assert_eq!(search(100.0, |_, _| true).1, Some(MAX_LOAD));
        assert_eq!(search(1.0, |_, load| load <= 3.0).1, Some(3.0));
    }
}
