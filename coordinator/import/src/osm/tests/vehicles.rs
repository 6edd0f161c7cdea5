//! What sets the built-in vehicles apart, and the van and the scooter.

use nearway_map::{TravelMode, Vehicle};

use super::*;

#[test]
fn each_vehicle_takes_its_own_way_at_its_own_speed() {
    let town = sketch(
        ". C---D
         . |   |
         . |   |
         . |   |
         . |   |
         . |   |
         . |   |
         . |   |
         . |   |
         .SA---BT
         . E---F",
    )
    .cell_metres(100.0)
    .way("SA", "")
    .way("BT", "")
    .way("ACDB", "highway=secondary, maxspeed=50")
    .way("AB", "highway=steps")
    .way("AEFB", "highway=cycleway, foot=no");
    for (name, letters, metres, kmh) in [
        ("car", "SACDBT", 2400.0, 25.0..50.0),
        ("van", "SACDBT", 2400.0, 25.0..50.0),
        ("scooter", "SACDBT", 2400.0, 20.0..45.0),
        ("bike", "SAEFBT", 800.0, 10.0..22.0),
        ("foot", "SABT", 600.0, 2.0..6.0),
    ] {
        let trip = fastest(&town.clone().rules(built_in(name)).network(), "S", "T").unwrap();
        assert_eq!((&*trip.letters, town.length(letters).round()), (letters, metres), "{name}");
        assert!(kmh.contains(&(3.6 * metres / trip.seconds)), "{name} takes {} s", trip.seconds);
    }
}

#[test]
fn a_network_names_its_vehicle_after_the_rules_or_their_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cargo-bike.toml");
    std::fs::write(&path, "base = 'bike'").unwrap();
    for (rules, name, mode) in [
        ("van", "van", TravelMode::Driving),
        ("foot", "foot", TravelMode::Walking),
        (path.to_str().unwrap(), "cargo-bike", TravelMode::Cycling),
    ] {
        let network = sketch("A-B").rules(Rules::load(rules).unwrap()).network();
        assert_eq!(network.vehicle, Some(Vehicle { name: name.into(), mode }));
    }
}

#[test]
fn a_top_speed_holds_on_every_road_but_not_on_a_ferry() {
    let rules = Rules::parse("base = 'car'\ntop_speed = 18\nspeeds.ferry = 30").unwrap();
    let cases = [("maxspeed=50", 18.0), ("highway=primary", 18.0), ("highway=service", 15.0), ("route=ferry", 30.0)];
    check_speeds(&rules, &cases.map(|(tags, kmh)| (tags, [kmh; 2])));
}

#[test]
fn a_van_keeps_off_what_is_too_small_or_bars_goods_vehicles() {
    let limits = ["maxheight=2.4", "maxwidth=2", "maxlength=5", "maxweight=2.8", "maxweightrating:goods=3", "goods=no"];
    for tags in limits {
        assert_eq!([car(), built_in("van")].map(|rules| speeds(&rules, tags)[0]), [25.0, 0.0], "{tags}");
    }
    for tags in ["maxweight=3.5", "hgv=no", "maxweightrating:hgv=3", "motor_vehicle=no, goods=yes"] {
        assert_eq!(speeds(&built_in("van"), tags), [25.0; 2], "{tags}");
    }
    let bar = "barrier=height_restrictor, maxheight=2.2";
    assert!(passes("car", bar) && !passes("van", bar));
}

#[test]
fn a_scooter_keeps_to_45_and_off_motorways() {
    let cases = [
        ("highway=primary, maxspeed=100", [45.0; 2]),
        ("maxspeed=30", [24.0; 2]),
        ("highway=motorway, motorcycle=yes", [0.0; 2]),
        ("highway=trunk, motorroad=yes", [0.0; 2]),
        ("motorcar=no", [25.0; 2]),
        ("motorcycle=no", [0.0; 2]),
        ("motorcycle=no, moped=yes", [25.0; 2]),
        ("highway=cycleway", [0.0; 2]),
        ("highway=cycleway, moped=designated", [20.0; 2]),
        ("oneway=yes, cycleway=opposite", [25.0, 0.0]),
        ("oneway=yes, oneway:moped=no", [25.0; 2]),
    ];
    check_speeds(&built_in("scooter"), &cases);
}

#[test]
fn a_turn_restriction_binds_walkers_only_by_name_and_others_unless_it_excepts_them() {
    let junction = sketch(
        "A--B--C
         .  |
         .  D",
    );
    for (tags, bound) in [
        ("restriction=no_right_turn", "car van scooter bike"),
        ("restriction=no_right_turn, except=bicycle;moped", "car van"),
        ("restriction:motorcar=no_right_turn", "car van"),
        ("restriction:bicycle=no_right_turn", "bike"),
        ("restriction:foot=no_right_turn", "foot"),
        ("type=restriction:foot, restriction=no_right_turn", "foot"),
    ] {
        let city = junction.clone().restriction("AB B BD", tags);
        let is_bound = |name: &&str| route(&city.clone().rules(built_in(name)), "AB", "BD") != "ABD";
        let found: Vec<_> = ["car", "van", "scooter", "bike", "foot"].into_iter().filter(is_bound).collect();
        assert_eq!(found.join(" "), bound, "{tags}");
    }
}

#[test]
fn a_barrier_stops_some_and_not_others() {
    for (tags, passing) in [
        ("barrier=bollard", "bike foot"),
        ("barrier=bollard, moped=yes", "scooter bike foot"),
        ("barrier=cycle_barrier", "bike foot"),
        ("barrier=stile", "foot"),
        ("barrier=stile, foot=yes", "foot"),
        ("barrier=kissing_gate, bicycle=yes", "bike foot"),
        ("barrier=gate, vehicle=no", "bike foot"),
        ("barrier=gate, bicycle=no", "scooter foot"),
        ("barrier=gate, access=no", ""),
        ("barrier=fence", ""),
        ("highway=crossing, bicycle=no, foot=no", "scooter bike foot"),
    ] {
        let found: Vec<_> = ["scooter", "bike", "foot"].into_iter().filter(|name| passes(name, tags)).collect();
        assert_eq!(found.join(" "), passing, "{tags}");
    }
    assert!(!passes("bike", "barrier=stile, access=yes"));
}
