//! Where a bike is ridden, where it is pushed at 4 km/h, and where it is neither.

use super::*;

#[track_caller]
fn check(cases: &[(&str, [f64; 2])]) {
    check_speeds(&built_in("bike"), cases);
}

#[test]
fn a_posted_limit_slows_a_bike_and_never_speeds_it_up() {
    check(&[("maxspeed=50", [15.0; 2]), ("maxspeed=10", [10.0; 2]), ("maxspeed=50, surface=cobblestone", [7.0; 2])]);
    let slower = Rules::parse("base = 'bike'\nspeeds.residential = 12").unwrap();
    assert_eq!(speeds(&slower, "maxspeed=50"), [12.0; 2]);
}

#[test]
fn a_bike_is_ridden_where_its_own_tags_and_classes_allow() {
    check(&[
        ("highway=cycleway", [15.0; 2]),
        ("highway=path", [13.0; 2]),
        ("highway=footway, bicycle=yes", [12.0; 2]),
        ("motor_vehicle=no", [15.0; 2]),
        ("access=no, bicycle=designated", [15.0; 2]),
        ("highway=motorway", [0.0; 2]),
        ("highway=primary, motorroad=yes", [0.0; 2]),
        ("highway=trunk", [0.0; 2]),
        ("highway=trunk, cycleway:right=lane", [15.0; 2]),
        ("route=ferry, foot=yes", [5.0; 2]),
    ]);
}

#[test]
fn a_one_way_street_is_ridden_both_ways_only_with_an_exemption_or_a_contraflow_lane() {
    check(&[
        ("oneway=yes", [15.0, 4.0]),
        ("oneway=yes, foot=no", [15.0, 0.0]),
        ("oneway=yes, oneway:bicycle=no", [15.0; 2]),
        ("oneway=yes, cycleway=opposite", [15.0; 2]),
        ("oneway=-1, cycleway:left=opposite_lane", [15.0; 2]),
        ("oneway=yes, cycleway:left=lane, cycleway:left:oneway=-1", [15.0; 2]),
        ("oneway=yes, cycleway:right=track, cycleway:right:oneway=no", [15.0; 2]),
        ("oneway=-1, cycleway:right=lane, cycleway:right:oneway=yes", [15.0; 2]),
        ("oneway=yes, cycleway:right=lane, cycleway:right:oneway=yes", [15.0, 4.0]),
        ("oneway=yes, cycleway:left=separate, cycleway:left:oneway=-1", [15.0, 4.0]),
        ("oneway:bicycle=-1", [4.0, 15.0]),
    ]);
}

#[test]
fn a_bike_is_pushed_where_walkers_go_and_carried_over_steps() {
    check(&[
        ("highway=footway", [4.0; 2]),
        ("highway=footway, access=yes", [4.0; 2]),
        ("highway=pedestrian, area=yes", [4.0; 2]),
        ("highway=, man_made=pier", [4.0; 2]),
        ("vehicle=no", [4.0; 2]),
        ("bicycle=dismount", [4.0; 2]),
        ("highway=cycleway, bicycle=dismount", [4.0; 2]),
        ("route=ferry, bicycle=dismount", [5.0; 2]),
        ("highway=steps", [1.0; 2]),
        ("highway=steps, bicycle=yes", [1.0; 2]),
        ("highway=steps, ramp:bicycle=yes", [3.0; 2]),
        ("highway=footway, bicycle=no", [0.0; 2]),
        ("highway=path, smoothness=impassable", [0.0; 2]),
        ("access=no", [0.0; 2]),
    ]);
}

/// The way round by C and D is 220 m.
fn block() -> Sketch {
    let drawing = "S--A-B--T
                   .  | |
                   .  | |
                   .  | |
                   .  | |
                   .  | |
                   .  | |
                   .  | |
                   .  | |
                   .  | |
                   .  C-D";
    sketch(drawing).rules(built_in("bike"))
}

#[test]
fn a_rider_gets_off_only_for_a_short_cut_that_is_worth_it() {
    let footway = block().way("AB", "highway=footway");
    assert_eq!(route(&footway, "S", "T"), "SABT");
    // 60 m ridden, 20 m pushed, and getting off once.
    assert_eq!(fastest(&footway.network(), "S", "T").unwrap().seconds.round(), 47.0);
    assert_eq!(route(&footway.cell_metres(1.0), "S", "T"), "SACDBT");
    assert_eq!(route(&block().way("AB", "highway=steps"), "S", "T"), "SACDBT");
}

#[test]
fn a_road_with_a_compulsory_cycleway_serves_only_its_own_addresses() {
    let city = block().way("AB", "bicycle=use_sidepath").way("ACDB", "highway=cycleway");
    assert_eq!(route(&city, "S", "T"), "SACDBT");
    assert_eq!(route(&city, "S", "AB"), "SAB");
}

#[test]
fn a_street_for_local_traffic_is_a_short_cut_and_a_private_one_is_not() {
    assert_eq!(route(&block().way("AB", "vehicle=destination"), "S", "T"), "SABT");
    assert_eq!(route(&block().way("AB", "access=private"), "S", "T"), "SACDBT");
}

#[test]
fn a_street_that_is_also_the_edge_of_a_square_is_ridden() {
    let city = block().way("ABDCA", "highway=pedestrian, area=yes").way("BA", "");
    assert_eq!(fastest(&city.network(), "S", "T").unwrap().seconds.round(), 19.0);
}

#[test]
fn a_turn_restriction_keeps_nobody_from_pushing_a_bike() {
    let straight_on = |tags| block().way("AC", tags).restriction("SA A AB", "restriction=only_straight_on");
    assert_eq!(route(&straight_on("highway=footway"), "S", "AC"), "SAC");
    assert_eq!(route(&straight_on("highway=service"), "S", "AC"), "SABAC");
}
