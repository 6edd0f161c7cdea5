//! Random nearest queries, each with its right answer.
//!
//! Exclusions and limits are picked from the true ranking, so that they bite. Filters are checked here, and not by
//! the server's own code.

use nearway_map::{Direction, Millis};
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, RngExt};
use serde_json::{Value, json};

use super::compare::Expected;
use super::model::{Model, Props};
use super::places::Place;
use crate::wire::{self, Hit};

/// Conditions as the API spells them, and what they mean.
type Filter = (&'static [&'static str], fn(Props) -> bool);

const FILTERS: [Filter; 8] = [
    (&["seats.gte.4"], |props| props.seats >= 4),
    (&["seats.gt.3", "seats.lte.5"], |props| matches!(props.seats, 4 | 5)),
    (&["seats.eq.2", "seats.eq.8"], |props| matches!(props.seats, 2 | 8)),
    (&["class.eq.électrique & co", "seats.lt.5"], |props| props.class == "électrique & co" && props.seats < 5),
    (&["class.neq.van"], |props| props.class != "van"),
    (&["ramp.eq.true"], |props| props.ramp == Some(true)),
    (&["ramp.neq.false"], |props| props.ramp != Some(false)),
    (&["seats.gt.8"], |_| false),
];

#[derive(Clone)]
pub struct Query {
    pub place: Place,
    pub fields: Value,
    pub expected: Expected<Vec<Hit>>,
    criteria: Criteria,
}

/// What the fields other than the location mean.
#[derive(Clone)]
struct Criteria {
    direction: Direction,
    k: usize,
    with_claimed: bool,
    holds: fn(Props) -> bool,
    excluded: Vec<String>,
    only: Option<Vec<String>>,
    max_eta: Millis,
}

type Ranking<'a> = Vec<(Millis, &'a str)>;

impl Criteria {
    fn new(direction: Direction, k: usize, with_claimed: bool) -> Self {
        Self { direction, k, with_claimed, holds: |_| true, excluded: Vec::new(), only: None, max_eta: Millis::MAX }
    }

    fn select<'a>(&self, model: &Model, ranking: &Ranking<'a>) -> Ranking<'a> {
        let is_wanted = |&(eta, id): &(Millis, &str)| {
            (self.with_claimed || !model.claims.contains_key(id))
                && (self.holds)(model.objects[id].props)
                && !self.excluded.iter().any(|excluded| excluded == id)
                && self.only.as_ref().is_none_or(|ids| ids.iter().any(|wanted| wanted == id))
                && eta <= self.max_eta
        };
        ranking.iter().copied().filter(is_wanted).take(self.k).collect()
    }

    fn hits(&self, model: &Model, ranking: &Ranking<'_>) -> Vec<Hit> {
        self.select(model, ranking).into_iter().map(|(eta, id)| Hit { id: id.into(), eta: eta.seconds() }).collect()
    }
}

impl Query {
    pub fn nearest(model: &Model, place: Place, rng: &mut impl Rng) -> Self {
        let direction = Direction::BOTH.choose(rng).copied().filter(|_| rng.random_bool(0.7));
        let (k, with_claimed) =
            ([1, 1, 2, 3, 5, 10, 10, 30, 100, 1000][rng.random_range(0..10)], rng.random_bool(0.25));
        let ids = model.objects.keys().cloned().chain(["no such id".into()]);
        let only = rng.random_bool(0.15).then(|| rng.random_range(1..30)).map(|count| ids.sample(rng, count));
        let criteria = Criteria::new(direction.unwrap_or(model.direction), k, with_claimed || only.is_some());
        let mut query = Self::filtered(model, place, Criteria { only: only.clone(), ..criteria }, rng);
        only.into_iter().for_each(|ids| query.fields["only"] = ids.into());
        query.fields["k"] = k.into();
        if let Some(direction) = direction {
            query.fields["direction"] = if direction == Direction::To { "to" } else { "from" }.into();
        }
        if with_claimed {
            query.fields["claimed"] = "include".into();
        }
        query
    }

    /// The search of a claim, which has at most one result.
    pub fn claim(model: &Model, place: Place, rng: &mut impl Rng) -> Self {
        Self::filtered(model, place, Criteria::new(model.direction, 1, false), rng)
    }

    /// Works out the answer again, after the model has changed.
    pub fn refresh(&mut self, model: &Model) {
        let ranking = model.snap_query(self.place).map(|position| model.ranking(position, self.criteria.direction));
        self.expected = ranking.map(|ranking| self.criteria.hits(model, &ranking));
    }

    /// The same query at another place.
    pub fn moved(&self, model: &Model, place: Place) -> Self {
        let (mut fields, old_place) = (wire::fields(place.location), wire::fields(self.place.location));
        for (name, value) in self.fields.as_object().into_iter().flatten() {
            if old_place.get(name).is_none() {
                fields[name] = value.clone();
            }
        }
        let mut moved = Self { place, fields, ..self.clone() };
        moved.refresh(model);
        moved
    }

    /// One whose ranking does not follow from the model's live times. It cannot be refreshed or moved.
    pub fn ranked(model: &Model, place: Place, ranking: Expected<Ranking<'_>>, rng: &mut impl Rng) -> Self {
        let k = [1, 1, 3, 10, 100][rng.random_range(0..5)];
        let mut query = Self::narrowed(model, (place, ranking), Criteria::new(model.direction, k, false), rng);
        query.fields["k"] = k.into();
        query
    }

    fn filtered(model: &Model, place: Place, criteria: Criteria, rng: &mut impl Rng) -> Self {
        let ranking = model.snap_query(place).map(|position| model.ranking(position, criteria.direction));
        Self::narrowed(model, (place, ranking), criteria, rng)
    }

    fn narrowed(
        model: &Model,
        (place, ranking): (Place, Expected<Ranking<'_>>),
        mut criteria: Criteria,
        rng: &mut impl Rng,
    ) -> Self {
        let (mut fields, refusal) = (wire::fields(place.location), ranking.as_ref().err().copied());
        let ranking = ranking.unwrap_or_default();
        if let Some(&(conditions, holds)) = FILTERS.choose(rng).filter(|_| rng.random_bool(0.4)) {
            (fields["where"], criteria.holds) = (json!(conditions), holds);
        }
        if rng.random_bool(0.25) {
            let nearby = Criteria { k: 6, ..criteria.clone() }.select(model, &ranking).into_iter().map(|(_, id)| id);
            criteria.excluded = nearby.filter(|_| rng.random()).chain(["no such id"]).map(str::to_owned).collect();
            fields["exclude"] = json!(criteria.excluded);
        }
        if let Some(&(eta, _)) = criteria.select(model, &ranking).choose(rng).filter(|_| rng.random_bool(0.25)) {
            criteria.max_eta = Millis(eta.0.saturating_sub(rng.random_range(0..=1)));
            fields["max_eta"] = criteria.max_eta.seconds().into();
        }
        Self { place, fields, expected: refusal.map_or_else(|| Ok(criteria.hits(model, &ranking)), Err), criteria }
    }
}
