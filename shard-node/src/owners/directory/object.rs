//! The stored state of one object, and how a write changes it.
//!
//! Writes may arrive in any order. The location, the props and `next` each keep the latest by its own time.

use nearway_map::{CollectionId, Location, Map, Name, Position, Span, Timestamp};
use nearway_protocol::{
    Busy, CLOCK_SKEW, Code, Error, Fault, Hold, Memberships, NextChange, NextFree, Object, ObjectEdit, ObjectRecord,
    Props, PropsChange, Result, SnappedLocation, check_not_ahead,
};
use serde::{Deserialize, Serialize};

pub fn not_found(id: &str) -> Fault {
    Code::NotFound.because(format!("there is no object {id:?}")).into()
}

/// A value with the time of the write that set it.
#[derive(Clone, Debug, PartialEq)]
pub struct Timed<T> {
    pub value: T,
    pub time: Timestamp,
}

impl<T: Default> Default for Timed<T> {
    fn default() -> Self {
        Self { value: T::default(), time: Timestamp::MIN }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct StoredObject {
    pub place: Timed<SnappedLocation>,
    pub props: Timed<Props>,
    pub next: Timed<Option<Box<NextFree>>>,
    pub zones: Memberships,
    /// How far its last fix, or any write since, was timed ahead of our clock. It is not stored.
    pub clock_lead: Span,
}

/// The trace of a deleted or expired object, which keeps late writes from bringing it back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tombstone {
    /// Writes that are timed before this are ignored.
    pub stale_before: Timestamp,
    pub forget_at: Timestamp,
}

/// All that is known under one id.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    pub stored: Option<StoredObject>,
    pub tombstone: Option<Tombstone>,
}

impl StoredObject {
    pub fn new(place: Timed<SnappedLocation>) -> Self {
        Self {
            place,
            props: Timed::default(),
            next: Timed::default(),
            zones: Memberships::default(),
            clock_lead: Span::ZERO,
        }
    }

    /// The time of a write that has none. It follows whatever the object's own clock can have stamped until now, so no
    /// delayed message undoes that write.
    pub fn implicit_time(&self, now: Timestamp) -> Timestamp {
        let latest = self.place.time.max(self.props.time).max(self.next.time).max(now.plus(self.clock_lead));
        if latest > now { latest.min(now.plus(CLOCK_SKEW)).plus(Span(1)) } else { now }
    }

    pub fn is_on_road(&self) -> bool {
        self.searched_at().is_some()
    }

    /// Where it is or will be free; `None` if it is off the road.
    pub fn searched_at(&self) -> Option<Position> {
        self.place.value.position.and(self.next.value.as_ref().map_or(&self.place.value, |next| &next.place).position)
    }

    /// Where shards have it under one of its collection's ids.
    pub fn position_in(&self, of: CollectionId) -> Option<Position> {
        if of == of.original() { self.searched_at() } else { self.place.value.position }
    }

    /// The longitude and the latitude of its fix.
    pub fn coordinates(&self, map: &Map) -> Option<[f64; 2]> {
        match self.place.value.location {
            Location::Coordinates { lat, lon, .. } => Some([lon, lat]),
            _ => map.point_of(self.place.value.position?).map(|point| [point.lon(), point.lat()]),
        }
    }

    /// As its shard knows it; `None` if it is off the road.
    pub fn for_shard(&self, (of, id): (CollectionId, &Name), hold: Option<&Hold>) -> Option<Object> {
        let here = self.place.value.position?;
        let next = self.next.value.as_ref().filter(|_| of == of.original());
        let busy = next.map(|next| Box::new(Busy { position: here, wait: next.wait }));
        let held_until = hold.map_or(Timestamp::MIN, |hold| hold.until);
        let (position, props) = (self.position_in(of)?, self.props.value.clone());
        Some(Object {
            id: id.clone(),
            position,
            busy,
            time: self.place.time,
            held_until,
            props,
            zones: self.zones.clone(),
        })
    }

    pub fn for_user(&self, id: &Name, hold: Option<&Hold>, now: Timestamp) -> ObjectRecord {
        let (props, next) = (self.props.value.clone(), self.next.value.clone());
        let claim = hold.filter(|hold| hold.until > now).map(|hold| hold.key.clone());
        ObjectRecord {
            id: id.clone(),
            place: self.place.value,
            time: self.place.time,
            props,
            next,
            claim,
            zones: self.zones.clone(),
        }
    }
}

impl State {
    /// Whether a write with that time predates the object's tombstone.
    pub fn is_before_tombstone(&self, time: Option<Timestamp>) -> bool {
        self.tombstone.zip(time).is_some_and(|(tombstone, time)| time < tombstone.stale_before)
    }

    /// The object after an edit, or `None` if the edit is stale in every part.
    pub fn edited(&self, edit: ObjectEdit, now: Timestamp, expired_up_to: Timestamp) -> Result<Option<StoredObject>> {
        let time = edit.time.unwrap_or(now);
        check_not_ahead(time, now)?;
        let in_time = |latest: Timestamp| edit.time.is_none_or(|time| time >= latest);
        if self.is_before_tombstone(edit.time) {
            return Ok(None);
        }
        let mut stored = match (&self.stored, edit.place) {
            (Some(stored), _) => stored.clone(),
            (None, Some(_)) if time <= expired_up_to => return Ok(None),
            (None, Some(value)) => StoredObject::new(Timed { value, time }),
            (None, None) => return Err(edit.lacks_location()),
        };
        let time = edit.time.unwrap_or_else(|| stored.implicit_time(now));
        let mut applies = edit.place.is_none() && edit.props.is_none() && edit.next.is_none();
        let lead = Span(edit.time.map_or(0, |time| (time.0 - now.0).max(0)));
        stored.clock_lead = stored.clock_lead.max(lead);
        if let Some(value) = edit.place.filter(|_| in_time(stored.place.time)) {
            (stored.place, applies) = (Timed { value, time }, true);
            stored.clock_lead = lead;
        }
        if let Some(change) = edit.props.filter(|_| in_time(stored.props.time)) {
            let value = match change {
                PropsChange::Merge(edit) => stored.props.value.merged(&edit)?,
                PropsChange::Replace(edit) => Props::default().merged(&edit)?,
            };
            (stored.props, applies) = (Timed { value, time }, true);
        }
        if let Some(change) = edit.next.filter(|_| in_time(stored.next.time)) {
            let value = match (change, stored.next.value) {
                (NextChange::Set(next), _) => Some(next),
                (NextChange::SetWait(wait), Some(old)) => Some(Box::new(NextFree { wait, ..*old })),
                (NextChange::SetWait(_), None) => {
                    return Err(Error::invalid(format!("`next`: {:?} has none yet, so it needs a location", edit.id)));
                }
                (NextChange::Clear, _) => None,
            };
            (stored.next, applies) = (Timed { value, time }, true);
        }
        Ok(applies.then_some(stored))
    }
}
