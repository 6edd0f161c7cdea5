//! Fuzz targets for XML and PBF files, tags and rules. Any network that results must build into a valid map.

use std::sync::LazyLock;

use nearway_map::network::Network;
use nearway_map::{BuildError, Point};
use nearway_testkit::fuzz::Target;

use super::sample_files::{self, bytes, frame, header_block};
use super::{DriveOn, Encoding, Extract, Member, Rules, read};
use crate::fuzz::check_locations;
use crate::{MapOptions, build};

pub const XML: Target = Target { name: "xml", check: check_xml, samples: xml_samples };
pub const PBF: Target = Target { name: "pbf", check: check_pbf, samples: pbf_samples };
pub const TAGS: Target = Target { name: "tags", check: check_tags, samples: tag_samples };
pub const RULES: Target = Target { name: "rules", check: check_rules, samples: rule_samples };

static TAXI: LazyLock<Rules> = LazyLock::new(|| Rules::load("taxi").unwrap());
static BIKE: LazyLock<Rules> = LazyLock::new(|| Rules::load("bike").unwrap());

/// A block with a gate, a private street and a restriction via a way.
const BLOCK: &str = "<osm><node id='1' lat='0' lon='0'/><node id='2' lat='0' lon='.001'/>
<node id='3' lat='.001' lon='.001'><tag k='barrier' v='gate'/></node><node id='4' lat='.001' lon='0'/>
<way id='1'><nd ref='1'/><nd ref='2'/><tag k='highway' v='service'/><tag k='access' v='private'/></way>
<way id='2'><nd ref='2'/><nd ref='3'/><nd ref='4'/><tag k='highway' v='trunk'/><tag k='maxspeed' v='PT:urban'/></way>
<way id='3'><nd ref='4'/><nd ref='1'/><tag k='highway' v='primary'/><tag k='oneway' v='yes'/></way>
<way id='4'><nd ref='2'/><nd ref='5' lat='1' lon='1'/><tag k='route' v='ferry'/><tag k='duration' v='9'/></way>
<relation id='1'><member type='way' ref='1' role='from'/><member type='way' ref='2' role='via'/>
<member type='way' ref='3' role='to'/><tag k='type' v='restriction'/><tag k='restriction' v='only_'/></relation></osm>";

fn check_network(network: &Network) {
    match build(network, &MapOptions { shards: Some(2), ..MapOptions::default() }) {
        Ok(map) => check_locations(&map),
        Err(error) => assert_eq!(error.downcast_ref(), Some(&BuildError::TooSlow), "{error:#}"),
    }
}

fn check_file(file: &[u8], encoding: Encoding, rules: &Rules) {
    if let Ok((network, summary)) = read(file, encoding, rules, DriveOn::Right) {
        assert!(summary.metres.is_finite());
        check_network(&network);
    }
}

fn check_xml(input: &[u8]) {
    check_file(input, Encoding::Xml, &TAXI);
}

fn xml_samples() -> Vec<Vec<u8>> {
    vec![sample_files::XML.into(), BLOCK.into()]
}

/// Input that begins with a zero is a whole file. Any other becomes an uncompressed block, so no checksum rejects it.
fn check_pbf(input: &[u8]) {
    let wrapped = [header_block("DenseNodes"), frame("OSMData", &bytes(1, input))].concat();
    check_file(if input.starts_with(&[0]) { input } else { &wrapped }, Encoding::Pbf, &TAXI);
}

fn pbf_samples() -> Vec<Vec<u8>> {
    vec![sample_files::pbf(410_030_000).concat(), sample_files::block(&sample_files::groups(410_030_000))]
}

/// Lines of `key=value`, which a way, the node in its middle and a relation all get.
fn check_tags(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let tags: Vec<_> = text.lines().filter_map(|line| line.split_once('=')).collect();
    for rules in [&TAXI, &BIKE] {
        check_tags_under(&tags, rules);
    }
}

fn check_tags_under(tags: &[(&str, &str)], rules: &Rules) {
    let mut extract = Extract::new(rules);
    for id in 1..=3 {
        let point = Point { lat_e7: 1000 * id, lon_e7: 0 };
        extract.add_node(id.into(), point, if id == 2 { tags } else { &[] });
    }
    extract.add_way(1, 1..=3, tags);
    extract.add_relation(1, [("from", Member::Way(1)), ("via", Member::Node(3)), ("to", Member::Way(1))], tags);
    if let Ok((network, summary)) = extract.into_network(DriveOn::Left) {
        assert!(summary.unreadable_tags <= 2 * tags.len());
        assert!(network.roads.iter().flat_map(|road| road.times.as_flattened()).all(|time| time.0 > 0));
        check_network(&network);
    }
}

fn tag_samples() -> Vec<Vec<u8>> {
    let texts = [
        "highway=primary\nmaxspeed=30 mph;50\nmaxspeed:backward=GB:zone:20\nsurface=sett\nname=São\nbridge=yes",
        "highway=track\naccess=no\npsv:forward=delivery;taxi\noneway:motorcar=1\nsource:maxspeed=PT:urban",
        "route=ferry\nduration=P1DT2H3M4.5S\nhighway=stop\nstop:direction=forward\nbarrier=kerb\nkerb=flush",
        "route=ferry\nduration=1:30:05\ntype=restriction:taxi\nrestriction=no_u_turn\nexcept=bus;hgv",
        "highway=steps\nbicycle:forward=dismount\noneway=-1\ncycleway:left:oneway=yes\nbarrier=stile\nvehicle=no",
    ];
    texts.map(Vec::from).into()
}

fn check_rules(input: &[u8]) {
    if let Ok(rules) = Rules::parse(&String::from_utf8_lossy(input)) {
        check_file(BLOCK.as_bytes(), Encoding::Xml, &rules);
    }
}

fn rule_samples() -> Vec<Vec<u8>> {
    let whole =
        "vehicle = ['bus']\nclosed = ['toll=yes']\none_way = []\nspeeds = { trunk = 1, service = 400, ferry = 5 }
limits = { share = 0.05, keys = ['maxspeed'], named.urban = 50 }\ncaps.highway.trunk = 9\nbarriers.gate = 86400
access = { open = ['yes'], private = ['private'], closed = [], only_if_open = [] }\nlowered_barriers = {}\nwaits = {}
[turns]\nangles = [0, 1e-9, 180]\nkerb_side = [0, 1, 2]\nfar_side = [0, 9, 2]\nfar_side_roundabout = [0, 0, 0]
u_turn = 27";
    vec![whole.into(), "base = 'taxi'\nspeeds.primary = 18.5\n[turns]\nu_turn = 0".into()]
}

#[test]
fn a_mutant_file_is_refused_or_gives_a_sound_map() {
    XML.try_mutants(1500);
    PBF.try_mutants(500);
}

#[test]
fn mutant_tags_and_rules_are_refused_or_give_a_sound_map() {
    TAGS.try_mutants(1500);
    RULES.try_mutants(200);
}
