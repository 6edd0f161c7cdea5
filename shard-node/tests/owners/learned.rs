//! Tracking and learning: from fixes to the shards' times, through restarts, new maps and failures.

use nearway_map::learning::{Evidence, PERIODS, RoadEvidence, Sum};
use nearway_map::{Location, Map, Point, Position, ShardId, Side, Timestamp};
use nearway_protocol::*;

use crate::system::{Disk, System, street_at};

/// Nodes are 20 m apart, so the map's speed is 20 m/s.
fn place(node: f64) -> Point {
    Point::new(41.0, -8.0).unwrap().shifted(20.0 * node, 0.0)
}

fn street(nodes: u32, shards: u32) -> Map {
    street_at(nodes, shards, Some(place))
}

/// With a cab at node 35, which drives to node 0 in 35 s.
fn city(learn: bool) -> System {
    let mut city = System::start(street(40, 4), Disk::default(), Timestamp(1_000_000));
    let settings = ConfigureCollection { name: "cabs".into(), learn: Some(learn), ..ConfigureCollection::default() };
    city.call(Address::Registry, settings).unwrap();
    city.set_ttl(0);
    city.report("cab", 35, 0);
    city
}

/// The whole street takes three times as long as on the map, in two parts.
fn history(digest: u64) -> Vec<AddHistory> {
    let (map, road) =
        (street(40, 1), RoadEvidence { periods: [Sum(0.15, 1.0).times(90.0); PERIODS], ..Default::default() });
    let roads = (1..40).map(|node| (map.sides_along(&[node, node - 1])[0], road)).collect();
    let parts = Evidence { roads, hops: 7, ..Evidence::default() }.into_parts(20).zip(0..);
    parts.map(|(evidence, part)| AddHistory { digest: [digest; 2], part, has_more: part == 0, evidence }).collect()
}

impl System {
    fn cab(&mut self) -> u32 {
        self.nearest().into_iter().find(|(id, _)| id == "cab").unwrap().1
    }

    fn hops(&mut self) -> u64 {
        self.call(Address::Learned, ReadLearned).unwrap().hops
    }

    fn upload(&mut self, digest: u64) -> Result<bool, Fault> {
        history(digest).into_iter().try_fold(true, |is_new, part| Ok(is_new && self.call(Address::Learned, part)?))
    }

    fn move_to(&mut self, id: &str, node: f64) -> Result<WriteResult, Fault> {
        let location = Location::Coordinates { lat: place(node).lat(), lon: place(node).lon(), heading: None };
        self.write(ObjectEdit { place: Some(self.snapped(location)), ..self.fix(id, 0, 0) })
    }

    fn side_of(&mut self, id: &str) -> Option<Side> {
        let Some(Position::Road(_, side)) = self.read(id).unwrap().place.position else { panic!("{id} is on no road") };
        side
    }

    fn pass(&mut self, seconds: u32) {
        for _ in 0..4 * seconds {
            self.wait(250);
            self.tick();
        }
    }

    /// Twenty cars drive the street towards node 0 at a quarter of the map's speed.
    fn crawl(&mut self) {
        for step in (0..20).rev() {
            (0..20).for_each(|car| _ = self.move_to(&car.to_string(), 0.3 + 2.03 * f64::from(step)).unwrap());
            self.pass(8);
        }
    }
}

#[test]
fn an_upload_counts_when_it_is_whole_and_only_once_and_outlives_restarts_and_maps() {
    let mut city = city(false);
    city.call(Address::Learned, history(1).remove(0)).unwrap();
    assert_eq!((city.cab(), city.hops()), (35, 0));
    assert!(city.upload(1).unwrap());
    let learned = city.cab();
    assert!((98..=110).contains(&learned), "{learned}");
    for actor in [Address::Learned, Address::Shard(ShardId(2))] {
        city.replace(actor);
        assert_eq!(city.cab(), learned);
    }
    let mut city = city.restart(street(20, 2)).restart(street(40, 5));
    assert_eq!((city.upload(1).unwrap(), city.cab(), city.hops()), (false, learned, 7));
    city.call(Address::Learned, ForgetLearned).unwrap();
    assert_eq!((city.cab(), city.hops()), (35, 0));
    let mut city = city.restart(street(40, 4));
    assert_eq!((city.cab(), city.upload(1).unwrap()), (35, true));
}

#[test]
fn a_snapshot_keeps_the_evidence_for_roads_that_the_map_lacks() {
    let mut city = city(false);
    city.upload(1).unwrap();
    let (learned, mut city) = (city.cab(), city.restart(street(20, 2)));
    let empty = |n| AddHistory { digest: [n, 0], part: 0, has_more: false, evidence: Evidence::default() };
    let is_compacted = |n| {
        city.call(Address::Learned, empty(n)).unwrap();
        !city.disk.logs[&Address::Learned].0.is_empty()
    };
    assert!((0..100_000).any(is_compacted));
    assert_eq!(city.restart(street(40, 3)).cab(), learned);
}

#[test]
fn an_upload_that_cannot_be_stored_or_has_lost_a_part_teaches_nothing_and_can_be_repeated() {
    let mut city = city(false);
    assert!(city.call(Address::Learned, history(1).remove(1)).is_err());
    city.disk.fill(true);
    assert!(city.upload(1).is_err());
    city.disk.fill(false);
    assert_eq!((city.cab(), city.hops()), (35, 0));
    assert_eq!((city.upload(1).unwrap(), city.hops()), (true, 7));
}

#[test]
fn a_repeated_upload_is_answered_only_after_an_append_so_no_refused_record_can_undo_it() {
    let mut city = city(false);
    city.upload(1).unwrap();
    let (learned, records) = (city.cab(), city.disk.logs[&Address::Learned].1.len());
    assert!(!city.call(Address::Learned, history(1).remove(0)).unwrap());
    assert_eq!((city.cab(), city.hops(), city.disk.logs[&Address::Learned].1.len()), (learned, 7, records + 1));
}

#[test]
fn live_fixes_teach_within_a_minute_but_only_where_the_collection_says_so() {
    for learn in [false, true] {
        let mut city = city(learn);
        city.crawl();
        city.pass(52);
        assert_eq!(city.hops(), if learn { 20 * 19 } else { 0 });
        let eta = city.cab();
        assert!(if learn { (120..=150).contains(&eta) } else { eta == 35 }, "{eta}");
        assert_eq!(city.restart(street(40, 2)).cab(), eta);
    }
}

#[test]
fn fixes_from_before_forgetting_teach_nothing_after_it() {
    let mut city = city(true);
    city.crawl();
    city.call(Address::Learned, ForgetLearned).unwrap();
    city.pass(200);
    assert_eq!((city.cab(), city.hops()), (35, 0));
}

#[test]
fn a_tracked_car_faces_its_way_after_a_restart_too_and_is_snapped_alone_after_a_silence_or_a_jump() {
    let mut city = city(false);
    let drive = |city: &mut System, nodes: &[f64]| {
        for &node in nodes {
            city.wait(4000);
            city.move_to("van", node).unwrap();
        }
        city.side_of("van")
    };
    assert_eq!(drive(&mut city, &[9.5]), None);
    assert_eq!(drive(&mut city, &[7.5, 5.5]), Some(Side::Backward));
    let mut city = city.restart(street(40, 2));
    assert_eq!((city.side_of("van"), drive(&mut city, &[3.5])), (Some(Side::Backward), Some(Side::Backward)));
    assert_eq!(drive(&mut city, &[37.5]), None);
    assert_eq!(drive(&mut city, &[35.5, 33.5]), Some(Side::Backward));
    city.wait(120_000);
    assert_eq!(drive(&mut city, &[31.5]), None);
}
