//! Servers that start late, restart, freeze or lose their leader.

use std::cell::{Cell, RefCell};

use rustix::process::{Pid, Signal, kill_process};

use super::store::compete_for_log;
use super::*;

async fn assert_down(backend: &Backend) {
    eventually(async || match backend.transport.send(PeerId(0), Bytes::new()) {
        Err(TransportError::Down(text)) if text.contains("cannot be reached at 127.0.0.1:") => Ok(()),
        other => Err(other),
    })
    .await;
    assert!(matches!(put(backend, "down", 0, "v").await, Err(BackendError::Unreachable(_))));
    assert!(matches!(backend.store.take_over(LOG).await, Err(StoreError::Unreachable(_))));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn nats_may_start_late_and_may_restart() {
    let mut server = TestServer::stopped("");
    let (one, other) = (connect(&server.url(), &[]), connect(&server.url(), &[]));
    let mut inbox = Inbox::on(&other);
    for round in 0..2 {
        assert_down(&one).await;
        server.restart();
        inbox.wait_for_route(&one, &other).await;
        eventually(async || put(&one, "k", round, "v").await).await;
        assert_eq!(one.kv.changes(KvRevision(0), Some("down")).await, Ok(vec![]));
        let found = eventually(async || one.store.take_over(LOG).await).await;
        assert_eq!(found.tail, vec!["r"; round as usize]);
        one.store.append(LOG, found.last, "r".into(), Synced).await.unwrap();
        server.kill();
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_frozen_server_is_left() {
    let (server, backend) = start().await;
    let (last, process) = (own(&backend).await, Pid::from_raw(server.id().unwrap() as i32).unwrap());
    kill_process(process, Signal::STOP).unwrap();
    assert_down(&backend).await;
    kill_process(process, Signal::CONT).unwrap();
    assert!(eventually(async || backend.store.take_over(LOG).await).await.last > last);
}

async fn stream_info(server: &TestServer, part: &str) -> Value {
    admin_request(server, &format!("STREAM.INFO.nearway-{part}-nearway"), json!({})).await
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn three_servers_lose_no_acknowledged_append_with_their_leader() {
    let mut servers = TestServer::cluster();
    let urls = TestServer::urls(&servers);
    let first = connect(&urls, &[]);
    eventually(async || match put(&first, "k", 0, "v").await {
        Err(BackendError::Refused(text)) => panic!("{text}"),
        Err(BackendError::Unreachable(text)) => Err(text),
        _ => Ok(()),
    })
    .await;
    assert_eq!(stream_info(&servers[0], "board").await["config"]["num_replicas"], 3);
    join(&urls, &["--replicas", "1"]).await;
    assert_eq!(stream_info(&servers[0], "board").await["config"]["num_replicas"], 1);
    join(&urls, &["--replicas", "3"]).await;
    eventually(async || {
        let info = stream_info(&servers[0], "board").await;
        let copies = info["cluster"]["replicas"].as_array().into_iter().flatten();
        if copies.filter(|copy| copy["current"] == true).count() == 2 { Ok(()) } else { Err(info) }
    })
    .await;

    // This process is told only of the server that will die.
    let leader = stream_info(&servers[0], "store").await["cluster"]["leader"].take();
    let leader = servers.iter_mut().find(|server| server.url().ends_with(&leader.as_str().unwrap()[1..])).unwrap();
    let backend = join(&leader.url(), &[]).await;
    assert_eq!(stream_info(leader, "store").await["config"]["num_replicas"], 3);
    let (acknowledged, goal) = (RefCell::new(Vec::new()), Cell::new(usize::MAX));
    let kill = async {
        eventually(async || if acknowledged.borrow().len() > 50 { Ok(()) } else { Err("too few appends") }).await;
        leader.kill();
        goal.set(acknowledged.borrow().len() + 50);
        eventually(async || if acknowledged.borrow().len() >= goal.get() { Ok(()) } else { Err("no failover") }).await;
    };
    tokio::join!(compete_for_log(&backend, &acknowledged, || acknowledged.borrow().len() < goal.get()), kill);
    for _ in 0..5 {
        let found = eventually(async || first.store.take_over(LOG).await).await;
        assert!([found.snapshot, found.tail].concat().starts_with(&acknowledged.borrow()));
    }
    assert_eq!(eventually(async || backend.kv.changes(KvRevision(0), None).await).await[0].value, "v");
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_metrics_follow_the_loss_and_the_return_of_servers() {
    let mut servers = TestServer::cluster();
    let backend = join(&TestServer::urls(&servers), &["--replicas", "3", "--max-store-mb", "50"]).await;
    let health = &backend.metrics.nats;
    // The live copies, or 0 while the stream is not served.
    let expect = async |copies: i64| {
        let live = || health.is_up.get() * health.live_replicas.get();
        eventually(async || (live() == copies).then_some(()).ok_or_else(live)).await;
    };
    expect(3).await;
    let settings = || (health.replicas.get(), health.max_bytes.get());
    eventually(async || (settings() == (3, 50e6)).then_some(()).ok_or_else(settings)).await;
    servers[0].kill();
    expect(2).await;
    assert!(health.bytes.get() > 0);
    servers[1].kill();
    expect(0).await;
    servers[..2].iter_mut().for_each(TestServer::restart);
    expect(3).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_room_of_the_store_is_that_of_its_account_or_else_unknown() {
    let account = "accounts { A { jetstream { max_file: 9000000 }, users: [{ user: u }] } }, no_auth_user: u";
    for (config, room) in [(String::new(), f64::INFINITY), (format!("jetstream: enabled, {account}"), 9e6)] {
        let server = TestServer::with_config(&config);
        let backend = join(&server.url(), &[]).await;
        let limit = || backend.metrics.nats.max_bytes.get();
        eventually(async || (0.99 * room..=room).contains(&limit()).then_some(()).ok_or_else(limit)).await;
    }
}
