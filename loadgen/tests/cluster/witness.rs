//! Data that a test stores before a failure and reads again after it, and a probe of whether all is served.

use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::process::{PATIENCE, Process, eventually};
use crate::rig::SIDE;

const READS: [&str; 4] = ["", "/objects", "/claims/ride", "/nearest?node=300&k=1000&claimed=include"];
/// Longer than a lease, so that a failure has had all its effects.
const CALM: Duration = Duration::from_secs(4);

/// Objects for every directory and shard.
fn fleet() -> String {
    let row = |node: usize| json!({ "id": format!("cab-{node}"), "node": node, "props": { "seats": node % 5 } });
    Value::from_iter((1..=SIDE * SIDE).step_by(5).map(row)).to_string()
}

/// What the collection `cabs` answered when it was new: its settings, its objects, a claim, and a search of them all.
pub struct Witness([Value; READS.len()]);

impl Witness {
    pub fn plant(coordinator: &Process) -> Self {
        let writes = [
            ("PUT /v1/collections/cabs", r#"{"snap_radius":77}"#),
            ("POST /v1/collections/cabs/objects", &fleet()),
            ("DELETE /v1/collections/cabs/objects/cab-6", ""),
            ("PUT /v1/collections/cabs/claims/ride", r#"{"node":100,"lease":3600}"#),
        ];
        for (request, body) in writes {
            coordinator.send(request, body).success().unwrap();
        }
        let answers = Self::read(coordinator);
        assert_eq!(answers[3]["results"].as_array().unwrap().len(), (SIDE * SIDE).div_ceil(5) - 1);
        Self(answers)
    }

    /// The first answer counts: a cluster may refuse while it recovers, but never answer wrongly.
    fn read(coordinator: &Process) -> [Value; READS.len()] {
        READS.map(|rest| eventually(|| coordinator.get(&format!("/v1/collections/cabs{rest}")).success()).json())
    }

    pub fn check(&self, coordinator: &Process) {
        assert_eq!(Self::read(coordinator), self.0);
    }
}

/// Writes to every directory and to the registry, and asks every shard.
fn probe(coordinator: &Process) -> Result<(), String> {
    let requests = [
        ("POST /v1/collections/probe/objects", &*fleet()),
        ("PUT /v1/collections/probe/claims/ride", r#"{"node":1,"lease":3600}"#),
        ("DELETE /v1/collections/probe/claims/ride", ""),
        ("GET /readyz", ""),
    ];
    requests.into_iter().try_for_each(|(request, body)| {
        let reply = coordinator.send(request, body);
        assert!(matches!(reply.status, 200..300 | 503), "{request}: {reply:?}");
        reply.success().map(drop)
    })
}

/// Waits until all has been served for a while without a break, and prints since when.
pub fn await_recovery(coordinator: &Process, from: &str) {
    let (begun, mut served_since) = (Instant::now(), None);
    while served_since.is_none_or(|since| begun.elapsed() < since + CALM) {
        match probe(coordinator) {
            Ok(()) => _ = served_since.get_or_insert(begun.elapsed()),
            Err(reason) if begun.elapsed() > PATIENCE => panic!("no recovery from {from}: {reason}"),
            Err(_) => served_since = None,
        }
        sleep(Duration::from_millis(200));
    }
    eprintln!("all was served {:.1?} after {from}", served_since.unwrap());
}
