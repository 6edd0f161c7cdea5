//! Random nearest queries, each with its right answer.
//!
//! Exclusions and limits are picked from the true ranking, so that they bite. Filters are judged here, and not by
//! the server's own code.

use nearway_common::units::{Direction, Millis};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use serde_json::{Value, json};

use super::judge::Expected;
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

pub struct Query {
    pub fields: Value,
    pub expected: Expected<Vec<Hit>>,
}

impl Query {
    pub fn nearest(model: &Model, place: Place, rng: &mut impl Rng) -> Self {
        let direction = Direction::BOTH.choose(rng).copied().filter(|_| rng.random_bool(0.7));
        let (k, with_claimed) =
            ([1, 1, 2, 3, 5, 10, 10, 30, 100, 1000][rng.random_range(0..10)], rng.random_bool(0.25));
        let mut query = Self::filtered(model, place, direction.unwrap_or(model.direction), k, with_claimed, rng);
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
        Self::filtered(model, place, model.direction, 1, false, rng)
    }

    fn filtered(
        model: &Model,
        place: Place,
        direction: Direction,
        k: usize,
        with_claimed: bool,
        rng: &mut impl Rng,
    ) -> Self {
        let mut fields = wire::fields(place.location);
        let mut ranking = place.position.map(|position| model.ranking(position, direction)).unwrap_or_default();
        ranking.retain(|&(_, id)| with_claimed || !model.claims.contains_key(id));
        if let Some(&(conditions, holds)) = FILTERS.choose(rng).filter(|_| rng.random_bool(0.4)) {
            fields["where"] = json!(conditions);
            ranking.retain(|&(_, id)| holds(model.objects[id].props));
        }
        if rng.random_bool(0.25) {
            let nearby = ranking.iter().take(6).map(|&(_, id)| id).filter(|_| rng.random());
            let excluded: Vec<&str> = nearby.chain(["no such id"]).collect();
            ranking.retain(|(_, id)| !excluded.contains(id));
            fields["exclude"] = json!(excluded);
        }
        ranking.truncate(k);
        if let Some(&(eta, _)) = ranking.choose(rng).filter(|_| rng.random_bool(0.25)) {
            let limit = Millis(eta.0.saturating_sub(rng.random_range(0..=1)));
            fields["max_eta"] = limit.seconds().into();
            ranking.retain(|&(eta, _)| eta <= limit);
        }
        let hits = ranking.into_iter().map(|(eta, id)| Hit { id: id.into(), eta: eta.seconds() });
        Self { fields, expected: place.position.map(|_| hits.collect()) }
    }
}
