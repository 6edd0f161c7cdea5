//! Which objects a query wants. Shards apply the filter during the search, so `k` matches come back.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use nearway_map::{Name, Span};
use rustc_hash::FxHasher;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::message::{Memberships, Object};
use crate::props::{Props, Value};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Filter {
    /// Every group must hold.
    groups: Vec<Group>,
    /// Sorted.
    excluded: Vec<Name>,
    /// If given, no other object is wanted. Sorted.
    #[serde(default)]
    only: Option<Vec<Name>>,
    /// An object must be in any of these, if there are any, and in none of the next. Both are sorted.
    #[serde(default)]
    zones: Vec<Name>,
    #[serde(default)]
    not_zones: Vec<Name>,
    /// It takes the place of the collection's.
    #[serde(default)]
    pub max_age: Option<Span>,
}

/// One condition, or several `eq` on one prop, of which any must hold.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(from = "Vec<Condition>")]
struct Group {
    /// Sorted by their texts.
    conditions: Vec<Condition>,
    /// If there are several: the places of those with a typed value, sorted by its [`key`].
    by_key: Vec<(f64, usize)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Condition {
    prop: Name,
    operator: Operator,
    /// The value as written, and as a number or boolean if it reads as one. The stored prop's type picks between them.
    text: Name,
    typed: Option<Value>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Operator {
    Eq,
    Neq,
    Lt,
    Lte,
    Gt,
    Gte,
}

/// Room for a prop's name and the longest value that an object can hold.
const MAX_CONDITION_BYTES: usize = 4352;
const MAX_CHEAP_CONDITIONS: usize = 32;
const MAX_CHEAP_IDS: usize = 16;
const MAX_CONDITIONS_BYTES: usize = 256 << 10;

const OPERATORS: [(&str, Operator); 6] = [
    (".eq.", Operator::Eq),
    (".neq.", Operator::Neq),
    (".lt.", Operator::Lt),
    (".lte.", Operator::Lte),
    (".gt.", Operator::Gt),
    (".gte.", Operator::Gte),
];

impl Filter {
    /// `conditions` are written `prop.op.value`.
    pub fn new(conditions: &[impl AsRef<str>], mut excluded: Vec<Name>) -> Result<Self> {
        let lengths = || conditions.iter().map(|text| text.as_ref().len());
        if lengths().max() > Some(MAX_CONDITION_BYTES) || lengths().sum::<usize>() > MAX_CONDITIONS_BYTES {
            return Err(Error::invalid(format!(
                "`where`: a condition may have {MAX_CONDITION_BYTES} bytes, and all together {MAX_CONDITIONS_BYTES}"
            )));
        }
        let mut groups: Vec<Vec<Condition>> = Vec::new();
        for text in conditions {
            let new = Condition::parse(text.as_ref())?;
            let alternative =
                |old: &Condition| (old.operator, new.operator) == (Operator::Eq, Operator::Eq) && old.prop == new.prop;
            match groups.iter_mut().find(|group| alternative(&group[0])) {
                Some(group) => group.push(new),
                None => groups.push(vec![new]),
            }
        }
        excluded.sort_unstable();
        Ok(Self { groups: groups.into_iter().map(Group::from).collect(), excluded, ..Self::default() })
    }

    pub fn excluding(mut self, ids: &[Name]) -> Self {
        self.excluded.extend_from_slice(ids);
        self.excluded.sort_unstable();
        self
    }

    pub fn limited_to(self, mut ids: Vec<Name>) -> Self {
        ids.sort_unstable();
        ids.dedup();
        Self { only: Some(ids), ..self }
    }

    pub fn in_zones(self, [mut zones, mut not_zones]: [Vec<Name>; 2]) -> Self {
        for ids in [&mut zones, &mut not_zones] {
            ids.sort_unstable();
            ids.dedup();
        }
        Self { zones, not_zones, ..self }
    }

    /// Those that an object must be in, and those that it must not.
    pub fn zones(&self) -> [&[Name]; 2] {
        [&self.zones, &self.not_zones]
    }

    /// The props that the conditions name.
    pub fn props(&self) -> impl Iterator<Item = &Name> {
        self.groups.iter().filter_map(|group| Some(&group.conditions.first()?.prop))
    }

    /// The ids to which it is limited, if it is.
    pub fn only(&self) -> Option<&[Name]> {
        self.only.as_deref()
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Its approximate size in a message.
    pub fn bytes(&self) -> usize {
        let conditions = self
            .groups
            .iter()
            .flat_map(|group| &group.conditions)
            .map(|it| it.prop.len() + it.text.len() + size_of::<Condition>());
        conditions
            .chain(
                self.excluded
                    .iter()
                    .chain(self.only.iter().flatten())
                    .chain(self.zones().into_iter().flatten())
                    .map(|id| id.len() + 2),
            )
            .sum()
    }

    /// Zones count as conditions, here and below.
    pub fn has_conditions(&self) -> bool {
        !self.groups.is_empty() || self.zones().iter().any(|ids| !ids.is_empty())
    }

    /// Whether it has so many conditions that a pass over a fleet is long work, or so many ids that timing them is.
    pub fn is_costly(&self) -> bool {
        self.groups.len() > MAX_CHEAP_CONDITIONS || self.only().is_some_and(|ids| ids.len() > MAX_CHEAP_IDS)
    }

    pub fn has_conditions_of(&self, other: &Self) -> bool {
        self.groups == other.groups && self.zones() == other.zones()
    }

    /// The same for filters that have the same conditions.
    pub fn hash_of_conditions(&self) -> u64 {
        let mut hasher = FxHasher::default();
        for Condition { prop, operator, text, .. } in self.groups.iter().flat_map(|group| &group.conditions) {
            (prop, *operator as u8, text).hash(&mut hasher);
        }
        self.zones().hash(&mut hasher);
        hasher.finish()
    }

    pub fn without_exclusions(&self) -> Self {
        Self { groups: self.groups.clone(), ..Self::default() }.in_zones(self.zones().map(<[_]>::to_vec))
    }

    pub fn accepts_props(&self, props: &Props) -> bool {
        self.groups.iter().all(|group| group.holds(props))
    }

    pub fn accepts_zones(&self, memberships: &Memberships) -> bool {
        let is_in_any = |ids: &[Name]| memberships.iter().any(|(zone, _)| ids.binary_search(zone).is_ok());
        (self.zones.is_empty() || is_in_any(&self.zones)) && !is_in_any(&self.not_zones)
    }

    pub fn accepts_id(&self, id: &Name) -> bool {
        self.excluded.binary_search(id).is_err() && self.only().is_none_or(|ids| ids.binary_search(id).is_ok())
    }

    /// Whether an object meets the conditions.
    pub fn passes(&self, object: &Object) -> bool {
        self.accepts_props(&object.props) && self.accepts_zones(&object.zones)
    }

    /// But for `max_age`, which needs a clock.
    pub fn accepts(&self, object: &Object) -> bool {
        self.passes(object) && self.accepts_id(&object.id)
    }
}

/// Values that are equal have the same key. A text has none.
fn key(value: &Value) -> Option<f64> {
    if let Value::Bool(flag) = value { Some(f64::from(*flag)) } else { value.number() }
}

impl From<Vec<Condition>> for Group {
    fn from(mut conditions: Vec<Condition>) -> Self {
        conditions.sort_by(|a, b| a.text.cmp(&b.text));
        let keyed = conditions.iter().zip(0..).filter_map(|(it, place)| Some((key(it.typed.as_ref()?)?, place)));
        let mut by_key: Vec<_> = keyed.filter(|_| conditions.len() > 1).collect();
        by_key.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { conditions, by_key }
    }
}

impl Serialize for Group {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.conditions.serialize(serializer)
    }
}

impl Group {
    fn holds(&self, props: &Props) -> bool {
        let [first, _, ..] = &self.conditions[..] else { return self.conditions.iter().any(|it| it.holds(props)) };
        match props.get(&first.prop) {
            Some(Value::Text(text)) => self.conditions.binary_search_by(|it| it.text.cmp(text)).is_ok(),
            stored => stored.and_then(key).is_some_and(|own| {
                let from_own = &self.by_key[self.by_key.partition_point(|it| it.0 < own)..];
                from_own.iter().take_while(|it| it.0 <= own).any(|it| self.conditions[it.1].holds(props))
            }),
        }
    }
}

impl Condition {
    fn parse(text: &str) -> Result<Self> {
        let found =
            OPERATORS.iter().filter_map(|&(spelling, operator)| Some((text.find(spelling)?, spelling, operator)));
        let Some((at @ 1.., spelling, operator)) = found.min_by_key(|&(at, ..)| at) else {
            return Err(Error::invalid(format!(
                "`where`: {text:?} is not prop.op.value with eq, neq, lt, lte, gt or gte, as in seats.gte.4"
            )));
        };
        let value = &text[at + spelling.len()..];
        let typed = (value.parse().ok().map(Value::Integer))
            .or_else(|| value.parse().ok().filter(|number: &f64| number.is_finite()).map(Value::Float))
            .or_else(|| value.to_ascii_lowercase().parse().ok().map(Value::Bool));
        Ok(Self { prop: text[..at].into(), operator, text: value.into(), typed })
    }

    fn holds(&self, props: &Props) -> bool {
        let order = props.get(&self.prop).and_then(|stored| match (stored, &self.typed) {
            (Value::Text(stored), _) => Some(stored.cmp(&self.text)),
            (Value::Bool(stored), Some(Value::Bool(value))) => Some(stored.cmp(value)),
            (Value::Integer(stored), Some(Value::Integer(value))) => Some(stored.cmp(value)),
            (stored, value) => stored.number()?.partial_cmp(&value.as_ref()?.number()?),
        });
        match self.operator {
            Operator::Eq => order.is_some_and(Ordering::is_eq),
            Operator::Neq => !order.is_some_and(Ordering::is_eq),
            Operator::Lt => order.is_some_and(Ordering::is_lt),
            Operator::Lte => order.is_some_and(Ordering::is_le),
            Operator::Gt => order.is_some_and(Ordering::is_gt),
            Operator::Gte => order.is_some_and(Ordering::is_ge),
        }
    }
}

#[cfg(any(test, feature = "fuzz"))]
pub mod fuzz {
    //! Any lines as conditions.

    use super::*;
    use crate::props::PropsEdit;

    pub fn check(input: &[u8]) {
        let text = String::from_utf8_lossy(input);
        let lines: Vec<_> = text.lines().collect();
        let Ok(filter) = Filter::new(&lines, Vec::new()) else { return };
        assert_eq!(rmp_serde::from_slice::<Filter>(&rmp_serde::to_vec(&filter).unwrap()).unwrap(), filter);
        assert_eq!(filter.groups.iter().flat_map(|group| &group.conditions).count(), lines.len());
        for line in lines {
            let condition = Condition::parse(line).unwrap();
            let Condition { prop, operator, text, typed } = &condition;
            let (spelling, _) = OPERATORS.iter().find(|(_, spelled)| spelled == operator).unwrap();
            assert_eq!(format!("{prop}{spelling}{text}"), line);
            for own_value in [Value::Text(text.clone())].into_iter().chain(typed.clone()) {
                let edit = PropsEdit(vec![(prop.clone(), Some(own_value))]);
                let Ok(props) = Props::default().merged(&edit) else { continue };
                assert_eq!(condition.holds(&props), matches!(operator, Operator::Eq | Operator::Lte | Operator::Gte));
            }
        }
    }

    pub fn samples() -> Vec<Vec<u8>> {
        vec!["seats.eq.4\nseats.eq.-1e3\nramp.neq.TRUE".into(), "a.b.lte.x.gt.é\nkm.gte.9007199254740993".into()]
    }

    #[test]
    fn a_mutant_condition_is_refused_or_means_what_it_says() {
        nearway_testkit::fuzz::Target { name: "where", check, samples }.try_mutants(10_000);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::props::PropsEdit;

    fn van_passes(conditions: &[&str]) -> bool {
        let props = [
            ("seats", Value::Integer(12)),
            ("tonnes", Value::Float(3.5)),
            ("ramp", Value::Bool(true)),
            ("zone", Value::Text("12".into())),
            ("a.b", Value::Text("x.eq.y".into())),
        ];
        let props = Props::default().merged(&PropsEdit(props.map(|(name, value)| (name.into(), Some(value))).into()));
        Filter::new(conditions, Vec::new()).unwrap().accepts_props(&props.unwrap())
    }

    #[test]
    fn the_stored_type_decides_how_values_compare() {
        assert!(van_passes(&["seats.gt.4", "seats.eq.12.0", "tonnes.lte.3.5", "tonnes.gte.3", "ramp.eq.true"]));
        assert!(van_passes(&["zone.lt.4"]));
        assert!(!van_passes(&["seats.lt.many"]));
    }

    #[test]
    fn an_object_without_the_prop_matches_only_neq() {
        assert!(van_passes(&["pets.neq.true"]));
        assert!(["eq", "lt", "lte", "gt", "gte"].iter().all(|op| !van_passes(&[&format!("pets.{op}.1")])));
    }

    #[test]
    fn several_eq_on_one_prop_mean_any_and_all_else_must_hold() {
        assert!(van_passes(&["seats.eq.4", "ramp.eq.true", "seats.eq.12"]));
        assert!(!van_passes(&["seats.eq.4", "seats.gt.4"]));
        assert!(!van_passes(&["seats.neq.4", "seats.neq.12"]));
    }

    #[test]
    fn a_list_of_values_matches_just_what_one_of_them_would_alone() {
        let texts = ["1", "1.0", "-0", "true", "FALSE", "van", "", "3.5", "9007199254740993", "9007199254740992", "-2"];
        let stored = [
            Value::Integer(1),
            Value::Integer(0),
            Value::Integer((1 << 53) + 1),
            Value::Float(3.5),
            Value::Bool(true),
            Value::Bool(false),
            Value::Text("1.0".into()),
            Value::Text("".into()),
        ];
        for (chosen, value) in (1..1 << texts.len()).flat_map(|chosen| stored.iter().map(move |value| (chosen, value)))
        {
            let list =
                texts.iter().enumerate().filter(|(n, _)| chosen >> n & 1 == 1).map(|(_, it)| format!("a.eq.{it}"));
            let (list, edit) = (list.collect::<Vec<_>>(), PropsEdit(vec![("a".into(), Some(value.clone()))]));
            let passes = |list: &[String]| {
                Filter::new(list, Vec::new()).unwrap().accepts_props(&Props::default().merged(&edit).unwrap())
            };
            assert_eq!(passes(&list), list.chunks(1).any(passes), "{value:?} in {list:?}");
        }
    }

    #[test]
    fn all_after_the_first_operator_is_the_value() {
        assert!(van_passes(&["a.b.eq.x.eq.y"]));
        assert!(
            ["seats", "seats.eq", ".eq.1", "seats.is.4"].iter().all(|text| Filter::new(&[text], Vec::new()).is_err())
        );
    }
}
