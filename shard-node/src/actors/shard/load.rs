//! Counts one shard's searches and the time that it works, on whichever thread.

use std::time::Instant;

use nearway_map::ShardId;
use nearway_protocol::Request;
use nearway_runtime::metrics::BufferedHistogram;
use prometheus::{Counter, IntCounter};

use crate::actors::ACTOR_METRICS;

thread_local! {
    static SEARCH_WORK: BufferedHistogram = BufferedHistogram::new(&ACTOR_METRICS.search_work);
}

#[derive(Clone)]
pub struct ShardLoad {
    searches: IntCounter,
    busy: Counter,
}

pub fn is_search(request: &Request) -> bool {
    use Request::{
        DetourSearch, EntranceSearch, LengthMatrix, RouteSearch, Search, TimeDestinations, TimeMatrix, TimeVehicles,
    };
    matches!(request, Search(_) | RouteSearch(_) | DetourSearch(_) | EntranceSearch(_))
        || matches!(request, TimeMatrix(_) | LengthMatrix(_) | TimeVehicles(_) | TimeDestinations(_))
}

impl ShardLoad {
    pub fn new(network: &str, shard: ShardId) -> Self {
        let label = [network, &shard.index().to_string()];
        let searches = ACTOR_METRICS.shard_searches.with_label_values(&label);
        Self { searches, busy: ACTOR_METRICS.shard_busy.with_label_values(&label) }
    }

    pub fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let (began, outcome) = (Instant::now(), work());
        self.busy.inc_by(began.elapsed().as_secs_f64());
        outcome
    }

    /// For a request that has just been answered.
    pub fn count(&self, is_search: bool, began: Instant) {
        let now = Instant::now();
        let took = (now - began).as_secs_f64();
        self.busy.inc_by(took);
        if is_search {
            self.searches.inc();
            SEARCH_WORK.with(|work| work.observe(took, now));
        }
    }

    pub fn answer<T>(&self, request: Request, answer: impl FnOnce(Request) -> T) -> T {
        let (is_search, began) = (is_search(&request), Instant::now());
        let outcome = answer(request);
        self.count(is_search, began);
        outcome
    }
}
