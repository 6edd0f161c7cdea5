//! Which objects a search may return at one moment, and what is left of their waits.

use nearway_map::{Millis, Span, Timestamp};
use nearway_protocol::{Collection, Filter, ForecastTimes, Object, Query};

/// Monitors count waits down in these steps, all at the same moments.
const COUNTDOWN_STEP: Span = Span::from_seconds(1);

/// A query's filter, with the limits that exclude expired, silent and claimed objects.
#[derive(Clone, Copy)]
pub struct Criteria<'a> {
    filter: Option<&'a Filter>,
    /// The lesser of `ttl` and `max_age`, or zero without either, and the latest time that is too old by it.
    lifetime: Span,
    too_old: Timestamp,
    /// An object that is held beyond this moment is left out.
    free_by: Timestamp,
    pub waits_from: Timestamp,
    /// False in a search forward from a departure. Leaving later can make a drive shorter, so its time plus the wait
    /// would be no lower bound.
    adds_waits: bool,
}

/// The moment from which monitors count waits.
pub fn countdown_step(now: Timestamp) -> Timestamp {
    Timestamp(now.0 - now.0.rem_euclid(COUNTDOWN_STEP.0))
}

impl<'a> Criteria<'a> {
    /// It adds no wait either.
    pub const ALL: Self = Self {
        filter: None,
        lifetime: Span::ZERO,
        too_old: Timestamp::MIN,
        free_by: Timestamp::NEVER,
        waits_from: Timestamp::NEVER,
        adds_waits: false,
    };

    pub fn new(query: &'a Query, collection: &Collection, now: Timestamp) -> Self {
        let (filter, free_by) = (query.filter.as_deref(), if query.include_claimed { Timestamp::NEVER } else { now });
        let max_age = filter.and_then(|filter| filter.max_age).unwrap_or(collection.max_age);
        let lifetime = [collection.ttl, max_age].into_iter().filter(|&limit| limit != Span::ZERO).min();
        let too_old = lifetime.map_or(Timestamp::MIN, |lifetime| now.minus(lifetime));
        Self {
            filter,
            lifetime: lifetime.unwrap_or_default(),
            too_old,
            free_by,
            waits_from: query.waits_from.unwrap_or(now),
            adds_waits: query.forecast.as_ref().is_none_or(|it| it.times != ForecastTimes::Exact),
        }
    }

    pub fn for_monitors(self) -> Self {
        Self { waits_from: countdown_step(self.waits_from), ..self }
    }

    #[inline]
    pub fn accepts(&self, object: &Object) -> bool {
        object.time > self.too_old
            && object.held_until <= self.free_by
            && self.filter.is_none_or(|it| it.accepts(object))
    }

    /// What must be added to the time that the index gives an object.
    #[inline]
    pub fn countdown(&self, object: &Object) -> Millis {
        if self.adds_waits { object.countdown_at(self.waits_from) } else { Millis::ZERO }
    }

    /// When the clock alone may change whether the object is accepted, or its time.
    pub fn changes_at(&self, object: &Object) -> Timestamp {
        match object.held_until {
            _ if object.time <= self.too_old => Timestamp::NEVER,
            until if until > self.free_by => until,
            _ if self.countdown(object) > Millis::ZERO && self.accepts(object) => {
                object.time.end_of(self.lifetime).min(self.waits_from.plus(COUNTDOWN_STEP))
            }
            _ => object.time.end_of(self.lifetime),
        }
    }
}
