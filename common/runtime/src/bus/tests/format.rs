//! Packets of format 6, written out. Every later version that keeps the frame version must read them.

use bytes::Bytes;
use nearway_map::{Epoch, NetworkId, ShardId};
use nearway_protocol::{Address, Answer, NetworkVersion, Request};
use serde_json::{Value, json};

use crate::bus::{Packet, PacketHeader, packet};

/// Reads the value as MessagePack, and checks that nothing of it is lost or spelt otherwise.
fn check<T: serde::Serialize + serde::de::DeserializeOwned>(value: Value) {
    let (bytes, mut again) = (rmp_serde::to_vec(&value).unwrap(), Vec::new());
    packet::write(&mut again, &packet::read::<T>(&bytes).unwrap_or_else(|| panic!("{value}")));
    assert_eq!(rmp_serde::from_slice::<Value>(&again).unwrap(), value);
}

pub fn search_from(junction: u32) -> Value {
    let query = json!([[1, 2], "to", "auto", 10, null, false, null, null, null]);
    json!({"Search": [query, [{"Junction": junction}, [[6, 1500]], 9000], [[2, [40, 17]]], []]})
}

#[test]
fn packets_of_format_six_are_read() {
    let header = rmp_serde::to_vec(&json!({"Call": [9, [[1, 2], {"Shard": 3}], 40]})).unwrap();
    let packet = Packet::decode(&Bytes::from([&header[..], b"body"].concat())).unwrap();
    let network = NetworkVersion { id: NetworkId(1), map: 2 };
    let header = PacketHeader::Call { number: 9, to: network.actor(Address::Shard(ShardId(3))), epoch: Epoch(40) };
    assert_eq!(packet, Packet { header, body: "body".into() });

    let position = json!({"Road": [[5, 500_000_000], "Forward"]});
    let object = json!(["cab", position, null, 7, 8, {"seats": 4}, [["rank", 6]]]);
    check::<Request>(search_from(4));
    check::<Answer>(
        json!({"Ok": {"Search": [[[1200, object]], [[2, 6, 900]], [40, 18], "vtree", false, null, 3, [[2, [40, 19]]], 1000]}}),
    );
    let changes = json!([null, [[1, object]], [[1, "van", [2, [40, 17]]]]]);
    check::<Request>(json!({"ObjectUpdate": [15, [12, 3], false, false, true, changes]}));
    let row = json!([1, "cab", 7, [{"coordinates": [41.5, -8.5, null]}, 200.0, position, false], null, {"Merge": {"seats": null}}, "Clear"]);
    check::<Request>(json!({"WriteObjects": [[1, 2], "Bulk", [row]]}));
    check::<Request>(json!({"ReserveClaims": [[1, 2], 30_000, [["ride", [["cab", 1200]]]]]}));
    check::<Answer>(json!({"Err": {"Error": ["not_found", "there is no object"]}}));
}

#[test]
fn a_field_that_a_later_version_has_added_is_skipped() {
    let bytes = rmp_serde::to_vec(&json!({"ReadObject": [[1, 2, {"new": [1]}], "cab", true]})).unwrap();
    assert!(matches!(packet::read(&bytes), Some(Request::ReadObject(read)) if read.id == "cab"));
}
