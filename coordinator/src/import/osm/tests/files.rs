use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;

use flate2::read::GzDecoder;
use flate2::write::ZlibEncoder;

use super::properties::assert_well_formed;
use super::*;
use crate::import::osm::{DriveOn, Encoding, Summary, read};

fn import(input: impl BufRead + Send, encoding: Encoding) -> Result<(Network, Summary), String> {
    read(input, encoding, &car(), DriveOn::Right).map_err(|error| format!("{error:#}"))
}

#[track_caller]
fn assert_refused(input: &[u8], encoding: Encoding, words: &[&str]) {
    let error = import(input, encoding).unwrap_err();
    assert!(words.iter().all(|word| error.contains(word)), "{error}");
}

/// A street with a signal, at whose end cars may not turn round.
const XML: &str = "\u{feff}<?xml version='1.0' encoding='UTF-8'?>
<osm version='0.6' generator='JOSM'>
  <way id='7'><nd ref='-1'/><nd ref='2'/><nd ref='3'/>
    <tag k='highway' v='primary'/><tag k='name' v='S&#227;o &amp; Co'/></way>
  <node id='-1' action='modify' lat='41.001' lon='-8.001'/>
  <node id='2' lat='41.002' lon='-8.002'><tag k='highway' v='traffic_signals'/></node>
  <node id='3' lat='41.003' lon='-8.003'/>
  <node id='4' visible='false'/>
  <way id='8' action='delete'><nd ref='-1'/><nd ref='3'/><tag k='highway' v='primary'/></way>
  <relation id='9'><member type='way' ref='7' role='from'/><member type='node' ref='3' role='via'/>
    <member type='way' ref='7' role='to'/><tag k='type' v='restriction'/><tag k='restriction' v='no_u_turn'/>
  </relation>
</osm>";

fn varint(value: u64) -> Vec<u8> {
    if value < 128 { vec![value as u8] } else { [vec![value as u8 | 128], varint(value >> 7)].concat() }
}

fn number(field: u64, value: u64) -> Vec<u8> {
    [varint(field << 3), varint(value)].concat()
}

fn bytes(field: u64, content: &[u8]) -> Vec<u8> {
    [&varint(field << 3 | 2), &varint(content.len() as u64), content].concat()
}

fn deltas(field: u64, values: &[i64]) -> Vec<u8> {
    let steps = values.iter().scan(0, |last, &value| Some(value - std::mem::replace(last, value)));
    bytes(field, &steps.flat_map(|step| varint(((step << 1) ^ (step >> 63)) as u64)).collect::<Vec<u8>>())
}

fn frame(kind: &str, blob: &[u8]) -> Vec<u8> {
    let header = [bytes(1, kind.as_bytes()), number(3, blob.len() as u64)].concat();
    [&(header.len() as u32).to_be_bytes()[..], &header, blob].concat()
}

fn header_block(feature: &str) -> Vec<u8> {
    frame("OSMHeader", &bytes(1, &bytes(4, feature.as_bytes())))
}

fn data_block(group: &[u8]) -> Vec<u8> {
    let strings = "|highway|primary|name|São & Co|traffic_signals|from|via|to|type|restriction|no_u_turn";
    let table: Vec<u8> = strings.split('|').flat_map(|text| bytes(1, text.as_bytes())).collect();
    let mut zlib = ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    zlib.write_all(&[bytes(1, &table), bytes(2, group)].concat()).unwrap();
    frame("OSMData", &bytes(3, &zlib.finish().unwrap()))
}

/// The blocks of the same map as [`XML`], if the last node's latitude is 41.003.
fn pbf(last_lat_e7: i64) -> [Vec<u8>; 4] {
    let nodes = [
        deltas(1, &[-1, 2, 3]),
        deltas(8, &[410_010_000, 410_020_000, last_lat_e7]),
        deltas(9, &[-80_010_000, -80_020_000, -80_030_000]),
        bytes(10, &[0, 1, 5, 0, 0]),
    ];
    let way = [number(1, 7), bytes(2, &[1, 3]), bytes(3, &[2, 4]), deltas(8, &[-1, 2, 3])];
    let members = [bytes(8, &[6, 7, 8]), deltas(9, &[7, 3, 7]), bytes(10, &[1, 0, 1])].concat();
    let relation = [number(1, 9), bytes(2, &[9, 10]), bytes(3, &[10, 11]), members];
    [
        header_block("DenseNodes"),
        data_block(&bytes(2, &nodes.concat())),
        data_block(&bytes(3, &way.concat())),
        data_block(&bytes(4, &relation.concat())),
    ]
}

#[test]
fn a_file_saved_by_josm_is_read_without_its_deleted_objects() {
    let (network, summary) = import(XML.as_bytes(), Encoding::Xml).unwrap();
    assert_eq!(network.nodes.iter().map(|node| node.id).collect::<Vec<_>>(), [-1, 2, 3]);
    assert_eq!((summary.roads, summary.restrictions_applied), (2, 1));
    assert_eq!(network.roads[0].name, "São & Co");
}

#[test]
fn both_encodings_give_the_same_network() {
    let from_pbf = import(&pbf(410_030_000).concat()[..], Encoding::Pbf).unwrap();
    let from_xml = import(XML.as_bytes(), Encoding::Xml).unwrap();
    assert_eq!((described(&from_pbf.0), from_pbf.1), (described(&from_xml.0), from_xml.1));
}

#[test]
fn ways_may_carry_their_own_coordinates() {
    let xml = "<osm><way id='7'><nd ref='1' lat='0' lon='0'/><nd ref='2' lat='0.001' lon='0'/>
        <tag k='highway' v='primary'/></way></osm>";
    let places = [deltas(8, &[1, 2]), deltas(9, &[0, 10_000]), deltas(10, &[0, 0])].concat();
    let way = [number(1, 7), bytes(2, &[1]), bytes(3, &[2]), places].concat();
    let pbf = [header_block("LocationsOnWays"), data_block(&bytes(3, &way))].concat();
    assert_eq!(import(xml.as_bytes(), Encoding::Xml).unwrap().1.metres.round(), 111.0);
    assert_eq!(import(&pbf[..], Encoding::Pbf).unwrap().1.metres.round(), 111.0);
}

#[test]
fn xml_that_is_cut_off_anywhere_is_refused_with_its_last_line() {
    for end in 0..XML.len() {
        let cut = &XML.as_bytes()[..end];
        let line = 1 + cut.iter().filter(|&&byte| byte == b'\n').count();
        assert_refused(cut, Encoding::Xml, &[&format!("line {line}:")]);
    }
}

#[test]
fn a_pbf_that_is_cut_off_anywhere_inside_a_block_is_refused() {
    let blocks = pbf(410_030_000);
    for (index, block) in blocks.iter().enumerate() {
        for end in 1..block.len() {
            let cut = [&blocks[..index].concat(), &block[..end]].concat();
            assert_refused(&cut, Encoding::Pbf, &[&format!("cut off at byte {}", cut.len())]);
        }
    }
}

#[test]
fn a_pbf_with_a_changed_byte_is_never_read_as_another_map() {
    let blocks = pbf(410_030_000);
    let whole = described(&import(&blocks.concat()[..], Encoding::Pbf).unwrap().0);
    for at in 0..blocks.concat().len() {
        let mut damaged = blocks.concat();
        damaged[at] ^= 0x10;
        if let Ok((network, _)) = import(&damaged[..], Encoding::Pbf) {
            assert_eq!(described(&network), whole, "byte {at}");
        }
    }
}

#[test]
fn xml_in_another_encoding_is_refused_as_that() {
    let utf16: Vec<u8> = XML.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_refused(&utf16, Encoding::Xml, &["UTF-16", "saved as UTF-8"]);
    let western = b"<osm>\n<way id='1'><tag k='name' v='Pra\xe7a'/></way></osm>";
    assert_refused(western, Encoding::Xml, &["line 2", "saved as UTF-8"]);
}

#[test]
fn a_file_of_another_kind_is_refused() {
    let endless = "x".repeat(2 << 20);
    for text in ["<html><body/></html>", "<osmChange/>", "from,to,seconds\n1,2,3", "", &endless] {
        assert_refused(text.as_bytes(), Encoding::Xml, &["not OpenStreetMap XML"]);
    }
    assert_refused(&pbf(0).concat(), Encoding::Xml, &["not OpenStreetMap XML"]);
    assert_refused(XML.as_bytes(), Encoding::Pbf, &["not an OpenStreetMap PBF"]);
    assert_refused(b"", Encoding::Pbf, &["empty"]);
}

#[test]
fn an_answer_that_overpass_broke_off_is_refused() {
    let xml = XML.replace("</osm>", "<remark> runtime error: Query timed out </remark></osm>");
    assert_refused(xml.as_bytes(), Encoding::Xml, &["line 13", "timed out"]);
}

#[test]
fn a_coordinate_that_is_none_is_named() {
    for lat in ["lat='NaN'", "lat='91'", "lat='41,003'", "lat=''", ""] {
        assert_refused(XML.replace("lat='41.003'", lat).as_bytes(), Encoding::Xml, &["line 7", "lat"]);
    }
    assert_refused(&pbf(910_000_000).concat(), Encoding::Pbf, &["node 3", "latitude 91"]);
}

#[test]
fn a_pbf_that_needs_more_than_we_can_do_is_refused() {
    assert_refused(&header_block("Teleports"), Encoding::Pbf, &["Teleports"]);
    assert_refused(&header_block("HistoricalInformation"), Encoding::Pbf, &["history"]);
    assert_refused(&frame("OSMHeader", &bytes(7, b"zstd")), Encoding::Pbf, &["compression"]);
}

#[test]
fn real_maps_give_sound_networks() {
    let Some(data) = std::env::var_os("NEARWAY_TEST_DATA") else {
        println!("NEARWAY_TEST_DATA is not set, so no real map was imported");
        return;
    };
    for entry in Path::new(&data).join("osm").read_dir().unwrap() {
        let path = entry.unwrap().path();
        let file = File::open(&path).unwrap();
        let imported = match path.extension().and_then(|extension| extension.to_str()) {
            Some("pbf") => import(BufReader::new(file), Encoding::Pbf),
            Some("gz") => import(BufReader::new(GzDecoder::new(file)), Encoding::Xml),
            _ => continue,
        };
        let (network, summary) = imported.unwrap();
        assert_well_formed(&network, &path.display().to_string());
        assert!(summary.restrictions_applied > 2 * summary.restrictions_skipped, "{}: {summary}", path.display());
    }
}
