use super::*;

fn roads(city: &Sketch) -> Vec<String> {
    let network = city.network();
    let road = |index| Edge { road: nearway_map::RoadId::at(index), side: Side::Forward };
    (0..network.roads.len()).map(|index| letters(&network, road(index))).collect()
}

fn square() -> Sketch {
    sketch(
        "A  B  E

         D  C  F",
    )
}

#[test]
fn ways_are_cut_where_they_meet_and_where_traffic_waits() {
    assert_eq!(roads(&square().way("ABEF", "").way("BCD", "")), ["AB", "BEF", "BCD"]);
    assert_eq!(roads(&square().way("ABEF", "").node('E', "highway=stop")), ["ABE", "EF"]);
    assert_eq!(roads(&square().way("ABEF", "").way("BCD", "highway=footway")), ["ABEF"]);
}

#[test]
fn a_way_may_repeat_a_node_close_on_itself_or_cross_itself() {
    assert_eq!(roads(&square().way("AABBE", "").way("D", "").way("", "")), ["ABE"]);
    assert_eq!(roads(&square().way("ABCDA", "")), ["ABCDA"]);
    assert_eq!(roads(&square().way("ABEFCBD", "")), ["AB", "BEFCB", "BD"]);
    assert_eq!(roads(&square().way("ABEBC", "")), ["AB", "BE", "BC"]);
}

#[test]
fn ways_that_overlap_share_a_road_and_offer_no_cheap_way_to_turn_round() {
    let city = square().way("ABEF", "").way("EB", "highway=primary, oneway=yes");
    assert_eq!(roads(&city), ["AB", "BE", "EF"]);
    assert_eq!(route(&city, "AB", "BA"), "ABEFEBA");
    assert_eq!(city.network().roads[1].times[0].map(|time| (time.seconds() * 10.0).round()), [43.0, 17.0]);
}

#[test]
fn nodes_at_one_point_make_roads_that_take_no_time() {
    let city = square().way("ABE", "").way("BC", "").cell_metres(0.0);
    assert_eq!(fastest(&city.network(), "A", "C").unwrap().seconds, 0.0);
}

#[test]
fn a_way_keeps_the_stretches_whose_nodes_are_in_the_file() {
    let city = square().way("XABYDZEF", "");
    assert_eq!(roads(&city), ["AB", "EF"]);
    let (network, summary) = city.import().unwrap();
    assert_eq!((network.nodes.len(), summary.absent_nodes), (4, 3));
}

#[test]
fn a_map_with_nothing_to_drive_on_is_refused() {
    for (city, hint) in [(square().way("AB", "highway=footway"), "highway="), (square().way("XY", ""), "their nodes")] {
        let error = city.import().unwrap_err().to_string();
        assert!(error.contains("no road") && error.contains(hint), "{error}");
    }
}

#[test]
fn a_road_has_its_name_or_else_its_number() {
    let name = |tags| square().way("AB", tags).network().roads.remove(0).name;
    assert_eq!(["ref=N 1, name=Rua Nova", "ref=N 1", ""].map(name), ["Rua Nova", "N 1", ""]);
}

#[test]
fn tunnels_bridges_motorways_and_ferries_are_grade_separated() {
    let is_separated = |tags| square().way("AB", tags).network().roads[0].grade_separated;
    assert_eq!(["tunnel=yes", "bridge=viaduct", "highway=motorway", "route=ferry"].map(is_separated), [true; 4]);
    assert_eq!(["foot=no", "layer=-1"].map(is_separated), [true; 2]);
    assert_eq!(["tunnel=building_passage", "bridge=no", "highway=trunk"].map(is_separated), [false; 3]);
}

#[test]
fn the_summary_is_one_line() {
    let city = sketch("A--B--C").cell_metres(100.0).restriction("AB B BC", "restriction=no_entry");
    assert_eq!(
        city.import().unwrap().1.to_string(),
        "roads: 2 (0.6 km); turn restrictions: 1 applied, 0 skipped; conditional tags ignored: 0; \
         absent nodes: 0; unreadable tags: 0"
    );
}

#[test]
fn a_map_file_keeps_the_class_and_the_way_of_each_road() {
    let network = square().way("AB", "highway=trunk_link").way("BE", "highway=runway, access=yes").network();
    let file = tempfile::NamedTempFile::new().unwrap();
    crate::build(&network, &Default::default()).unwrap().save(file.path()).unwrap();
    let map = nearway_map::Map::open(file.path()).unwrap();
    let mut roads = [0, 1].map(nearway_map::RoadId).map(|road| (map.way(road), map.road(road).class.name()));
    roads.sort_unstable();
    assert_eq!(roads, [(Some(0), Some("trunk_link")), (Some(1), Some("other"))]);
    assert_eq!(std::fs::read(file.path()).unwrap()[8], 4);
}
