//! Judges the answer to a search. Each object is explained by a state that it may have had during the search: a hit by
//! the state that it shows, and any other by a state that keeps it out.

use anyhow::{Result, ensure};
use nearway::service::Question;
use nearway_common::message::{Busy, Hit};
use nearway_common::units::{Direction, Millis, Name};

use super::{Call, Fix, Model};
use crate::simulate::town::{Spot, Town};

/// A question, in the terms of the model.
pub struct Ask<'a> {
    pub town: &'a Town,
    pub collection: &'static str,
    pub origin: Spot,
    pub question: Question,
}

impl Ask<'_> {
    /// `None` if the question does not admit the object in that state.
    fn eta(&self, jam: usize, id: &Name, fix: &Fix) -> Option<Millis> {
        let (Question { filter, max_eta, direction, .. }, (spot, delay)) = (&self.question, fix.searched());
        let eta = self.town.time(jam, self.origin, direction.unwrap_or(Direction::To), spot)? + delay;
        (eta <= *max_eta && filter.as_ref().is_none_or(|filter| filter.accepts(id, &fix.props))).then_some(eta)
    }
}

impl Model {
    pub fn check_hits(&self, ask: &Ask, hits: &[Hit], during: Call) -> Result<()> {
        let ranks: Vec<_> = hits.iter().map(|hit| (hit.eta, &hit.object.id)).collect();
        ensure!(ranks.is_sorted() && hits.len() <= ask.question.k, "the hits are too many or out of order: {ranks:?}");
        let Some(jam) = self.jam.certain(during) else { return Ok(()) };
        let mut shown = Vec::new();
        for hit in hits {
            let object = self.find(&hit.object.id)?;
            ensure!(!shown.contains(&object), "{} is shown twice", hit.object.id);
            self.check_hit(ask, jam, object, hit, during)?;
            shown.push(object);
        }
        let last = ranks.last().filter(|_| hits.len() == ask.question.k);
        self.check_omissions(ask, jam, &shown, during, |eta, id| last.is_some_and(|&last| (eta, id) > last))
    }

    fn check_hit(
        &self,
        ask: &Ask,
        jam: usize,
        object: usize,
        Hit { eta, object: shown }: &Hit,
        during: Call,
    ) -> Result<()> {
        let (id, fix) = (&shown.id, self.lives[object].state(shown.time, during)?);
        let busy = fix.next.map(|(_, delay)| Box::new(Busy { position: fix.spot.position, delay }));
        ensure!(
            (shown.position, &shown.busy, &shown.props) == (fix.searched().0.position, &busy, &fix.props),
            "{shown:?} was written as {fix:?}"
        );
        let exact = ask.eta(jam, id, fix);
        ensure!(exact == Some(*eta), "{id} is shown at {eta:?}, where the reference has {exact:?}");
        if let Some(key) = self.sure_holder(object, during) {
            let is_marked = ask.question.include_claimed && shown.held_until > during.end.latest;
            ensure!(is_marked, "{id} is shown as free, though the claim {key} on it was answered");
        }
        Ok(())
    }

    /// Judges the choice of a car for a rider, or of none.
    pub fn check_choice(&self, ask: &Ask, choice: Option<(usize, Millis)>, during: Call) -> Result<()> {
        let Some(jam) = self.jam.certain(during) else { return Ok(()) };
        if let Some((car, eta)) = choice {
            let life = &self.lives[car];
            let is_exact = life.possible(during).any(|fix| ask.eta(jam, &life.id, fix) == Some(eta));
            ensure!(is_exact, "{} is chosen at {eta:?}, but {}", life.id, life.expectation(during));
        }
        self.check_omissions(ask, jam, &[], during, |eta, _| choice.is_some_and(|(_, chosen)| eta >= chosen))
    }

    fn check_omissions(
        &self,
        ask: &Ask,
        jam: usize,
        shown: &[usize],
        during: Call,
        is_too_far: impl Fn(Millis, &Name) -> bool,
    ) -> Result<()> {
        for object in self.members(ask.collection).into_iter().filter(|object| !shown.contains(object)) {
            let life = &self.lives[object];
            let is_excused = life.may_be_absent(during)
                || life
                    .possible(during)
                    .any(|fix| ask.eta(jam, &life.id, fix).is_none_or(|eta| is_too_far(eta, &life.id)))
                || !ask.question.include_claimed && self.possible_holders(object, during).next().is_some();
            ensure!(is_excused, "{} is left out of the answer, but {}", life.id, life.expectation(during));
        }
        Ok(())
    }
}
