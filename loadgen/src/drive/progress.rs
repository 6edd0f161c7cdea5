//! A line on standard error that tells how a drive is going. A terminal redraws it, and anywhere else it is logged.

use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::measures::{Operation, unserved};
use super::report::Report;
use super::work::Workload;

const DRAW_INTERVAL: Duration = Duration::from_secs(1);
const LOG_INTERVAL: Duration = Duration::from_secs(5);

/// The line goes when this is dropped.
pub struct ProgressLine {
    bar: ProgressBar,
    _task: JoinSet<()>,
}

impl ProgressLine {
    pub fn start(work: Arc<Workload>, duration: Option<Duration>) -> Self {
        let style = ProgressStyle::with_template("{wide_msg}").expect("the template is valid");
        let bar = ProgressBar::no_length().with_style(style);
        let mut task = JoinSet::new();
        task.spawn(show(bar.clone(), work, duration));
        Self { bar, _task: task }
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

async fn show(bar: ProgressBar, work: Arc<Workload>, duration: Option<Duration>) {
    let (begun, mut succeeded) = (Instant::now(), [0; 2]);
    loop {
        let since = Instant::now();
        sleep(if bar.is_hidden() { LOG_INTERVAL } else { DRAW_INTERVAL }).await;
        let state = describe(&work.report(), &mut succeeded, since.elapsed());
        let line = match (begun.elapsed().as_secs(), duration.map(|duration| duration.as_secs_f64())) {
            (seconds, None) => format!("{seconds} s: {state}"),
            (seconds, Some(planned)) if seconds as f64 <= planned => format!("{seconds} of {planned} s: {state}"),
            _ => format!("finishing: {state}"),
        };
        if bar.is_hidden() { tracing::info!("{line}") } else { bar.set_message(line) }
    }
}

/// The rates are those of the last `interval`, before which `succeeded` had. The rest counts from the start.
fn describe(report: &Report, succeeded: &mut [u64; 2], interval: Duration) -> String {
    let mut line = format!("{} failed", unserved(&report.operations).0);
    for (operation, before) in [Operation::Nearest, Operation::Fixes].iter().zip(succeeded) {
        if let Some((measures, p99)) = report.operations.get(operation).and_then(|it| Some((it, it.millis_at(0.99)?))) {
            let rate = (measures.succeeded - std::mem::replace(before, measures.succeeded)) as f64;
            _ = write!(line, "; {} {:.0}/s, p99 {p99:.1} ms", operation.name(), rate / interval.as_secs_f64());
        }
    }
    line
}
