//! Checks the answer to a search. Each object is explained by a state that it may have had during the search: a hit by
//! the state that it shows, and any other by a state that keeps it out.

use anyhow::{Result, ensure};
use nearway::service::NearestQuery;
use nearway_map::{Direction, Millis, Name, Route};
use nearway_protocol::{Busy, Hit, Wait};

use super::history::{Model, TripEnd};
use super::objects::Fix;
use super::time::Call;
use crate::simulate::test_map::{Spot, TestMap};

/// The time that counts for an object at a spot, which has that delay; without the delay.
type Times<'a> = &'a dyn Fn(Spot, Millis) -> Option<Millis>;

/// A query, in the terms of the model.
#[derive(Clone)]
pub struct ModelQuery<'a> {
    pub test_map: &'a TestMap,
    pub collection: &'static str,
    pub origin: Spot,
    pub query: NearestQuery,
    pub trip: TripEnd,
}

impl ModelQuery<'_> {
    fn seen(&self, fix: &Fix) -> Fix {
        Fix { next: fix.next.filter(|_| !self.query.ignores_next), ..fix.clone() }
    }

    /// `None` if the query does not admit the object in that state.
    fn eta(&self, times: Times<'_>, id: &Name, fix: &Fix) -> Option<Millis> {
        let (NearestQuery { filter, max_eta, .. }, (spot, delay)) = (&self.query, self.seen(fix).searched());
        let eta = times(spot, delay)? + delay;
        (eta <= *max_eta
            && filter.as_ref().is_none_or(|filter| filter.accepts_id(id) && filter.accepts_props(&fix.props)))
        .then_some(eta)
    }
}

impl Model {
    /// `None` if the traffic or the profiles that it goes by may have changed meanwhile.
    fn times(&self, ask: &ModelQuery, during: Call) -> Option<impl Fn(Spot, Millis) -> Option<Millis>> {
        let (direction, is_live) = (ask.query.direction.unwrap_or(Direction::To), ask.query.departure.is_none());
        let state =
            if is_live || ask.test_map.evidence.is_some() { &self.jam } else { &self.profile_set }.certain(during)?;
        Some(move |spot, delay| match direction {
            _ if is_live => ask.test_map.time(state, ask.origin, direction, spot),
            Direction::To => ask.test_map.forecast(state, delay, [spot, ask.origin]),
            Direction::From => ask.test_map.forecast(state, delay, [ask.origin, spot]),
        })
    }

    pub fn check_hits(&self, ask: &ModelQuery, hits: &[Hit], during: Call) -> Result<()> {
        self.check_by(self.times(ask, during).as_ref().map(|times| times as Times), ask, hits, during)
    }

    pub fn check_along(&self, ask: &ModelQuery, route: &Route, hits: &[Hit], during: Call) -> Result<()> {
        let (Some(jam), Some(trip)) = (self.jam.certain(during), ask.trip) else {
            return self.check_by(None, ask, hits, during);
        };
        let exact = ask.test_map.time(jam, ask.origin, Direction::From, trip.0);
        ensure!(
            (route.origin, Some(route.eta)) == (ask.origin.positions[during.variant], exact),
            "{route:?} should take {exact:?}"
        );
        let detours = ask.test_map.detours((during.variant, jam), route, trip);
        self.check_by(Some(&|spot, _| detours(spot)), ask, hits, during)
    }

    fn check_by(&self, times: Option<Times<'_>>, ask: &ModelQuery, hits: &[Hit], during: Call) -> Result<()> {
        let ranks: Vec<_> = hits.iter().map(|hit| (hit.eta, &hit.object.id)).collect();
        ensure!(ranks.is_sorted() && hits.len() <= ask.query.k, "the hits are too many or out of order: {ranks:?}");
        let Some(times) = times else { return Ok(()) };
        let mut shown = Vec::new();
        for hit in hits {
            let object = self.find(&hit.object.id)?;
            ensure!(!shown.contains(&object), "{} is shown twice", hit.object.id);
            self.check_hit(ask, times, object, hit, during)?;
            shown.push(object);
        }
        let last = ranks.last().filter(|_| hits.len() == ask.query.k);
        self.check_omissions(ask, times, &shown, during, |eta, id| last.is_some_and(|&last| (eta, id) > last))
    }

    fn check_hit(
        &self,
        ask: &ModelQuery,
        times: Times<'_>,
        object: usize,
        Hit { eta, object: shown }: &Hit,
        during: Call,
    ) -> Result<()> {
        let (id, fix) = (&shown.id, &ask.seen(self.objects[object].state(shown.time, during)?));
        let busy = fix
            .next
            .map(|(_, delay)| Box::new(Busy { position: fix.spot.positions[during.variant], wait: Wait::For(delay) }));
        ensure!(
            (shown.position, &shown.busy, &shown.props)
                == (fix.searched().0.positions[during.variant], &busy, &fix.props),
            "{shown:?} was written as {fix:?}"
        );
        let exact = ask.eta(times, id, fix);
        ensure!(exact == Some(*eta), "{id} is shown at {eta:?}, where the reference has {exact:?}");
        if let Some(key) = self.sure_holder(object, during) {
            let is_marked = ask.query.include_claimed && shown.held_until > during.end.latest;
            ensure!(is_marked, "{id} is shown as free, though the claim {key} on it was answered");
        }
        Ok(())
    }

    /// Checks the choice of a car for a rider, or of none.
    pub fn check_choice(&self, ask: &ModelQuery, choice: Option<(usize, Millis)>, during: Call) -> Result<()> {
        let Some(times) = &self.times(ask, during) else { return Ok(()) };
        if let Some((car, eta)) = choice {
            let history = &self.objects[car];
            let is_exact = history.possible(during).any(|fix| ask.eta(times, &history.id, fix) == Some(eta));
            ensure!(is_exact, "{} is chosen at {eta:?}, but {}", history.id, history.expectation(during));
        }
        self.check_omissions(ask, times, &[], during, |eta, _| choice.is_some_and(|(_, chosen)| eta >= chosen))
    }

    fn check_omissions(
        &self,
        ask: &ModelQuery,
        times: Times<'_>,
        shown: &[usize],
        during: Call,
        is_too_far: impl Fn(Millis, &Name) -> bool,
    ) -> Result<()> {
        for object in self.members(ask.collection).into_iter().filter(|object| !shown.contains(object)) {
            let history = &self.objects[object];
            let is_excused = history.may_be_absent(during)
                || history
                    .possible(during)
                    .any(|fix| ask.eta(times, &history.id, fix).is_none_or(|eta| is_too_far(eta, &history.id)))
                || !ask.query.include_claimed && self.possible_holders(object, during).next().is_some();
            ensure!(is_excused, "{} is left out of the answer, but {}", history.id, history.expectation(during));
        }
        Ok(())
    }
}
