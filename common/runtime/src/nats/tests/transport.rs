//! The transport on a real server: frames, long packets, full queues and bounces.

use super::*;
use crate::cluster::MAX_PACKET_BYTES;

/// A server, a sender, a receiver, and the receiver's inbox.
async fn pair(config: &str) -> (TestServer, Backend, Backend, Inbox) {
    let server = TestServer::with_config(config);
    let (from, to) = (join(&server.url(), &[]).await, join(&server.url(), &[]).await);
    let mut inbox = Inbox::on(&to);
    inbox.wait_for_route(&from, &to).await;
    (server, from, to, inbox)
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn all_that_waits_for_a_peer_goes_in_one_frame() {
    let (_server, from, to, mut inbox) = pair("").await;
    let sent = || (from.metrics.frames_sent.get(), from.metrics.packets_sent.get());
    let (frames, packets) = sent();
    for bytes in 0..200 {
        from.transport.send(to.transport.id(), test_bytes(bytes)).unwrap();
        from.transport.send(PeerId(0), test_bytes(bytes)).unwrap();
    }
    let mut missing: Vec<_> = (0..200).map(|bytes| Received::Packet(from.transport.id(), test_bytes(bytes))).collect();
    while !missing.is_empty() {
        let next = inbox.next().await;
        missing.swap_remove(missing.iter().position(|it| *it == next).expect("each packet comes once, in any order"));
    }
    assert_eq!(sent(), (frames + 2, packets + 400));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_largest_packet_arrives_and_a_short_one_overtakes_it() {
    let (_server, from, to, mut inbox) = pair("max_pending: 4MB").await;
    let large = test_bytes(MAX_PACKET_BYTES + 1);
    assert_eq!(from.transport.send(to.transport.id(), large.clone()), Err(TransportError::TooLarge));
    from.transport.send(to.transport.id(), large.slice(1..)).unwrap();
    from.transport.send(to.transport.id(), "short".into()).unwrap();
    assert!(inbox.next().await == Received::Packet(from.transport.id(), "short".into()));
    assert!(inbox.next().await == Received::Packet(from.transport.id(), large.slice(1..)));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn packets_around_the_size_of_a_frame_arrive_whatever_the_server_allows() {
    for (config, frame) in [("max_payload: 4096", 4096), ("", 256 << 10)] {
        let (_server, from, to, mut inbox) = pair(config).await;
        let packet = test_bytes(frame + 10);
        for bytes in frame - 200..frame + 10 {
            from.transport.send(to.transport.id(), packet.slice(..bytes)).unwrap();
            assert!(inbox.next().await == Received::Packet(from.transport.id(), packet.slice(..bytes)), "{bytes}");
        }
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_full_queue_refuses_and_recovers() {
    let (_server, from, to, mut inbox) = pair("").await;
    for (bytes, fitting) in [(MAX_PACKET_BYTES, 2), (128 << 10, 255)] {
        let packet = Bytes::from(vec![0; bytes]);
        assert!((0..fitting).all(|_| from.transport.send(PeerId(0), packet.clone()).is_ok()));
        assert_eq!(from.transport.send(PeerId(0), packet), Err(TransportError::Congested));
    }
    inbox.wait_for_route(&from, &to).await;
    eventually(async || from.transport.send(PeerId(0), vec![0; MAX_PACKET_BYTES].into())).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_packet_for_nobody_bounces_once() {
    let (_server, backend) = start().await;
    let mut inbox = Inbox::on(&backend);
    for (to, bytes) in [(1, 3 << 20), (u64::MAX, 1), (2, 0)] {
        backend.transport.send(PeerId(to), test_bytes(bytes)).unwrap();
        assert_eq!(inbox.next().await, Received::Bounce(PeerId(to)));
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_packet_to_oneself_needs_no_server() {
    let server = TestServer::stopped("");
    let backend = connect(&server.url(), &[]);
    let (mut inbox, transport) = (Inbox::on(&backend), backend.transport.clone());
    std::thread::spawn(move || transport.send(transport.id(), "me".into())).join().unwrap().unwrap();
    assert!(inbox.received.is_empty());
    assert_eq!(inbox.next().await, Received::Packet(backend.transport.id(), "me".into()));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn bad_frames_are_dropped_and_counted() {
    let (server, _, to, mut inbox) = pair("").await;
    let malformed: [&[u8]; 6] = [
        b"",
        b"\x06\x92\x07\xdd\xff\xff\xff\xff",
        b"\x06\x92\x07\x92\xc4\x01a\xc6\xff\xff\xff\xff",
        b"\x06\x92\x07\x91\xc4\x01a!",
        b"\x06\x95\x07\x01\x02\x00\xc4\x03abc",
        b"\x06\x95\x07\x01\x09\x03\xc4\x03abc",
    ];
    let oversized: [&[u8]; 2] = [&vec![1; 300_000], b"\x06\x95\x07\x01\xce\xff\xff\xff\xff\x00\xc4\x01a"];
    let (older, good): (&[u8], &[u8]) = (b"\x05\x92\x07\x91\xc4\x01a", b"\x06\x92\x07\x91\xc4\x02ok");
    let client = plain_client(&server).await;
    for frame in malformed.into_iter().chain(oversized).chain([older, good]) {
        client.publish(format!("nearway.nearway.peer.{}", to.transport.id()), frame.to_vec().into()).await.unwrap();
    }
    assert_eq!(inbox.next().await, Received::Packet(PeerId(7), "ok".into()));
    let ClusterMetrics { dropped_malformed, dropped_oversized, dropped_version, .. } = &to.metrics;
    assert_eq!([dropped_malformed.get(), dropped_oversized.get(), dropped_version.get()], [6, 2, 1]);
}
