//! The check that ends a drive: what the server has answered for must still be there.
//!
//! It sees only what nothing later has replaced: each vehicle's last fix, and the claims that were not released.

use std::time::{Duration, Instant};

use nearway_protocol::Code;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use tokio::time::sleep;

use super::fleet::{vehicle_id, vehicle_number};
use super::history::History;
use super::report::Report;
use crate::client::Failure;
use crate::collection::Collection;
use crate::wire;

/// How long one read waits for a cluster that is still recovering.
pub const TIMEOUT: Duration = Duration::from_secs(30);
const RETRY_DELAY: Duration = Duration::from_millis(200);
const PAGE_OBJECTS: usize = 10_000;

#[derive(Deserialize)]
struct Page {
    objects: Vec<Vehicle>,
    next: Option<String>,
}

#[derive(Deserialize)]
struct Vehicle {
    id: String,
    #[serde(rename = "time", deserialize_with = "wire::unix_millis")]
    unix_millis: i64,
}

#[derive(Deserialize)]
struct Claim {
    id: String,
}

/// Violations go into the report. It fails if the server cannot be read.
pub async fn run(collection: &Collection, history: History, report: &mut Report) -> Result<(), Failure> {
    // The claims come first, since their leases are running out.
    check_claims(collection, &history, report).await?;
    check_fixes(collection, history.unix_millis, report).await
}

async fn check_claims(collection: &Collection, history: &History, report: &mut Report) -> Result<(), Failure> {
    for hold in history.by_vehicle.values().filter(|hold| hold.is_certain(Instant::now())) {
        let held = held_under(collection, &hold.key).await?;
        if hold.is_certain(Instant::now()) {
            report.audited_claims += 1;
            if held.as_ref() != Some(&hold.vehicle) {
                let (key, held) = (&hold.key, held.as_deref().unwrap_or("nothing"));
                report.broken_claim(format!("{key} was granted {}, and holds {held} within its lease", hold.vehicle));
            }
        }
    }
    // A claim that was granted without an answer can be shown wrong only by one that is certain.
    for key in history.in_doubt.iter().filter(|_| !history.by_vehicle.is_empty()) {
        let other = held_under(collection, key).await?.and_then(|vehicle| history.by_vehicle.get(&vehicle));
        if let Some(other) = other.filter(|other| other.is_certain(Instant::now())) {
            report.broken_claim(format!("{} was held by {} and {key} at once", other.vehicle, other.key));
        }
    }
    Ok(())
}

async fn held_under(collection: &Collection, key: &str) -> Result<Option<String>, Failure> {
    match read::<Claim>(collection, &format!("claims/{key}")).await {
        Err(failure) if failure.code == Code::NotFound.name() => Ok(None),
        claim => claim.map(|claim| Some(claim.id)),
    }
}

async fn check_fixes(
    collection: &Collection,
    mut unseen: Vec<Option<i64>>,
    report: &mut Report,
) -> Result<(), Failure> {
    let mut query = json!({ "limit": PAGE_OBJECTS });
    loop {
        let page: Page = read(collection, &format!("objects?{}", wire::parameters(&query))).await?;
        for Vehicle { id, unix_millis } in page.objects {
            let Some(answered) = vehicle_number(&id).and_then(|number| unseen.get_mut(number)?.take()) else {
                continue;
            };
            report.audited_vehicles += 1;
            if unix_millis < answered {
                report.lost_fix(format!("the stored fix of {id} is {} ms older", answered - unix_millis));
            }
        }
        match page.next {
            Some(cursor) if query["cursor"] != cursor => query["cursor"] = cursor.into(),
            _ => break,
        }
    }
    for (number, _) in unseen.iter().enumerate().filter(|(_, answered)| answered.is_some()) {
        report.audited_vehicles += 1;
        report.lost_fix(format!("{} is gone", vehicle_id(number)));
    }
    Ok(())
}

pub async fn read<T: DeserializeOwned>(collection: &Collection, rest: &str) -> Result<T, Failure> {
    let path = collection.path(rest);
    retry(|| collection.client.get(&path)).await
}

/// Repeats a request for as long as it may yet succeed, up to [`TIMEOUT`].
pub async fn retry<T, F: Future<Output = Result<T, Failure>>>(request: impl Fn() -> F) -> Result<T, Failure> {
    let begun = Instant::now();
    loop {
        match request().await {
            Err(failure) if failure.is_transient() && begun.elapsed() < TIMEOUT => sleep(RETRY_DELAY).await,
            outcome => return outcome,
        }
    }
}
