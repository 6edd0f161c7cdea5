//! What a directory stores: for each object that changed, the parts that did.
//!
//! Places are kept as they were given, never by a map's own numbers, so the store outlives the map.

use nearway_map::{CollectionId, Location, Map, Millis, Name, Point, SourcePosition, Timestamp};
use nearway_protocol::{Memberships, NextFree, Props, SnappedLocation, Wait};
use serde::{Deserialize, Serialize};

use super::object::{State, StoredObject, Timed, Tombstone};
use super::zones::EventChunk;

/// The short names are those of the parts that every fix writes.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct ObjectLogEntry {
    #[serde(rename = "c")]
    pub collection: CollectionId,
    pub id: Name,
    #[serde(rename = "at", default, skip_serializing_if = "Option::is_none")]
    place: Option<(Timestamp, Place)>,
    /// Where tracking has put that fix.
    #[serde(rename = "on", default, skip_serializing_if = "Option::is_none")]
    tracked: Option<SourcePosition>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    props: Option<(Timestamp, Props)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    next: Option<(Timestamp, Option<(Place, Millis)>)>,
    /// It takes the place of the delay in that `next`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    free_at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    zones: Option<Vec<(Name, Timestamp)>>,
    /// An entry with these is about no object.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub events: Option<EventChunk>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    gone: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tombstone: Option<Tombstone>,
}

#[derive(Debug, Serialize, Deserialize)]
enum Place {
    /// Latitude, longitude, heading and snap radius.
    #[serde(rename = "xy")]
    Coordinates(f64, f64, Option<f64>, f64),
    #[serde(rename = "node")]
    Node(i64),
    /// From, to and fraction.
    #[serde(rename = "road")]
    Between(i64, i64, f64),
}

impl From<SnappedLocation> for Place {
    fn from(placed: SnappedLocation) -> Self {
        match placed.location {
            Location::Coordinates { lat, lon, heading } => Self::Coordinates(lat, lon, heading, placed.snap_radius),
            Location::Node(id) => Self::Node(id),
            Location::Between { from, to, fraction } => Self::Between(from, to, fraction),
        }
    }
}

impl From<Place> for SnappedLocation {
    fn from(place: Place) -> Self {
        let (location, snap_radius) = match place {
            Place::Coordinates(lat, lon, heading, radius) => (Location::Coordinates { lat, lon, heading }, radius),
            Place::Node(id) => (Location::Node(id), 0.0),
            Place::Between(from, to, fraction) => (Location::Between { from, to, fraction }, 0.0),
        };
        Self { snap_radius, ..location.into() }
    }
}

/// A fix with its tracked position, unless this map has no such road near it.
fn with_tracked(map: &Map, fix: SnappedLocation, tracked: Option<SourcePosition>) -> SnappedLocation {
    let Location::Coordinates { lat, lon, .. } = fix.location else { return fix };
    let is_near = |point: Point| Point::new(lat, lon).is_some_and(|own| own.metres_to(point) <= fix.snap_radius);
    let position = tracked.and_then(|tracked| map.find_source_position(tracked));
    let position = position.filter(|&position| map.point_of(position).is_some_and(is_near));
    SnappedLocation { position, is_tracked: position.is_some(), ..fix }
}

impl ObjectLogEntry {
    pub fn of_events(collection: CollectionId, events: EventChunk) -> Self {
        Self { collection, events: Some(events), ..Self::default() }
    }

    /// What leads from `before` to the present; `None` if they are the same.
    pub fn between(
        map: &Map,
        (collection, id): (CollectionId, &Name),
        before: &State,
        stored: Option<&StoredObject>,
        tombstone: Option<Tombstone>,
    ) -> Option<Self> {
        fn changed<'a, T: PartialEq>(new: Option<&'a Timed<T>>, old: Option<&Timed<T>>) -> Option<&'a Timed<T>> {
            new.filter(|&new| old.map_or(new.time != Timestamp::MIN, |old| old != new))
        }
        let old = before.stored.as_ref();
        let next = changed(stored.map(|it| &it.next), old.map(|it| &it.next));
        let (delay, free_at) = match next.and_then(|it| it.value.as_ref()).map(|it| it.wait) {
            Some(Wait::For(delay)) => (delay, None),
            Some(Wait::Until(end)) => (Millis::ZERO, Some(end)),
            None => Default::default(),
        };
        let old_zones = old.map_or(&[][..], |it| &it.zones);
        let place = changed(stored.map(|it| &it.place), old.map(|it| &it.place));
        let tracked = place.and_then(|it| it.value.position.filter(|_| it.value.is_tracked));
        (old != stored || before.tombstone != tombstone).then(|| Self {
            collection,
            id: id.clone(),
            place: place.map(|it| (it.time, it.value.into())),
            tracked: tracked.map(|position| map.source_position(position)),
            props: changed(stored.map(|it| &it.props), old.map(|it| &it.props)).map(|it| (it.time, it.value.clone())),
            next: next.map(|it| (it.time, it.value.as_ref().map(|next| (next.place.into(), delay)))),
            free_at,
            zones: stored.filter(|it| *it.zones != *old_zones).map(|it| it.zones.to_vec()),
            events: None,
            gone: stored.is_none(),
            tombstone: tombstone.filter(|&new| before.tombstone != Some(new)),
        })
    }

    pub fn apply(self, map: &Map, state: State) -> State {
        let place =
            self.place.map(|(time, place)| Timed { value: with_tracked(map, place.into(), self.tracked), time });
        let mut stored = match (state.stored, place) {
            _ if self.gone => None,
            (Some(stored), Some(place)) => Some(StoredObject { place, ..stored }),
            (stored, place) => stored.or(place.map(StoredObject::new)),
        };
        if let Some(stored) = &mut stored {
            if let Some((time, value)) = self.props {
                stored.props = Timed { value, time };
            }
            if let Some((time, next)) = self.next {
                let wait = |delay| self.free_at.map_or(Wait::For(delay), Wait::Until);
                let value = next.map(|(place, delay)| Box::new(NextFree { place: place.into(), wait: wait(delay) }));
                stored.next = Timed { value, time };
            }
            if let Some(zones) = self.zones {
                stored.zones = Memberships::new(zones);
            }
        }
        State { stored, tombstone: self.tombstone.or(state.tombstone) }
    }
}
