//! The owner of monitors.

use std::sync::Arc;

use bytes::Bytes;
use nearway_map::{CollectionId, Location, Millis, Name, ShardId, Span, Timestamp};
use nearway_protocol::*;
use nearway_runtime::store::Recovered;
use nearway_shard_node::owners::{Effect, Event, Monitors, Owner};

use crate::system::{Disk, System, street};

pub fn put_monitor(collection: CollectionId, id: &str, filter: Option<Arc<Filter>>) -> PutMonitor {
    let query = MonitorSpec { filter, method: MonitorMethod::Ima, ..MonitorSpec::new(Location::Node(1), 1) };
    PutMonitor { key: (collection, id.into()), query: Arc::new(query), ttl: Span::ZERO }
}

#[test]
fn a_shard_that_returns_gets_all_its_monitors_in_messages_of_a_bounded_size() {
    let mut city = System::new();
    city.report("cab", 3, 0);
    let (cabs, excluded) = (city.cabs().id, (0..1000).map(|number| format!("{number:0100}").into()).collect());
    let filter = Arc::new(Filter::new(&[""; 0], excluded).unwrap());
    let ids: Vec<Name> = (0..100).map(|number| number.to_string().into()).collect();
    ids.iter()
        .for_each(|id| _ = city.call(Address::Monitors, put_monitor(cabs, id, Some(Arc::clone(&filter)))).unwrap());
    city.replace(Address::Shard(ShardId(0)));
    let monitor_results = city.monitors_in(0, ids);
    assert_eq!(monitor_results.len(), 100);
    assert!(monitor_results.into_iter().all(|monitor_result| monitor_result.results.unwrap()[0].eta == Millis(2000)));
    assert!((3 << 20..5 << 20).contains(&city.largest_monitor_update), "{}", city.largest_monitor_update);
}

#[test]
fn seq_grows_even_if_each_new_owner_has_a_clock_that_is_further_behind() {
    let mut city = System::new();
    city.report("cab", 3, 0);
    let cabs = city.cabs().id;
    city.call(Address::Monitors, put_monitor(cabs, "m", None)).unwrap();
    let mut seqs = Vec::new();
    for _ in 0..4 {
        city.wait(1000);
        city.tick();
        city.replace(Address::Shard(ShardId(0)));
        seqs.push(city.monitors_in(0, vec!["m".into()])[0].seq);
        city.wait(-50_000);
        city.replace(Address::Monitors);
    }
    assert!(seqs.is_sorted_by(|a, b| a < b), "{seqs:?}");
}

#[test]
fn a_round_holds_up_only_those_who_look_for_a_monitor_that_it_changes() {
    let (cabs, now) = (CollectionId(0), Timestamp(1));
    let closures = ClosureUpdate { begins_full_set: true, ..ClosureUpdate::default() };
    for (changed, expected) in [("a", ["b"].as_slice()), ("c", &["a", "b"])] {
        let (request, mut effects) = (put_monitor(cabs, changed, None).into(), Vec::new());
        let mut owner = Owner::recover(Box::new(Monitors::new(Arc::new(street(40, 2)))), Recovered::default()).unwrap();
        owner.handle(now, Event::Request("closures", closures.clone().into()), &mut effects);
        owner.handle(now, Event::Replies(Vec::new()), &mut effects);
        effects.clear();
        owner.handle(now, Event::Request("write", request), &mut effects);
        for id in ["a", "b"] {
            let locate = LocateMonitors { collection: cabs, ids: Some(vec![id.into()]) };
            owner.handle(now, Event::Request(id, locate.into()), &mut effects);
        }
        let answered =
            effects.iter().filter_map(|it| if let Effect::Reply(ticket, _) = it { Some(*ticket) } else { None });
        assert_eq!(answered.collect::<Vec<_>>(), expected);
    }
}

/// A disk on which release 0.1 has left monitors in the log of traffic: so many with a long filter, and one deleted.
fn disk_with_old_monitors(count: usize) -> Disk {
    let mut disk = System::new().disk;
    let excluded = (0..1000).map(|number| format!("{number:0100}").into()).collect();
    let query = put_monitor(CollectionId(0), "", Some(Arc::new(Filter::new(&[""; 0], excluded).unwrap()))).query;
    let terms = serde_json::json!({"query": query, "born": 7, "until": i64::MAX});
    let entry = |id: usize, terms: &serde_json::Value| serde_json::json!({"monitor": {"key": [0, id.to_string()], "terms": terms}});
    let entries =
        (0..=count).map(|id| entry(id, &terms)).chain([entry(count, &().into()), serde_json::json!({"lead": 240_000})]);
    let record = Bytes::from_iter([1].into_iter().chain(entries.flat_map(|it| rmp_serde::to_vec(&it).unwrap())));
    disk.logs.insert(Address::Live, (Vec::new(), vec![record]));
    disk
}

fn located(city: &mut System) -> Result<usize, Fault> {
    city.call(Address::Monitors, LocateMonitors { collection: CollectionId(0), ids: None }).map(|all| all.len())
}

#[test]
fn monitors_in_the_log_of_traffic_move_to_their_own_owner_once() {
    let mut city = System::start(street(40, 4), disk_with_old_monitors(100), Timestamp(2_000_000));
    assert_eq!(located(&mut city), Ok(100));
    city.call(Address::Monitors, DeleteMonitor { key: (CollectionId(0), "0".into()) }).unwrap();
    for _ in 0..2 {
        city = city.restart(street(40, 4));
        assert_eq!(located(&mut city), Ok(99));
        city.disk.logs.remove(&Address::Live);
    }
    city.report("cab", 3, 0);
    assert_eq!(city.monitors_in(0, vec!["0".into(), "1".into()]).len(), 1);
}

#[test]
fn old_monitors_are_neither_served_nor_dropped_until_their_new_owner_has_stored_them() {
    let mut disk = disk_with_old_monitors(100);
    disk.fill(true);
    let mut city = System::start(street(40, 4), disk, Timestamp(2_000_000));
    city.tick();
    assert!(matches!(located(&mut city), Err(Fault::NotYet(_))));
    city.disk.fill(false);
    city.tick();
    assert_eq!(located(&mut city), Ok(100));
}
