//! The requests of a drive, each timed from the moment that it was due.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use bytes::Bytes;
use nearway_map::{Location, Map, NodePair, TrafficValue};
use nearway_protocol::Code;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::sleep;

use super::audit;
use super::fleet::Batch;
use super::history::{History, Hold};
use super::measures::Operation;
use super::monitors::Monitors;
use super::options::Options;
use super::report::{LEASE_ENDED, Report};
use crate::client::{Failure, Method, encode, parse};
use crate::collection::Collection;
use crate::layers::Mode;
use crate::wire::{self, Hit, Nearest, Place, Written};

/// Of so many replies to queries one is parsed, since that costs as much as the rest of the request.
const PARSE_EVERY: u64 = 64;

/// What all the tasks of a drive share.
pub struct Workload {
    collection: Collection,
    options: Options,
    pub monitors: Monitors,
    history: Mutex<History>,
    report: Mutex<Report>,
}

#[derive(Deserialize)]
struct StoredObject {
    claim: Option<String>,
}

#[derive(Serialize)]
struct Queries {
    queries: Vec<Query>,
}

#[derive(Serialize)]
struct Query {
    #[serde(flatten)]
    place: Place,
    k: u16,
}

#[derive(Deserialize)]
struct Answers {
    answers: Vec<Answer>,
}

#[derive(Deserialize)]
struct Answer {
    error: Option<Failure>,
}

impl Workload {
    pub fn new(collection: &Collection, options: &Options) -> Self {
        Self {
            collection: collection.clone(),
            options: options.clone(),
            monitors: Monitors::new(collection, options),
            history: Mutex::default(),
            report: Report::new(collection.client.has_fallbacks() || options.objectives.are_set()).into(),
        }
    }

    /// Audits the server, once no request is under way any more.
    pub async fn audit(&self, report: &mut Report) {
        let history = std::mem::take(&mut *self.history());
        let audit = async {
            audit::run(&self.collection, history, report).await?;
            self.monitors.audit(report).await
        };
        if let Err(failure) = audit.await {
            report.first_fault.get_or_insert(format!("audit: {failure}"));
        }
    }

    /// Writes a batch that is not measured. It waits for a server that is overloaded.
    pub async fn place(&self, batch: &Batch) -> Result<(), Failure> {
        audit::retry(|| async { self.write(batch).await?.check() }).await?;
        self.history().stored(&batch.vehicles, batch.unix_millis);
        Ok(())
    }

    async fn write(&self, batch: &Batch) -> Result<Written, Failure> {
        parse(&self.collection.client.call(Method::POST, &self.collection.path("objects"), batch.body.clone()).await?)
    }

    pub fn report(&self) -> MutexGuard<'_, Report> {
        self.report.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn record<T>(&self, operation: Operation, due: Instant, outcome: Result<T, Failure>) -> Option<T> {
        self.report().record(operation, due.elapsed(), outcome.as_ref().err());
        outcome.ok()
    }

    /// A batch with a rejected row counts as an error with that row's code.
    pub async fn fixes(&self, due: Instant, batch: Batch) {
        let outcome = self.write(&batch).await.and_then(|written| {
            let mut report = self.report();
            report.fixes_accepted += written.accepted as u64;
            report.fixes_stale += written.stale as u64;
            written.check()
        });
        if self.record(Operation::Fixes, due, outcome).is_some() {
            self.history().stored(&batch.vehicles, batch.unix_millis);
        }
    }

    /// Asks each shard once, untimed, so that it builds the new collection's tables before the drive begins.
    pub async fn warm_up(&self, map: &Map) {
        for junction in map.shards().filter_map(|shard| map.region(map.root(shard)).junctions().next()) {
            _ = self.collection.nearest(&wire::fields(Location::Node(map.junction(junction).id))).await;
        }
    }

    /// `number` counts these requests.
    pub async fn nearest(&self, due: Instant, number: u64, places: &[Location]) {
        let outcome = match places {
            [place] => self.query(*place, number.is_multiple_of(PARSE_EVERY)).await,
            _ => self.query_batch(places, number.is_multiple_of(PARSE_EVERY)).await,
        };
        self.record(Operation::Nearest, due, outcome);
    }

    async fn query(&self, place: Location, must_parse: bool) -> Result<(), Failure> {
        let (collection, k) = (&self.collection, self.options.k);
        let path = match place {
            Location::Coordinates { lat, lon, .. } => {
                collection.path(format_args!("nearest?lat={lat}&lon={lon}&k={k}"))
            }
            _ => collection.path(format_args!("nearest?{}&k={k}", wire::parameters(&wire::fields(place)))),
        };
        let reply = collection.client.call(Method::GET, &path, Bytes::new()).await?;
        if must_parse { parse::<Nearest>(&reply).map(drop) } else { Ok(()) }
    }

    /// Fails as its first failed query did.
    async fn query_batch(&self, places: &[Location], must_parse: bool) -> Result<(), Failure> {
        let queries = places.iter().map(|&place| Query { place: place.into(), k: self.options.k }).collect();
        let (path, body) = (self.collection.path("nearest"), encode(&Queries { queries })?);
        let reply = self.collection.client.call(Method::POST, &path, body).await?;
        if must_parse || str::from_utf8(&reply).map_or(true, |text| text.contains("\"error\"")) {
            return parse::<Answers>(&reply)?.answers.into_iter().find_map(|answer| answer.error).map_or(Ok(()), Err);
        }
        Ok(())
    }

    pub async fn move_monitor(&self, due: Instant, number: usize, place: Location) {
        self.record(Operation::Move, due, self.monitors.put(number, place).await);
    }

    pub async fn traffic(&self, due: Instant, rows: Vec<(NodePair, TrafficValue)>) {
        let outcome = self.collection.layers.write(0, Mode::Merge, &rows).await.and_then(|written| {
            self.report().traffic_rows += written.accepted as u64;
            written.check()
        });
        self.record(Operation::Traffic, due, outcome);
    }

    pub async fn ride(&self, due: Instant, key: String, [origin, destination]: [Location; 2]) {
        let Some(hold) = self.claim(due, key, origin).await else { return };
        let half = self.options.ride_time / 2;
        let mut next = wire::fields(destination);
        next["delay"] = (half.as_millis() as f64 / 1000.0).into();
        sleep(half).await;
        self.set_next(Operation::PickUp, &hold, next).await;
        sleep(half).await;
        self.set_next(Operation::DropOff, &hold, Value::Null).await;
        self.release(&hold).await;
    }

    /// A claim whose reply is lost may have been granted. It is left to its lease, and to the audit.
    pub async fn claim(&self, due: Instant, key: String, origin: Location) -> Option<Hold> {
        let mut body = wire::fields(origin);
        body["lease"] = (self.options.lease.as_millis() as f64 / 1000.0).into();
        let (path, asked) = (self.collection.path(format_args!("claims/{key}")), Instant::now());
        let outcome = self.collection.client.send(Method::PUT, &path, &body).await;
        if outcome.as_ref().is_err_and(Failure::is_transient) {
            self.history().in_doubt.push(key.clone());
        }
        let granted: Hit = self.record(Operation::Claim, due, outcome)?;
        let hold = Hold::new(key, granted.id, asked, self.options.lease);
        // The clock is read under the lock, so that the history sees time only go forward.
        if let Some(other) = self.history().granted(&hold, Instant::now()) {
            self.report().broken_claim(format!("{} was held by {} and {} at once", hold.vehicle, other.key, hold.key));
        }
        Some(hold)
    }

    async fn set_next(&self, operation: Operation, hold: &Hold, next: Value) {
        let (path, due) = (self.collection.path(format_args!("objects/{}", hold.vehicle)), Instant::now());
        let outcome = self.collection.client.send(Method::PATCH, &path, &json!({ "next": next })).await;
        if let Some(StoredObject { claim }) = self.record(operation, due, outcome)
            && claim.as_ref() != Some(&hold.key)
            && hold.is_certain(Instant::now())
        {
            let holder = claim.as_deref().unwrap_or("nobody");
            self.report()
                .broken_claim(format!("{} was held by {holder} within the lease of {}", hold.vehicle, hold.key));
        }
    }

    async fn release(&self, hold: &Hold) {
        self.history().releasing(hold);
        let (path, due) =
            (self.collection.path(format_args!("claims/{}?id={}", hold.key, hold.vehicle)), Instant::now());
        let mut outcome = self.collection.client.delete(&path).await;
        if let Err(failure) = &mut outcome
            && failure.code == Code::NotFound.name()
        {
            if hold.is_certain(Instant::now()) {
                self.report().broken_claim(format!("{} was gone within its lease", hold.key));
            } else {
                failure.code = LEASE_ENDED.into();
            }
        }
        self.record(Operation::Release, due, outcome);
    }
}
