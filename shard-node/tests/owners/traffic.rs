//! The rules of live traffic: layers, expiry, the store, and shards that come and go.

use bytes::Bytes;
use nearway_map::{Departure, Millis, ShardId, Span, Timestamp, TrafficAt, TrafficValue};
use nearway_protocol::*;

use crate::system::{Disk, System, street};

/// With a cab at node 35, which drives to node 0 in 35 s.
fn city() -> System {
    let mut city = System::new();
    city.report("cab", 35, 0);
    city
}

fn seconds(seconds: u32) -> TrafficValue {
    TrafficValue::Time(Millis(1000 * seconds))
}

/// Each row is for the road from a node to the one before it.
fn rows(layer: &str, ttl: i64, rows: &[(i64, TrafficValue)]) -> PutTraffic {
    let rows = rows.iter().map(|&(node, pace)| ((node, node - 1), pace)).collect();
    PutTraffic { layer: layer.into(), replaces: false, from: None, ttl: Span(ttl), rows }
}

impl System {
    fn eta(&mut self) -> Option<u32> {
        self.nearest().first().map(|&(_, seconds)| seconds)
    }

    fn eta_after(&mut self, congest: PutTraffic) -> Option<u32> {
        self.call(Address::Live, congest).unwrap();
        self.eta()
    }
}

#[test]
fn a_closure_in_any_layer_wins_and_otherwise_the_latest_row() {
    let mut city = city();
    assert_eq!(city.eta_after(rows("feed", 0, &[(5, seconds(11))])), Some(45));
    assert_eq!(city.eta_after(rows("a", 0, &[(5, seconds(21))])), Some(55));
    assert_eq!(city.eta_after(rows("feed", 0, &[(5, seconds(2))])), Some(36));
    assert_eq!(city.eta_after(rows("a", 0, &[(5, TrafficValue::Closed)])), None);
    assert_eq!(city.eta_after(PutTraffic { replaces: true, ..rows("feed", 0, &[(5, seconds(3))]) }), None);
    assert_eq!(city.eta_after(rows("a", 0, &[(5, TrafficValue::Free)])), Some(35));
    assert_eq!(city.eta_after(PutTraffic { replaces: true, ..rows("a", 0, &[]) }), Some(37));
    city.call(Address::Live, ClearTraffic).unwrap();
    assert_eq!(city.eta(), Some(35));
}

#[test]
fn a_row_that_ends_uncovers_other_layers_but_not_the_row_that_it_replaced() {
    let mut city = city();
    city.eta_after(rows("a", 0, &[(5, seconds(11)), (25, seconds(101))]));
    city.eta_after(rows("a", 2000, &[(25, seconds(201))]));
    assert_eq!(city.eta_after(rows("b", 1000, &[(5, seconds(21))])), Some(255));
    for eta in [245, 45] {
        city.wait(1000);
        city.tick();
        assert_eq!(city.eta(), Some(eta));
        city = city.restart(street(40, 3));
        assert_eq!(city.eta(), Some(eta));
    }
}

#[test]
fn snapshots_keep_which_row_is_the_latest_and_rows_outlive_a_map_without_their_road() {
    let mut city = city();
    city.eta_after(rows("z", 0, &[(35, seconds(11))]));
    city.eta_after(rows("a", 0, &[(35, seconds(21))]));
    let noise: Vec<_> = (0..5000).map(|n| (100 + n, seconds(1))).collect();
    (0..30).for_each(|_| _ = city.eta_after(rows("noise", 0, &noise)));
    assert!(!city.disk.logs[&Address::Live].0.is_empty());
    let mut city = city.restart(street(20, 2)).restart(street(40, 5));
    assert_eq!(city.eta(), Some(55));
    assert_eq!(city.eta_after(rows("z", 0, &[(35, seconds(2))])), Some(36));
}

#[test]
fn a_row_for_later_stands_beside_the_present_one_and_counts_for_departures_in_its_span() {
    let mut city = city();
    let start = city.now;
    let later = |seconds: i64, rows| PutTraffic { from: Some(start.plus(Span::from_seconds(seconds))), ..rows };
    city.eta_after(rows("a", 0, &[(5, seconds(11))]));
    city.eta_after(later(100, rows("a", 100_000, &[(5, seconds(21))])));
    assert_eq!(city.eta_after(later(5000, rows("a", 100_000, &[(25, TrafficValue::Closed)]))), Some(45));
    let mut city = city.restart(street(40, 3));
    let departures = [0, 150, 250, 1000, 5050, 5100].map(|seconds| {
        let traffic = Some(TrafficAt::new(start.plus(Span::from_seconds(seconds)), start));
        city.nearest_at(Some(&Departure { traffic, ..Departure::default() })).unwrap().pop().map(|hit| hit.1)
    });
    assert_eq!(departures, [Some(45), Some(55), Some(45), Some(35), None, Some(35)]);
    for (wait, eta) in [(100, Some(55)), (100, Some(45)), (4800, None), (100, Some(45))] {
        city.wait(1000 * wait);
        city.tick();
        assert_eq!(city.eta(), eta);
    }
    city.eta_after(later(6000, rows("a", 0, &[(25, TrafficValue::Closed)])));
    city.eta_after(PutTraffic { replaces: true, ..rows("a", 0, &[]) });
    city.wait(1_000_000);
    city.tick();
    assert_eq!(city.eta(), Some(35));
}

#[test]
fn scheduled_rows_do_not_pile_up_and_one_that_is_over_changes_nothing() {
    let mut city = city();
    let from = |city: &System, millis, rows| PutTraffic { from: Some(city.now.plus(Span(millis))), ..rows };
    for slot in 1..200 {
        city.eta_after(from(&city, 500, rows("feed", 0, &[(5, seconds(slot))])));
        city.wait(1000);
        city.tick();
        assert_eq!(city.eta(), Some(34 + slot));
    }
    let accepted =
        (1..100).filter(|&n| city.call(Address::Live, from(&city, n, rows("a", 0, &[(6, seconds(1))]))).is_ok());
    assert_eq!(accepted.count(), 64);
    city.eta_after(rows("works", 0, &[(7, TrafficValue::Closed)]));
    assert_eq!(city.eta_after(from(&city, -9000, rows("works", 1000, &[(7, TrafficValue::Closed)]))), None);
}

#[test]
fn traffic_that_cannot_be_stored_changes_nothing() {
    let mut city = city();
    city.eta_after(rows("a", 0, &[(5, seconds(11))]));
    city.disk.fill(true);
    assert!(city.call(Address::Live, PutTraffic { replaces: true, ..rows("a", 0, &[]) }).is_err());
    city.disk.fill(false);
    assert_eq!(city.eta_after(rows("b", 0, &[(6, seconds(2))])), Some(46));
}

#[test]
fn traffic_follows_a_shard_that_was_away_or_has_moved() {
    let (mut city, last) = (city(), Address::Shard(ShardId(3)));
    city.unreachable.insert(last);
    for _ in 0..2 {
        assert!(city.call(Address::Live, rows("a", 0, &[(35, seconds(11))])).is_err());
        assert!(city.call(Address::Live, rows("a", 0, &[(5, seconds(101))])).is_ok());
    }
    city.unreachable.clear();
    city.tick();
    for actor in [last, Address::Live, last] {
        assert_eq!(city.eta(), Some(145));
        city.replace(actor);
    }
    assert_eq!(city.eta(), Some(145));
}

#[test]
fn there_may_be_64_layers() {
    let mut city = city();
    (0..64).for_each(|layer| _ = city.eta_after(rows(&layer.to_string(), 0, &[(5, seconds(2))])));
    assert!(city.call(Address::Live, rows("one more", 0, &[(5, TrafficValue::Closed)])).is_err());
    assert_eq!(city.eta_after(rows("63", 0, &[(5, seconds(3))])), Some(37));
}

/// Every later version must read these.
#[test]
fn records_of_traffic_in_format_one_are_read() {
    let rows = |layer: &str, number: u64, rows: serde_json::Value| serde_json::json!({"rows": {"layer": layer, "replaces": false, "number": number, "until": i64::MAX, "rows": rows}});
    let entries = [
        rows("gone", 1, serde_json::json!([[[2, 1], "closed"]])),
        serde_json::json!("clear"),
        rows("a", 2, serde_json::json!([[[5, 4], {"time": 11_000}], [[6, 5], "free"], [[7, 6], {"kmh": 3.5}]])),
    ];
    let record = Bytes::from_iter([1].into_iter().chain(entries.iter().flat_map(|it| rmp_serde::to_vec(it).unwrap())));
    let disk = Disk { logs: [(Address::Live, (Vec::new(), vec![record]))].into(), ..Disk::default() };
    let mut city = System::start(street(40, 2), disk, Timestamp(2000));
    city.set_ttl(0);
    city.report("cab", 35, 0);
    assert_eq!(city.eta(), Some(45));
}
