//! Where one may walk.

use super::*;

#[track_caller]
fn check(cases: &[(&str, [f64; 2])]) {
    check_speeds(&built_in("foot"), cases);
}

#[test]
fn a_walker_keeps_off_what_is_built_for_others_unless_a_tag_allows_it() {
    check(&[
        ("highway=primary, maxspeed=70", [5.0; 2]),
        ("highway=steps", [3.0; 2]),
        ("vehicle=no", [5.0; 2]),
        ("foot=no", [0.0; 2]),
        ("access=no, foot=yes", [5.0; 2]),
        ("highway=cycleway", [0.0; 2]),
        ("highway=cycleway, foot=designated", [5.0; 2]),
        ("highway=motorway, access=yes", [0.0; 2]),
        ("highway=trunk", [0.0; 2]),
        ("highway=trunk, sidewalk=right", [5.0; 2]),
        ("highway=trunk, sidewalk=right, foot=no", [0.0; 2]),
        ("route=ferry, duration=1", [60.0; 2]),
    ]);
}

#[test]
fn only_a_walkers_own_signs_and_escalators_make_a_way_one_way() {
    check(&[
        ("oneway=yes", [5.0; 2]),
        ("oneway=reversible", [5.0; 2]),
        ("junction=roundabout", [5.0; 2]),
        ("oneway:foot=yes", [5.0, 0.0]),
        ("highway=steps, conveying=backward", [0.0, 3.0]),
    ]);
}

#[test]
fn platforms_and_piers_are_footways() {
    check(&[
        ("highway=platform", [5.0; 2]),
        ("highway=, railway=platform", [5.0; 2]),
        ("highway=, man_made=pier", [5.0; 2]),
        ("highway=construction, railway=platform", [0.0; 2]),
        ("highway=, railway=rail", [0.0; 2]),
    ]);
}

#[test]
fn a_square_is_walked_along_its_outline() {
    let drawing = "S--A---B
                   .  |  /
                   .  D--C---T";
    let city = sketch(drawing).way("ABCDA", "highway=pedestrian, area=yes").rules(built_in("foot"));
    assert_eq!(route(&city, "S", "T"), "SADCT");
}
