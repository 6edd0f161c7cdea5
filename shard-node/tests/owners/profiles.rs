//! The rules of the profiles' owner: whole sets only, the store, and shards that come and go.

use bytes::Bytes;
use nearway_map::{Departure, Profile, ProfileSchema, ShardId};
use nearway_protocol::*;

use crate::system::{Disk, System, street};

const SCHEME: ProfileSchema = ProfileSchema { values: 10_000, ..ProfileSchema::BLANK };

/// With a cab at node 35, which drives to node 0 in 35 s.
fn city() -> System {
    let mut city = System::new();
    city.report("cab", 35, 0);
    city
}

impl System {
    fn forecast(&mut self) -> u32 {
        self.nearest_at(Some(&Departure::default())).unwrap()[0].1
    }

    fn begin(&mut self) -> u64 {
        self.call(Address::Profiles, BeginProfiles { scheme: SCHEME, counts_now: false }).unwrap()
    }

    /// For the road from each node to the one before it. Each row takes 40 kB.
    fn add(&mut self, set: u64, roads: &[(i64, u32)]) -> Result<(), Code> {
        let mut rows = Vec::new();
        for &(node, seconds) in roads {
            let values = [vec![1000 * seconds; 9998], vec![1000 * seconds + 1, 80_000_000]].concat();
            Profile::write_row(&mut rows, (node, node - 1), &values);
        }
        self.call(Address::Profiles, AddProfiles { set, rows: rows.into() }).map_err(|fault| Error::from(fault).code)
    }

    fn end(&mut self, set: u64, adopts: bool) -> Result<(), Code> {
        self.call(Address::Profiles, EndProfiles { set, commit: adopts }).map_err(|fault| Error::from(fault).code)
    }

    fn adopt(&mut self, roads: &[(i64, u32)]) -> Result<(), Code> {
        let set = self.begin();
        self.add(set, roads).and_then(|()| self.end(set, true))
    }

    fn stored_bytes(&self) -> usize {
        let (snapshot, tail) = &self.disk.logs[&Address::Profiles];
        snapshot.iter().chain(tail).map(Bytes::len).sum()
    }
}

#[test]
fn a_set_counts_only_once_it_is_whole_and_then_replaces_all() {
    let mut city = city();
    city.adopt(&[(5, 11)]).unwrap();
    let set = city.begin();
    city.add(set, &[(25, 21), (15, 2)]).unwrap();
    city.replace(Address::Profiles);
    city.add(set, &[(15, 101)]).unwrap();
    assert_eq!((city.forecast(), city.nearest()[0].1), (45, 35));
    city.end(set, true).unwrap();
    assert_eq!((city.forecast(), city.nearest()[0].1), (155, 35));
    assert!(city.stored_bytes() < 4 * 40_000, "the old set is still stored");
    assert_eq!(city.restart(street(40, 7)).forecast(), 155);
}

#[test]
fn a_set_that_is_given_up_overtaken_forgotten_or_not_stored_changes_nothing() {
    let mut city = city();
    city.adopt(&[(5, 11)]).unwrap();
    let [first, second] = [city.begin(), city.begin()];
    assert_eq!([city.add(first, &[(6, 2)]), city.end(first, true)], [Err(Code::Conflict); 2]);
    assert_eq!(
        [city.add(second, &[(6, 2)]), city.end(second, false), city.end(second, true)],
        [Ok(()), Ok(()), Err(Code::Conflict)]
    );
    let set = city.begin();
    assert!(city.call(Address::Profiles, AddProfiles { set, rows: "half a row".into() }).is_err());
    city.add(set, &[(6, 2)]).unwrap();
    city.disk.fill(true);
    assert_eq!(city.end(set, true), Err(Code::Internal));
    city.disk.fill(false);
    for _ in 0..2 {
        city.tick();
        city.wait(600_000);
    }
    assert_eq!((city.end(set, true), city.forecast()), (Err(Code::Conflict), 45));
    assert!(city.stored_bytes() < 2 * 40_000);
    assert_eq!(city.restart(street(40, 4)).forecast(), 45);
}

#[test]
fn a_shard_gets_its_share_in_pieces_when_it_returns_and_serves_nothing_before_it_knows_whether_they_count_now() {
    let (mut city, shard) = (city(), Address::Shard(ShardId(0)));
    city.unreachable.insert(shard);
    let many = [vec![(6, 3)], vec![(5, 500); 150], vec![(5, 11)]].concat();
    assert_eq!(city.adopt(&many), Err(Code::ShardUnavailable));
    city.unreachable.clear();
    city.tick();
    assert_eq!(city.forecast(), 47);
    city.replace(shard);
    assert_eq!(city.forecast(), 47);
    city.unreachable.insert(Address::Profiles);
    city.replace(shard);
    for departure in [None, Some(&Departure::default())] {
        assert!(matches!(city.nearest_at(departure), Err(Fault::NotYet(_))));
    }
}

#[test]
fn records_of_format_one_are_read() {
    let rows = b"\x05\0\0\0\0\0\0\0\x04\0\0\0\0\0\0\0\xf8\x2a\0\0\xf8\x2a\0\0\x01\0\0\0";
    let begin =
        serde_json::json!({"begin": {"number": 7, "scheme": {"unit": "seconds", "period": "week", "values": 3}}});
    let record = [&[1], &rmp_serde::to_vec(&begin).unwrap()[..], b"\x81\xa4rows\xc4\x1c", rows, b"\xa5adopt"].concat();
    let disk = Disk { logs: [(Address::Profiles, (Vec::new(), vec![record.into()]))].into(), ..Disk::default() };
    let mut city = System::start(street(40, 4), disk, Default::default());
    city.set_ttl(0);
    city.report("cab", 35, 0);
    assert_eq!(city.forecast(), 45);
}
