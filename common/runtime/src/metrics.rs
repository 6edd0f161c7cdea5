//! The metrics that every process has: its panics, the time that requests wait, and its use of the machine.

use std::cell::Cell;
use std::fmt::Write;
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use prometheus::local::LocalHistogram;
use prometheus::{Histogram, HistogramOpts, HistogramVec, IntCounter, Registry, Result, TextEncoder};
use rustix::process::{Resource, getrlimit};
use rustix::time::{ClockId, clock_gettime};

/// Counts the panics of this process, in any thread.
pub static PANICS: LazyLock<IntCounter> = LazyLock::new(|| {
    IntCounter::new("panics_total", "Bugs that were caught. The log has each.").expect("the name is valid")
});

pub static WAITS: LazyLock<Waits> = LazyLock::new(|| Waits::new().expect("the names and buckets are valid"));
pub(crate) static STARTED: LazyLock<SystemTime> = LazyLock::new(SystemTime::now);

/// The places at which a request can wait before it is worked on.
pub struct Waits {
    pub thread: Histogram,
    pub admission: Histogram,
    pub shard: Histogram,
    pub owner: Histogram,
    all: HistogramVec,
}

impl Waits {
    fn new() -> Result<Self> {
        let all = HistogramVec::new(durations("wait_seconds", "Time that requests wait, by queue.")?, &["queue"])?;
        let [thread, admission, shard, owner] =
            ["thread", "admission", "shard", "owner"].map(|queue| all.with_label_values(&[queue]));
        Ok(Self { thread, admission, shard, owner, all })
    }
}

/// Buckets that double from 2 µs to over a minute.
pub fn durations(name: &str, help: &str) -> Result<HistogramOpts> {
    Ok(HistogramOpts::new(name, help).buckets(prometheus::exponential_buckets(2e-6, 2.0, 26)?))
}

/// One thread's way into a histogram that every query feeds. It saves the cores from fighting over its cache lines.
pub struct BufferedHistogram {
    local: LocalHistogram,
    flushed: Cell<Option<Instant>>,
}

impl BufferedHistogram {
    /// Only a value that follows another this closely is held back, until the thread's next.
    const INTERVAL: Duration = Duration::from_millis(1);

    pub fn new(shared: &Histogram) -> Self {
        Self { local: shared.local(), flushed: Cell::new(None) }
    }

    pub fn observe(&self, value: f64, now: Instant) {
        self.local.observe(value);
        if self.flushed.get().is_none_or(|last| now >= last + Self::INTERVAL) {
            self.local.flush();
            self.flushed.set(Some(now));
        }
    }
}

/// A registry whose names begin with `nearway_`, with the metrics of this module.
pub fn registry() -> Result<Registry> {
    let registry = Registry::new_custom(Some("nearway".into()), None)?;
    registry.register(Box::new(PANICS.clone()))?;
    registry.register(Box::new(WAITS.all.clone()))?;
    Ok(registry)
}

/// The text format of Prometheus, with the standard metrics of a process. The `prometheus` crate has those too, but
/// counts the CPU in whole seconds, which makes a rate over one scrape useless.
pub fn encode(registry: &Registry) -> Result<String> {
    let mut families = registry.gather();
    // To Prometheus an empty label is none. So the series of the first network are spelt as if there were no others.
    for metric in families.iter_mut().flat_map(|family| family.mut_metric()) {
        let labels = metric.take_label().into_iter().filter(|label| !label.value().is_empty()).collect();
        metric.set_label(labels);
    }
    let mut text = TextEncoder::new().encode_to_string(&families)?;
    let cpu = Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).ok().map(|time| time.as_secs_f64());
    let open_files = std::fs::read_dir("/dev/fd").ok().map(|files| files.count().saturating_sub(1) as f64);
    let max_files = getrlimit(Resource::Nofile).current.map(|files| files as f64);
    let started = STARTED.duration_since(SystemTime::UNIX_EPOCH).ok().map(|time| time.as_secs_f64());
    for (name, kind, help, value) in [
        ("cpu_seconds_total", "counter", "User and system CPU time.", cpu),
        ("resident_memory_bytes", "gauge", "Resident memory, with the mapped pages of files.", resident_bytes()),
        ("open_fds", "gauge", "Open files and sockets.", open_files),
        ("max_fds", "gauge", "The limit on open files and sockets.", max_files),
        ("start_time_seconds", "gauge", "When the process started, in Unix time.", started),
    ] {
        if let Some(value) = value {
            _ = writeln!(text, "# HELP process_{name} {help}\n# TYPE process_{name} {kind}\nprocess_{name} {value}");
        }
    }
    Ok(text)
}

/// `None` on other systems than Linux.
fn resident_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"))?;
    Some(1024.0 * kilobytes.trim().parse::<f64>().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffered_histogram_holds_back_only_what_comes_in_quick_succession_and_loses_nothing() {
        let (shared, now) = (Histogram::with_opts(durations("test", "A test.").unwrap()).unwrap(), Instant::now());
        let buffered = BufferedHistogram::new(&shared);
        let counts = [0, 500, 900, 1000, 5000].map(|micros| {
            buffered.observe(1.0, now + Duration::from_micros(micros));
            shared.get_sample_count()
        });
        assert_eq!(counts, [1, 1, 1, 4, 5]);
    }
}
