use super::*;

fn load(bytes: impl AsRef<[u8]>) -> Rules {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Rules::load(file.path().to_str().unwrap()).unwrap()
}

#[test]
fn a_file_changes_only_the_values_that_it_names() {
    let rules = load("\u{feff}base = \"taxi\"\nspeeds.residential = 18.5");
    assert_eq!(speeds(&rules, "access=psv"), [18.5; 2]);
    assert_eq!(speeds(&rules, "highway=primary"), [65.0; 2]);
}

#[test]
fn a_file_may_be_saved_as_windows_does() {
    let text = "# Braga, São Vítor\r\nbase = \"car\"\r\nspeeds.residential = 18.5\r\n";
    let utf16: Vec<u8> = "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    for bytes in [utf16, encoding_rs::WINDOWS_1252.encode(text).0.into()] {
        assert_eq!(speeds(&load(bytes), ""), [18.5; 2]);
    }
}

#[test]
fn the_printed_rules_can_be_loaded_again() {
    for (name, kmh) in Rules::builtin_names().into_iter().zip([25.0, 25.0, 25.0, 25.0, 15.0, 5.0]) {
        let rules = Rules::parse(Rules::builtin_text(name).unwrap()).unwrap();
        assert_eq!(speeds(&rules, ""), [kmh; 2], "{name}");
        assert_eq!(speeds(&load(format!("base = '{name}'")), ""), [kmh; 2], "{name}");
    }
}

#[test]
fn a_wrong_key_or_value_is_named() {
    for (line, named) in [
        ("speed.primary = 50", "`speed`"),
        ("turns.uturn = 5", "`uturn`"),
        ("speeds.residental = 20", "`residental`"),
        ("waits.traffic_signal = 15", "`traffic_signal`"),
        ("barriers.swing_gat = 20", "`swing_gat`"),
        ("speeds.primary = 0", "speeds.primary"),
        ("speeds.primary = -5", "speeds.primary"),
        ("speeds.primary = nan", "speeds.primary"),
        ("speeds.primary = inf", "speeds.primary"),
        ("speeds.primary = 'fast'", "speeds.primary"),
        ("caps.surface.mud = 0", "caps.surface.mud"),
        ("top_speed = 0", "top_speed"),
        ("mode = 'flying'", "`cycling`"),
        ("limits.share = 80", "limits.share"),
        ("limits.named.'DE:rural' = 80", "DE:rural"),
        ("barriers.gate = -1", "barriers.gate"),
        ("closed = ['toll']", "`closed`"),
        ("turns.angles = [0, 90, 45, 180]", "turns.angles"),
        ("turns.angles = []", "turns.angles"),
        ("turns.far_side = [1]", "turns.far_side"),
        ("speeds.primary 50", "line 2"),
    ] {
        let error = Rules::parse(&format!("base = 'car'\n{line}")).unwrap_err().to_string();
        assert!(error.contains(named), "{line}: {error}");
    }
}

#[test]
fn a_missing_base_or_file_comes_with_the_way_out() {
    assert!(Rules::parse("speeds.primary = 50").unwrap_err().to_string().contains("base = \"car\""));
    assert!(Rules::parse("base = 'bus'").unwrap_err().to_string().contains("car, taxi, van, scooter, bike, foot"));
    assert!(Rules::load("lorry").unwrap_err().to_string().contains("bike, foot or a file"));
}
