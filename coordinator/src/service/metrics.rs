//! The coordinator's Prometheus metrics. Labels come from fixed tables, and from the names of networks, never from a request.

use std::sync::{LazyLock, Mutex};
use std::time::Instant;

use nearway_map::{Span, Timestamp};
use nearway_protocol::driver::Nearest;
use nearway_protocol::{ActorId, Code, Kind, Method};
use nearway_runtime::cluster::ClusterMetrics;
use nearway_runtime::lock::lock;
use nearway_runtime::metrics::{self, BufferedHistogram, durations};
use nearway_shard_node::actors::ACTOR_METRICS;
use prometheus::core::Collector;
use prometheus::{
    Counter, Gauge, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry, Result,
};

use super::bulk::BulkReport;
use super::network_metrics::NetworkMetrics;
use super::status::Status;

/// What became of the rows of bulk writes.
pub struct RowCounters {
    pub accepted: IntCounter,
    pub stale: IntCounter,
    pub rejected: IntCounter,
}

impl RowCounters {
    fn new(by_outcome: &IntCounterVec) -> Self {
        let [accepted, stale, rejected] =
            ["accepted", "stale", "rejected"].map(|it| by_outcome.with_label_values(&[it]));
        Self { accepted, stale, rejected }
    }

    pub fn count(&self, report: &BulkReport) {
        self.accepted.inc_by(report.accepted as u64);
        self.stale.inc_by(report.stale as u64);
        self.rejected.inc_by(report.rejected as u64);
    }
}

/// What became of reloads, or of backups.
pub struct Outcomes {
    counts: [IntCounter; 2],
    last_success: Gauge,
}

impl Outcomes {
    pub fn count(&self, has_succeeded: bool) {
        self.counts[usize::from(has_succeeded)].inc();
        if has_succeeded {
            self.last_success.set(Span(Timestamp::now().0).seconds());
        }
    }
}

/// The methods that can run a nearest query.
const METHODS: [Method; 6] =
    [Method::Vtree, Method::Square, Method::Expand, Method::Road, Method::Cells, Method::Astar];

/// In seconds.
const AGES: [f64; 14] = [0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0, 120.0, 300.0, 600.0, 1800.0, 3600.0];

static RESULT_AGES: LazyLock<Histogram> = LazyLock::new(|| {
    ages("result_age_seconds", "Age of the last fix of the vehicle that a query finds first.").expect("it is valid")
});

thread_local! {
    static RESULT_AGE: BufferedHistogram = BufferedHistogram::new(&RESULT_AGES);
}

fn ages(name: &str, help: &str) -> Result<Histogram> {
    Histogram::with_opts(HistogramOpts::new(name, help).buckets(AGES.into()))
}

pub struct Metrics {
    registry: Registry,
    latency: HistogramVec,
    errors: IntCounterVec,
    pub(super) object_rows: RowCounters,
    pub(super) traffic_rows: RowCounters,
    pub(super) traffic_rows_on_map: RowCounters,
    pub(super) trace_rows: RowCounters,
    pub(super) matched_fixes: IntCounter,
    pub(super) wild_fixes: IntCounter,
    pub(super) reloads: Outcomes,
    pub(super) backups: Outcomes,
    pub(super) swapping: IntGauge,
    pub slow_requests: IntCounter,
    store_writable: IntGauge,
    pub(super) claims_granted: IntCounter,
    pub(super) claims_refused: IntCounter,
    pub(super) claims_released: IntCounter,
    pub(super) events: IntCounter,
    pub(super) zone_events: IntCounterVec,
    pub abandoned: IntCounter,
    pub(super) matrix_cells: IntCounter,
    pub(super) overlay_fallbacks: IntCounter,
    pub http_busy: Counter,
    pub http_threads: IntGauge,
    unserved_claims: IntCounter,
    fix_ages: Histogram,
    queries: IntCounter,
    /// The queries that found none, some and all of their `k`.
    results: [IntCounter; 3],
    search_messages: IntCounter,
    searches: [(Method, Histogram); METHODS.len()],
    streams: IntGauge,
    networks: Mutex<NetworkMetrics>,
}

impl Metrics {
    pub(super) fn new() -> Result<Self> {
        fn add<C: Collector + Clone + 'static>(registry: &Registry, collector: Result<C>) -> Result<C> {
            let collector = collector?;
            registry.register(Box::new(collector.clone())).map(|()| collector)
        }
        let registry = metrics::registry()?;
        registry.register(Box::new(RESULT_AGES.clone()))?;
        let counters = |name, help, label| add(&registry, IntCounterVec::new(Opts::new(name, help), &[label]));
        let latency = HistogramOpts::new("request_seconds", "Time from a request's headers to its reply.");
        let latency = latency.buckets(prometheus::exponential_buckets(10e-6, 2.0, 24)?);
        let latency = add(&registry, HistogramVec::new(latency, &["route"]))?;
        let rows = counters("object_writes_total", "Rows of object writes, by what became of them.", "outcome")?;
        let searches = durations("search_seconds", "Time of a nearest search, by the method that ran.")?;
        let searches = add(&registry, HistogramVec::new(searches, &["method"]))?;
        let errors = counters("request_errors_total", "Requests that failed, by their error code.", "code")?;
        Code::ALL.iter().for_each(|code| _ = errors.with_label_values(&[code.name()]));
        let claims = counters("claims_total", "Claims, by what became of them.", "outcome")?;
        let traffic = counters("traffic_rows_total", "Rows of traffic, by what became of them.", "outcome")?;
        let on_map = counters("traffic_rows_on_map_total", "The same without those outside the map.", "outcome")?;
        let traces = counters("trace_rows_total", "Rows of uploaded history, by what became of them.", "outcome")?;
        let matches = counters("match_fixes_total", "Fixes of traces to match, by what became of them.", "outcome")?;
        let results = counters("nearest_results_total", "Nearest queries, by how much of `k` they found.", "found")?;
        let zone_events = counters("zone_events_total", "Zone events sent to readers, by their kind.", "event")?;
        ["enter", "exit", "gap"].iter().for_each(|event| _ = zone_events.with_label_values(&[event]));
        let outcomes = |what: &str| {
            let (total, last) = (format!("{what}s_total"), format!("{what}_success_timestamp_seconds"));
            let total =
                IntCounterVec::new(Opts::new(total, format!("Each {what} through this coordinator.")), &["outcome"]);
            let (total, last) = (add(&registry, total)?, Gauge::new(last, format!("When its last {what} succeeded.")));
            let counts = ["failed", "succeeded"].map(|outcome| total.with_label_values(&[outcome]));
            add(&registry, last).map(|last_success| Outcomes { counts, last_success })
        };
        let counter = |name, help| add(&registry, IntCounter::new(name, help));
        Ok(Self {
            claims_granted: claims.with_label_values(&["granted"]),
            claims_refused: claims.with_label_values(&["refused"]),
            claims_released: claims.with_label_values(&["released"]),
            searches: METHODS.map(|method| (method, searches.with_label_values(&[method.name()]))),
            streams: add(&registry, IntGauge::new("streams", "Event streams that are open."))?,
            latency,
            errors,
            zone_events,
            object_rows: RowCounters::new(&rows),
            traffic_rows: RowCounters::new(&traffic),
            traffic_rows_on_map: RowCounters::new(&on_map),
            trace_rows: RowCounters::new(&traces),
            matched_fixes: matches.with_label_values(&["matched"]),
            wild_fixes: matches.with_label_values(&["wild"]),
            reloads: outcomes("reload")?,
            backups: outcomes("backup")?,
            swapping: add(&registry, IntGauge::new("map_swapping", "1 while writes may wait for a swap of maps."))?,
            slow_requests: counter("slow_requests_total", "Requests that took longer than --slow-request.")?,
            store_writable: add(&registry, IntGauge::new("store_writable", "0 if the store failed the last write."))?,
            http_busy: add(&registry, Counter::new("http_busy_seconds_total", "Time that the HTTP threads work."))?,
            http_threads: add(&registry, IntGauge::new("http_threads", "The threads that serve HTTP."))?,
            unserved_claims: counter("claims_unserved_total", "Refused claims for which no object was free.")?,
            fix_ages: add(&registry, ages("fix_age_seconds", "Age of a vehicle's accepted fix when it arrives."))?,
            results: ["none", "some", "all"].map(|found| results.with_label_values(&[found])),
            queries: counter("nearest_queries_total", "Nearest queries answered.")?,
            matrix_cells: counter("matrix_cells_total", "Cells of the matrices that were computed.")?,
            overlay_fallbacks: counter("overlay_fallbacks_total", "Nearest searches that met an outdated overlay.")?,
            abandoned: counter("requests_abandoned_total", "Reads that were stopped because their callers had left.")?,
            events: counter("monitor_events_total", "Events sent to readers.")?,
            search_messages: counter("search_messages_total", "Messages that nearest queries sent to shards.")?,
            networks: NetworkMetrics::new(&registry)?.into(),
            registry,
        })
    }

    /// Adds the metrics of the cluster, or else those of the actors in this process. Call it once.
    pub fn register_backend(&self, cluster: Option<&ClusterMetrics>) -> Result<()> {
        cluster.map_or_else(|| ACTOR_METRICS.register(&self.registry), |cluster| cluster.register(&self.registry))
    }

    /// The histogram for a route's latency. A front fills it, since only the front sees a request arrive.
    pub fn latency_of(&self, route: &'static str) -> Histogram {
        self.latency.with_label_values(&[route])
    }

    /// A front counts each error that it sends, also those of requests that never reach the service.
    pub fn count_error(&self, code: Code) {
        self.errors.with_label_values(&[code.name()]).inc();
    }

    pub(super) fn count_search(&self, nearest: &Nearest, (kind, k): (Kind, usize), began: Instant) {
        let (now, found) = (Instant::now(), nearest.hits.len());
        self.queries.inc();
        self.results[usize::from(found > 0) + usize::from(found >= k)].inc();
        self.search_messages.inc_by(nearest.messages as u64);
        if let Some((_, times)) = self.searches.iter().find(|(method, _)| *method == nearest.method) {
            times.observe((now - began).as_secs_f64());
        }
        if let Some(first) = nearest.hits.first().filter(|_| kind == Kind::Vehicles) {
            let age = Span(Timestamp::now().0.saturating_sub(first.object.time.0).max(0));
            RESULT_AGE.with(|ages| ages.observe(age.seconds(), now));
        }
    }

    pub(super) fn count_fixes(&self, ages: &[Span]) {
        // It is flushed when it is dropped.
        let local = self.fix_ages.local();
        ages.iter().for_each(|age| local.observe(age.seconds()));
    }

    pub(super) fn count_unserved_claim(&self) {
        self.claims_refused.inc();
        self.unserved_claims.inc();
    }

    pub(super) fn render(&self, statuses: &[Status], mailboxes: &[(ActorId, usize)], streams: usize) -> Result<String> {
        // Two scrapes at once must not see each other's gauges half set.
        let networks = lock(&self.networks);
        networks.set(statuses);
        ACTOR_METRICS
            .set_waiting(mailboxes, &Vec::from_iter(statuses.iter().map(|it| it.service.network.label().into())));
        self.streams.set(streams as i64);
        self.store_writable.set(statuses.iter().all(|status| status.is_writable).into());
        metrics::encode(&self.registry)
    }
}
