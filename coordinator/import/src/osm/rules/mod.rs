//! A vehicle's rules, loaded from TOML. `car.toml` explains each value, and the other files those that it lacks.
//!
//! Rules that have loaded are sound: speeds are positive, times are finite and the turn table is complete.

mod values;
mod week;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use nearway_map::{RoadClass, TravelMode};
use serde::Deserialize;
use toml::{Table, Value};
use values::{Fraction, Metres, Share, Tonnes};
pub(super) use values::{Kmh, Seconds, Tag};
pub(super) use week::Week;

const BUILT_IN: [(&str, &str); 6] = [
    ("car", include_str!("car.toml")),
    ("taxi", include_str!("taxi.toml")),
    ("van", include_str!("van.toml")),
    ("scooter", include_str!("scooter.toml")),
    ("bike", include_str!("bike.toml")),
    ("foot", include_str!("foot.toml")),
];

/// What some tables may name. Without these lists a misspelt name would change nothing, and nobody would notice.
const WAIT_NODES: &str =
    "traffic_signals stop give_way crossing mini_roundabout motorway_junction speed_camera toll_gantry elevator";
const TURNING_PLACES: &str = "turning_circle turning_loop mini_roundabout traffic_signals passing_place";
const BARRIERS: &str = "arch bar block bollard border_control bump_gate bus_trap cattle_grid chain checkpoint \
    chicane cycle_barrier debris entrance full-height_turnstile gate hampshire_gate height_restrictor horse_stile \
    jersey_barrier kerb kissing_gate lift_gate log motorcycle_barrier no planter rope sally_port sliding_beam \
    sliding_gate spikes stile sump_buster swing_gate toll_booth turnstile wedge wicket_gate yes";

/// Where one kind of vehicle may drive, and how long it takes.
///
/// A key that the first release lacked is optional, so that the whole rules that it printed still load.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rules {
    /// See [`Rules::name_of`].
    #[serde(skip)]
    pub(super) name: String,
    #[serde(default)]
    pub(super) mode: TravelMode,
    pub(super) vehicle: Vec<String>,
    pub(super) top_speed: Option<Kmh>,
    pub(super) closed: Vec<Tag>,
    #[serde(default)]
    pub(super) closed_unless: BTreeMap<String, Vec<String>>,
    #[serde(default)]
    pub(super) private: Vec<Tag>,
    pub(super) one_way: Vec<Tag>,
    #[serde(default)]
    pub(super) footways: Vec<Tag>,
    pub(super) size: Option<Size>,
    pub(super) pushing: Option<Pushing>,
    pub(super) conditional: Option<Conditional>,
    pub(super) speeds: BTreeMap<String, Kmh>,
    pub(super) limits: Limits,
    pub(super) caps: BTreeMap<String, BTreeMap<String, Kmh>>,
    pub(super) access: AccessValues,
    pub(super) barriers: BTreeMap<String, Seconds>,
    pub(super) lowered_barriers: BTreeMap<String, Vec<Tag>>,
    pub(super) waits: BTreeMap<String, Seconds>,
    pub(super) turns: TurnTimes,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Size {
    pub width: Metres,
    pub height: Metres,
    pub length: Metres,
    pub weight: Tonnes,
    pub rated_weight: Option<Tonnes>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pushing {
    pub speed: Kmh,
    pub steps_speed: Kmh,
    pub dismount: Seconds,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Conditional {
    pub daytime: Week,
    pub share: Fraction,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Limits {
    pub share: Share,
    pub keys: Vec<String>,
    pub named: BTreeMap<String, Kmh>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AccessValues {
    pub open: Vec<String>,
    pub private: Vec<String>,
    pub closed: Vec<String>,
    pub only_if_open: Vec<String>,
    #[serde(default)]
    pub opened_by: Vec<Tag>,
    #[serde(default)]
    pub only_if_named: Vec<String>,
    #[serde(default)]
    pub never: Vec<String>,
    #[serde(default)]
    pub foot_ferries: Vec<Tag>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TurnTimes {
    pub angles: Vec<f64>,
    pub kerb_side: Vec<Seconds>,
    pub far_side: Vec<Seconds>,
    pub far_side_roundabout: Vec<Seconds>,
    pub u_turn: Seconds,
    #[serde(default)]
    pub u_turn_anywhere: bool,
    #[serde(default)]
    pub places: BTreeMap<String, Seconds>,
}

/// Reads a file in any encoding that a table may have, since a Windows shell saves the printed rules as UTF-16.
fn read_text(path: &str) -> anyhow::Result<String> {
    const MAX_BYTES: usize = 1 << 20;
    let (mut lines, mut text) = (crate::table::Lines::new(std::fs::File::open(path)?)?, String::new());
    while let Some((_, line)) = lines.next_line()? {
        text.extend([line?, "\n"]);
        ensure!(text.len() <= MAX_BYTES, "it is longer than 1 MiB");
    }
    Ok(text)
}

impl Rules {
    /// The built-in rules of that name, or else those in that file.
    pub fn load(name_or_path: &str) -> anyhow::Result<Self> {
        let text = match Self::builtin_text(name_or_path) {
            Some(text) => text.to_owned(),
            None => read_text(name_or_path).with_context(|| {
                let names = Self::builtin_names().join(", ");
                format!("the vehicle must be {names} or a file of rules, and {name_or_path} cannot be read")
            })?,
        };
        let rules = Self::parse(&text).with_context(|| format!("the rules in {name_or_path} cannot be used"))?;
        Ok(Self { name: Self::name_of(name_or_path), ..rules })
    }

    /// What a map calls the vehicle: the name of built-in rules, or the stem of a file.
    pub fn name_of(name_or_path: &str) -> String {
        Path::new(name_or_path).file_stem().and_then(|stem| stem.to_str()).unwrap_or(name_or_path).to_owned()
    }

    pub fn builtin_names() -> [&'static str; BUILT_IN.len()] {
        BUILT_IN.map(|(name, _)| name)
    }

    /// The commented TOML of built-in rules.
    pub fn builtin_text(name: &str) -> Option<&'static str> {
        BUILT_IN.iter().find(|&&(known, _)| known == name).map(|&(_, text)| text)
    }

    pub(super) fn parse(text: &str) -> anyhow::Result<Self> {
        let rules: Self = with_base(text)?.try_into().map_err(|error: toml::de::Error| {
            let cause = error.to_string().trim_end().replace('\n', " ");
            if cause.starts_with("missing field") {
                anyhow!("{cause}; start the file with base = \"car\" to keep the built-in values")
            } else {
                anyhow!(cause)
            }
        })?;
        rules.check_names()?;
        rules.turns.check()?;
        Ok(rules)
    }

    fn check_names(&self) -> anyhow::Result<()> {
        let tables: [(&str, &str, Vec<&String>); 6] = [
            ("speeds", RoadClass::NAMES, self.speeds.keys().collect()),
            ("access.only_if_open", RoadClass::NAMES, self.access.only_if_open.iter().collect()),
            ("waits", WAIT_NODES, self.waits.keys().collect()),
            ("turns.places", TURNING_PLACES, self.turns.places.keys().collect()),
            ("barriers", BARRIERS, self.barriers.keys().collect()),
            ("lowered_barriers", BARRIERS, self.lowered_barriers.keys().collect()),
        ];
        for (key, known, names) in tables {
            if let Some(name) = names.into_iter().find(|name| known.split(' ').all(|known| known != *name)) {
                bail!("unknown name `{name}` in `{key}`; use {known}");
            }
        }
        for name in self.limits.named.keys() {
            ensure!(*name == name.to_ascii_lowercase(), "write `{name}` in `limits.named` in lower case");
        }
        Ok(())
    }
}

impl TurnTimes {
    fn check(&self) -> anyhow::Result<()> {
        let Self { angles, kerb_side, far_side, far_side_roundabout: roundabout, .. } = self;
        ensure!(
            angles.first() == Some(&0.0) && angles.last() == Some(&180.0) && angles.is_sorted_by(|a, b| a < b),
            "`turns.angles` must rise from 0 to 180"
        );
        for (key, times) in [("kerb_side", kerb_side), ("far_side", far_side), ("far_side_roundabout", roundabout)] {
            ensure!(times.len() == angles.len(), "`turns.{key}` needs {} times, one for each angle", angles.len());
        }
        Ok(())
    }
}

/// The text's values, merged over those of its `base`. Only built-in rules are bases, so the recursion ends.
fn with_base(text: &str) -> anyhow::Result<Table> {
    let mut changes: Table = text.trim_start_matches('\u{feff}').parse()?;
    let Some(base) = changes.remove("base") else { return Ok(changes) };
    let Some(base_text) = base.as_str().and_then(Rules::builtin_text) else {
        bail!("`base` must be one of {}, not {base}", Rules::builtin_names().join(", "));
    };
    let mut table = with_base(base_text)?;
    overlay(&mut table, changes);
    Ok(table)
}

fn overlay(table: &mut Table, changes: Table) {
    for (key, change) in changes {
        match (table.get_mut(&key), change) {
            (Some(Value::Table(inner)), Value::Table(changes)) => overlay(inner, changes),
            (_, value) => _ = table.insert(key, value),
        }
    }
}
