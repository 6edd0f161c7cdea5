//! Backups of a running server, and `nearway restore`.

use nearway_testkit::program::Server;
use serde_json::{Value, json};

use crate::grid::{self, MAP, NODES};

fn everything(server: &Server) -> Value {
    let paths = ["/v1/collections", "cabs/claims/ride", "cabs/objects?limit=50", "/v1/traffic", "/v1/learned"];
    let forecast = json!({"origin": {"node": 1}, "destination": {"node": 100}, "depart_at": "2027-01-04T08:00:00Z"});
    let found = [server.post("/v1/route", forecast).ok(), server.get("cabs/monitors/quay").ok()["results"].clone()];
    paths.into_iter().map(|path| server.get(path).ok()).chain(found).collect()
}

#[test]
fn a_backup_restores_all_state_and_only_into_an_empty_store() {
    let folder = grid::folder();
    let server = folder.serve(MAP);
    server.load("cabs", (0..NODES).step_by(5).map(|node| json!({"id": node, "node": node, "next": {"node": 3}})));
    server.put("cabs/claims/ride", json!({"node": 20, "lease": 3600})).is(201);
    server.put("cabs/monitors/quay", json!({"node": 50, "k": 2})).ok();
    server.post("/v1/traffic", json!({"updates": [{"from_node": 0, "to_node": 1, "seconds": 500}]})).ok();
    server.send("PUT", "/v1/profiles?unit=seconds", &[("Content-Type", "text/csv")], "1,2,50,70\n").ok();
    let fix = |node: usize| json!({"id": 1, "time": 1_700_000_000 + 30 * node, "lat": grid::point(node).0, "lon": grid::point(node).1});
    server.post("/v1/traces", (0..12).map(fix).collect()).ok();
    // One directory then has more than one part.
    let crates = (0..).map(|id: u32| id.to_string()).filter(|id| nearway_map::DirectoryId::of(id).0 == 0);
    let props = Value::from_iter((0..8).map(|number| (number.to_string(), "x".repeat(200))));
    server.load("crates", crates.take(4000).map(|id| json!({"id": id, "node": 0, "props": props})));
    let (before, file) = (everything(&server), server.get("/v1/backup").bytes);
    assert!(before[4]["hops"].as_u64() > Some(0) && file.len() > 6 << 20);
    assert_eq!(server.metric("backups_total{outcome=\"succeeded\"}"), 1.0);

    folder.write("backup", &file).write("cut", &file[..file.len() - 1]);
    folder.run("restore cut --data-dir new").fails(1, &["cut: the backup is cut short"]);
    folder.run("restore grid.csv --data-dir new").fails(1, &["not a backup"]);
    assert!(!folder.path("new").exists());
    folder.run("restore backup").fails(1, &["in use"]);
    folder.serve(&format!("{MAP} --data-dir new")).stop();
    folder.run("restore backup --data-dir new").succeeds();
    folder.run("restore backup --data-dir new").fails(1, &["it has data"]);
    assert_eq!(everything(&folder.serve(&format!("{MAP} --shards 3 --data-dir new"))), before);

    folder.serve(&format!("{MAP} --data-dir small")).stop();
    folder.run_after("ulimit -f 4000", "restore backup --data-dir small").exits_with(1);
    folder
        .run(&format!("serve {MAP} --data-dir small --listen 127.0.0.1:0"))
        .fails(1, &["run `nearway restore` again"]);
    folder.run("restore backup --data-dir small").succeeds();
    assert_eq!(everything(&folder.serve(&format!("{MAP} --data-dir small"))), before);
}
