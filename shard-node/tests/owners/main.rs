//! The rules of directories and of the registry, under a clock and a disk that each test controls.

mod gathering;
mod handover;
mod learned;
mod links;
mod monitors;
mod profiles;
mod splits;
mod system;
mod traffic;

use std::collections::BTreeMap;

use bytes::Bytes;
use nearway_map::{DirectoryId, Location, Millis, Span, Timestamp};
use nearway_protocol::*;
use nearway_runtime::store::{Durability, Recovered};
use nearway_shard_node::owners::{Owner, Registry};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use self::system::{Disk, System, street};

fn seats(count: i64) -> Option<PropsChange> {
    Some(PropsChange::Merge(PropsEdit(vec![("seats".into(), Some(Value::Integer(count)))])))
}

fn only(id: &str, seconds: u32) -> Vec<(String, u32)> {
    vec![(id.into(), seconds)]
}

#[test]
fn a_late_fix_does_not_move_a_car_back_but_its_props_still_count() {
    let mut city = System::new();
    assert!(city.report("cab", 30, 0) && !city.report("cab", 5, 1));
    assert_eq!(city.write(ObjectEdit { props: seats(4), ..city.fix("cab", 5, 1) }).unwrap().accepted, 1);
    assert_eq!(city.write(ObjectEdit { props: seats(2), ..city.fix("cab", 5, 2) }).unwrap().stale, 1);
    assert_eq!(city.nearest(), only("cab", 30));
    assert_eq!(city.read("cab").unwrap().props.get("seats"), Some(&Value::Integer(4)));
}

#[test]
fn a_write_without_a_time_always_applies_and_one_from_the_future_never() {
    let mut city = System::new();
    assert!(city.report("cab", 30, -60_000));
    assert_eq!(city.write(city.fix("cab", 9, -60_001)).unwrap().rejected[0].1.code, Code::FutureTime);
    city.write(ObjectEdit { time: None, ..city.fix("cab", 5, 0) }).unwrap();
    assert_eq!(city.nearest(), only("cab", 5));
}

#[test]
fn no_delayed_message_from_a_fast_clock_undoes_a_write_without_a_time() {
    let mut city = System::new();
    let first = ObjectEdit { props: seats(4), ..city.fix("cab", 30, -50_000) };
    city.write(first.clone()).unwrap();
    city.wait(5000);
    let delayed = ObjectEdit { props: seats(4), ..city.fix("cab", 30, -49_000) };
    city.write(ObjectEdit { id: "cab".into(), props: seats(0), ..ObjectEdit::default() }).unwrap();
    let mut city = city.restart(street(40, 4));
    for message in [first, delayed] {
        city.write(message).unwrap();
        assert_eq!(city.read("cab").unwrap().props.get("seats"), Some(&Value::Integer(0)));
    }
    city.wait(1000);
    city.write(ObjectEdit { props: seats(2), ..city.fix("cab", 30, -50_000) }).unwrap();
    assert_eq!(city.read("cab").unwrap().props.get("seats"), Some(&Value::Integer(2)));
}

#[test]
fn cars_that_expire_in_their_thousands_stay_gone_before_a_round_has_dropped_them() {
    let mut city = System::new();
    city.set_ttl(10);
    let (directory, collection) = (DirectoryId(0), city.cabs());
    let ids: Vec<_> =
        (0..).map(|id| format!("{id:06}")).filter(|id| DirectoryId::of(id) == directory).take(12_000).collect();
    let rows = ids.iter().map(|id| ObjectEdit { props: seats(4), ..city.fix(id, 3, 0) }).collect();
    city.call(Address::Directory(directory), WriteObjects { collection, mode: WriteMode::Bulk, rows }).unwrap();
    city.wait(10_000);
    assert!(city.report(&ids[11_999], 5, 0) && city.remove(&ids[11_998]).is_err());
    assert!(city.read(&ids[11_999]).unwrap().props.is_empty());
    city.set_ttl(60);
    city.tick();
    assert_eq!(city.nearest(), only(&ids[11_999], 5));
    assert!(city.read(&ids[11_999]).is_some() && city.read(&ids[11_997]).is_none());
}

#[test]
fn a_listing_follows_the_ids_while_objects_come_and_go() {
    let (mut city, mut present, rng) =
        (System::new(), std::collections::BTreeSet::new(), &mut StdRng::seed_from_u64(1));
    let ids: Vec<_> =
        (0..).map(|id: u32| id.to_string()).filter(|id| DirectoryId::of(id) == DirectoryId(0)).take(400).collect();
    for step in 0..6000 {
        let id = &ids[rng.random_range(0..ids.len())];
        if rng.random_bool(if step / 2000 == 1 { 0.01 } else { 0.8 }) {
            assert!(city.report(id, 3, 0));
            present.insert(id.as_str());
        } else {
            assert_eq!(city.remove(id).is_ok(), present.remove(id.as_str()));
        }
        let after = rng.random_bool(0.9).then(|| ids[rng.random_range(0..ids.len())].as_str());
        let list = ListObjects { collection: city.cabs(), after: after.map(Into::into), within: None, limit: 5 };
        let page = city.call(Address::Directory(DirectoryId(0)), list).unwrap();
        let expected = present.iter().copied().filter(|&id| Some(id) > after).take(5);
        assert!(page.iter().map(|object| object.id.as_str()).eq(expected), "step {step}");
    }
}

#[test]
fn a_car_expires_on_the_millisecond_and_no_late_fix_brings_it_back() {
    let mut city = System::new();
    city.report("cab", 7, 0);
    city.set_ttl(3);
    city.wait(2999);
    assert_eq!(city.nearest(), only("cab", 7));
    city.wait(1);
    assert_eq!((city.nearest(), city.read("cab")), (vec![], None));
    assert!(!city.report("cab", 8, 3000) && !city.report("unknown", 8, 3000));
    city.set_ttl(0);
    let mut city = city.restart(street(40, 2));
    assert!(!city.report("cab", 8, 3000) && city.nearest().is_empty());
    assert!(city.report("cab", 9, 0));
}

#[test]
fn a_fix_from_before_a_deletion_is_ignored_even_after_a_restart_but_not_for_ever() {
    let mut city = System::new();
    city.report("cab", 7, 500);
    city.remove("cab").unwrap();
    let mut city = city.restart(street(40, 1));
    assert!(!city.report("cab", 8, 1));
    let mut patch = |age| {
        let write =
            WriteObjects { collection: city.cabs(), mode: WriteMode::Patch, rows: vec![city.fix("cab", 8, age)] };
        city.call(Address::Directory(DirectoryId::of("cab")), write).map(|written| written.stale).ok()
    };
    assert_eq!([patch(1), patch(0)], [Some(1), None]);
    city.wait(600_000);
    assert!(city.report("cab", 8, 600_001));
}

#[test]
fn a_busy_car_is_searched_at_its_drop_off_whatever_its_fixes_say() {
    let mut city = System::new();
    let next = Some(NextChange::Set(Box::new(NextFree { place: city.at(2), wait: Wait::For(Millis(10_000)) })));
    city.write(ObjectEdit { next, ..city.fix("cab", 39, 0) }).unwrap();
    city.report("cab", 25, 0);
    assert_eq!(city.nearest(), only("cab", 12));
    city.write(ObjectEdit { id: "cab".into(), next: Some(NextChange::Clear), ..ObjectEdit::default() }).unwrap();
    assert_eq!(city.nearest(), only("cab", 25));
}

#[test]
fn a_claim_outlasts_its_cars_moves_and_deletion_and_ends_with_its_lease() {
    let mut city = System::new();
    city.report("cab", 1, 0);
    assert!(matches!(city.claim("ride", "cab", 5000), Ok(ClaimOutcome::Granted(_))));
    city.remove("cab").unwrap();
    city.report("cab", 35, 0);
    let mut city = city.restart(street(40, 3));
    city.wait(4999);
    assert_eq!((city.nearest(), city.claim("other", "cab", 1)), (vec![], Ok(ClaimOutcome::Taken)));
    assert!(matches!(city.claim("ride", "another cab", 1), Ok(ClaimOutcome::Kept(claim)) if claim.id == "cab"));
    city.wait(1);
    assert_eq!((city.nearest(), city.read("cab").unwrap().claim), (only("cab", 35), None));
    assert!(matches!(city.claim("other", "cab", 1), Ok(ClaimOutcome::Granted(_))));
}

#[test]
fn a_key_gets_its_claim_again_while_the_disk_is_full() {
    let mut city = System::new();
    city.claim("long", "cab", 9000).unwrap();
    city.claim("short", "van", 1).unwrap();
    city.wait(5);
    city.disk.fill(true);
    assert!(matches!(city.claim("long", "cab", 9000), Ok(ClaimOutcome::Kept(_))));
    assert!(city.claim("new", "van", 9000).is_err());
}

#[test]
fn a_deleted_car_with_a_fast_clock_is_not_brought_back_by_an_older_fix() {
    let mut city = System::new();
    city.report("cab", 7, -30_000);
    city.wait(2000);
    city.remove("cab").unwrap();
    assert!(!city.report("cab", 8, -29_000) && city.report("cab", 8, -31_000));
}

#[test]
fn a_fast_clock_is_noticed_in_writes_without_a_location_too() {
    let mut city = System::new();
    city.report("cab", 7, 0);
    let from_cab = |city: &System, age| ObjectEdit { place: None, props: seats(4), ..city.fix("cab", 7, age) };
    city.write(from_cab(&city, -50_000)).unwrap();
    city.wait(2000);
    city.write(ObjectEdit { id: "cab".into(), props: seats(0), ..ObjectEdit::default() }).unwrap();
    city.write(from_cab(&city, -49_000)).unwrap();
    assert_eq!(city.read("cab").unwrap().props.get("seats"), Some(&Value::Integer(0)));
}

#[test]
fn a_collection_that_is_deleted_and_made_again_starts_empty() {
    let mut city = System::new();
    city.report("cab", 1, 0);
    city.claim("ride", "cab", 5000).unwrap();
    let old = city.cabs();
    city.call(Address::Registry, DropCollection { name: "cabs".into() }).unwrap();
    assert_eq!(city.disk.logs[&Address::Directory(DirectoryId::of("cab"))], (vec![], vec![]));
    city.set_ttl(0);
    let read = ReadObject { collection: old, id: "cab".into() };
    assert_eq!(city.call(Address::Directory(DirectoryId::of("cab")), read), Err(Fault::StaleCatalog));
    let mut city = city.restart(street(40, 4));
    assert_eq!(city.read("cab"), None);
    city.report("cab", 2, 0);
    assert_eq!(city.nearest(), only("cab", 2));
}

#[test]
fn only_vehicle_writes_go_unsynced() {
    let mut city = System::new();
    city.report("cab", 1, 0);
    assert_eq!(city.disk.last_durability, Some(Durability::Written));
    city.claim("ride", "cab", 1000).unwrap();
    assert_eq!(city.disk.last_durability, Some(Durability::Synced));
    city.call(
        Address::Registry,
        ConfigureCollection { name: "cabs".into(), kind: Some(Kind::Places), ..ConfigureCollection::default() },
    )
    .unwrap();
    city.disk.last_durability = None;
    city.report("rank", 1, 0);
    assert_eq!(city.disk.last_durability, Some(Durability::Synced));
}

#[test]
fn an_object_off_a_newer_map_is_kept_and_comes_back_with_its_road() {
    let mut city = System::new();
    city.report("cab", 35, 0);
    let mut city = city.restart(street(20, 2));
    assert_eq!((city.nearest(), city.read("cab").unwrap().place.position), (vec![], None));
    let count = city.call(Address::Directory(DirectoryId::of("cab")), CountObjects).unwrap()[0];
    assert_eq!((count.objects, count.off_road), (1, 1));
    assert_eq!(city.restart(street(40, 5)).nearest(), only("cab", 35));
}

#[test]
fn snapshots_keep_the_log_short_and_lose_nothing() {
    let mut city = System::new();
    let same_directory = |id: &String| DirectoryId::of(id) == DirectoryId::of("cab");
    let gone = (0..).map(|n| format!("gone-{n}")).find(same_directory).unwrap();
    city.report(&gone, 1, 10);
    city.remove(&gone).unwrap();
    city.write(ObjectEdit { props: seats(4), ..city.fix("cab", 1, 0) }).unwrap();
    (0..100_000).for_each(|step| _ = city.report("cab", step % 40, 0));
    let (snapshot, tail) = &city.disk.logs[&Address::Directory(DirectoryId::of("cab"))];
    assert!(!snapshot.is_empty() && tail.iter().map(Bytes::len).sum::<usize>() <= 1 << 20);
    let before = city.read("cab");
    let mut city = city.restart(street(40, 4));
    assert_eq!(city.read("cab"), before);
    assert!(!city.report(&gone, 1, 5));
}

#[test]
fn what_was_answered_holds_through_a_failing_disk_and_restarts_and_what_failed_leaves_no_trace() {
    for seed in 0..200 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut city = System::new();
        city.set_ttl(20);
        let mut cars: BTreeMap<String, (i64, Timestamp)> = BTreeMap::new();
        let mut held: BTreeMap<String, Timestamp> = BTreeMap::new();
        for step in 0..100 {
            city.wait(rng.random_range(1..1500));
            city.disk.fill(rng.random_bool(0.2));
            cars.retain(|_, (_, time)| time.plus(Span::from_seconds(20)) > city.now);
            held.retain(|_, until| *until > city.now);
            let (id, node, now) = (format!("cab-{}", rng.random_range(0..12)), rng.random_range(0..40), city.now);
            match rng.random_range(0..20) {
                0 => city = city.restart(street(40, rng.random_range(1..9))),
                1..3 => city.tick(),
                3..5 if city.remove(&id).is_ok() => assert!(city.disk.fault.is_none() && cars.remove(&id).is_some()),
                5..9 => match city.claim(&format!("ride-{step}"), &id, 9000) {
                    Ok(ClaimOutcome::Granted(claim)) => {
                        assert!(city.disk.fault.is_none() && held.insert(id, claim.expires_at).is_none())
                    }
                    Ok(_) => assert!(held.contains_key(&id), "seed {seed}"),
                    Err(_) => assert!(city.disk.fault.is_some()),
                },
                9.. if city.write(city.fix(&id, node, 0)).is_ok() => _ = cars.insert(id, (node, now)),
                _ => {}
            }
            let free = cars.iter().filter(|(id, _)| !held.contains_key(*id));
            let mut expected: Vec<_> = free.map(|(id, &(node, _))| (id.clone(), node as u32)).collect();
            expected.sort_by_key(|&(_, seconds)| seconds);
            assert_eq!(city.nearest(), expected, "seed {seed}, step {step}");
        }
    }
}

/// Records of the first format, spelt out. Every later version must read them.
#[test]
fn records_of_format_one_are_read() {
    let record = |entries: serde_json::Value| {
        let entries = entries.as_array().unwrap().iter().flat_map(|entry| rmp_serde::to_vec(entry).unwrap());
        (Vec::new(), vec![Bytes::from_iter([1].into_iter().chain(entries))])
    };
    let cabs = serde_json::json!({"id": 4, "revision": 9, "name": "cabs", "kind": "vehicles", "ttl": 60_000, "snap_radius": 50.0});
    let registry = record(serde_json::json!([
        {"catalog": {"revision": 9, "next_id": 5, "collections": [cabs]}},
        {"claim": {"collection": 4, "key": "ride", "claim": {"key": "ride", "id": "cab", "eta": 1500, "expires_at": 9000}}},
    ]));
    let directory = record(serde_json::json!([
        {"c": 4, "id": "cab", "at": [900, {"node": 3}]},
        {"c": 4, "id": "cab", "gone": true, "tombstone": {"stale_before": 950, "forget_at": 600_950}},
        {"c": 4, "id": "cab", "at": [1000, {"xy": [41.5, -8.5, 90.0, 50.0]}], "props": [1000, {"seats": 4}]},
        {"c": 4, "id": "cab", "next": [1000, [{"road": [1, 2, 0.25]}, 7000]]},
    ]));
    let logs = [(Address::Registry, registry), (Address::Directory(DirectoryId(15)), directory)].into();
    let mut city = System::start(street(40, 1), Disk { logs, ..Disk::default() }, Timestamp(2000));
    assert_eq!(DirectoryId::of("cab").0, 15);
    let cab = city.read("cab").unwrap();
    assert_eq!(cab.place.location, Location::Coordinates { lat: 41.5, lon: -8.5, heading: Some(90.0) });
    assert_eq!(
        (cab.time, cab.claim.as_deref(), cab.props.get("seats")),
        (Timestamp(1000), Some("ride"), Some(&Value::Integer(4)))
    );
    let next = cab.next.unwrap();
    assert_eq!(
        (next.place.location, next.wait),
        (Location::Between { from: 1, to: 2, fraction: 0.25 }, Wait::For(Millis(7000)))
    );
}

#[test]
fn a_record_of_a_later_format_is_refused() {
    let recovered = Recovered { tail: vec![Bytes::from_static(&[2, 0x80])], ..Recovered::default() };
    assert!(
        Owner::<()>::recover(Box::new(Registry::new(vec![DEFAULT_NETWORK])), recovered)
            .err()
            .unwrap()
            .contains("newer version")
    );
}
