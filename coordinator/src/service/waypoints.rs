//! A route through a list of waypoints, each a place, a position or a stored object.

use nearway_map::{Departure, Location, Millis, Name, Position, Route};
use nearway_protocol::{Code, Collection, Error, Result, SnappedLocation};
use nearway_runtime::schedule::TimeSlice;
use smallvec::smallvec;

use super::locate::{Place, Roads};
use super::state::Service;
use super::validate;

/// The most nodes on all legs together, which bounds the memory of a reply.
const MAX_NODES: usize = 1_000_000;

#[derive(Clone, Debug)]
pub enum Waypoint {
    Place(Place),
    Position(Position),
    /// Where it stands now, facing as it does.
    Object {
        collection: Name,
        id: Name,
    },
}

/// A waypoint whose object, if any, has been read.
#[derive(Clone, Copy)]
pub(super) struct Stop {
    pub place: Place,
    /// Unless it is yet to be found.
    position: Option<Position>,
}

impl Stop {
    /// Whether a route between these has both ends on one road, though each alone may be on another.
    pub fn shares_a_heading(&self, other: &Self) -> bool {
        let ends = [self.place.location, other.place.location];
        Location::trip_ends(ends) != ends
    }
}

/// The field of a request that holds one of so many waypoints.
pub fn waypoint_field(index: usize, count: usize) -> String {
    match index {
        0 => "`origin`".into(),
        _ if index + 1 == count => "`destination`".into(),
        _ => format!("`via[{}]`", index - 1),
    }
}

impl Service {
    /// The fastest route from each waypoint to the next. Each leg departs when the one before it arrives.
    pub async fn route_through(
        &self,
        waypoints: &[Waypoint],
        radius: f64,
        departure: Option<&Departure>,
    ) -> Result<Vec<Route>> {
        validate::snap_radius(radius)?;
        validate::list_length("via", waypoints.len().saturating_sub(2))?;
        let _permit = self.admit_search()?;
        let (mut legs, mut elapsed, mut nodes, mut slice) = (Vec::new(), Millis::ZERO, 0, TimeSlice::begin());
        let field = |index| waypoint_field(index, waypoints.len());
        // An object is read once, so that it cannot move between the two legs that meet at it.
        let mut stops = Vec::new();
        for (index, waypoint) in waypoints.iter().enumerate() {
            slice.yield_if_spent().await;
            stops.push(self.read_waypoint(waypoint).await.map_err(|error| error.within(field(index)))?);
        }
        for (first, pair) in stops.windows(2).enumerate() {
            slice.yield_if_spent().await;
            let departure = departure.map(|it| it.later(elapsed));
            let roads = async |end: usize| {
                let mut stop = pair[end];
                if pair[0].shares_a_heading(&pair[1]) {
                    stop.place.location = Location::trip_ends([pair[0].place.location, pair[1].place.location])[end];
                    stop.position = pair[0].position.or(pair[1].position);
                }
                self.roads_of(stop, radius, departure.as_ref()).await.map_err(|error| error.within(field(first + end)))
            };
            let ends = self.best_ends([roads(0).await?, roads(1).await?], departure.as_ref()).await?;
            let leg = self.find_route(ends, departure.as_ref()).await.map_err(|error| match waypoints.len() {
                2 => error,
                _ => error.within(format_args!("from {} to {}", field(first), field(first + 1))),
            })?;
            elapsed = elapsed + leg.eta;
            nodes += leg.legs.iter().map(|it| it.from.waypoint.abs_diff(it.to.waypoint) as usize).sum::<usize>();
            if !elapsed.is_finite() || (first > 0 && nodes > MAX_NODES) {
                return Err(Code::TooLarge.because(format!("a trip may pass {MAX_NODES} nodes, and take 24 days")));
            }
            legs.push(leg);
        }
        Ok(legs)
    }

    pub(super) async fn read_waypoint(&self, waypoint: &Waypoint) -> Result<Stop> {
        let (collection, id) = match waypoint {
            &Waypoint::Place(place) => return Ok(Stop { place, position: None }),
            &Waypoint::Position(position) => {
                return Ok(Stop { place: self.map.location_of(position).into(), position: Some(position) });
            }
            Waypoint::Object { collection, id } => (collection, id),
        };
        let is_elsewhere =
            async || Ok::<_, Error>(self.look_up(collection).await?.map(|(_, network)| network != self.id()));
        if is_elsewhere().await? == Some(true) {
            self.refresh_catalog().await?;
        }
        match is_elsewhere().await? {
            Some(false) => {}
            Some(true) => {
                return Err(Error::invalid(format!("{collection:?} is not on the network {:?}", self.name())));
            }
            None => return Err(Code::NotFound.because(Collection::not_found(collection))),
        }
        let object = self.read(collection, id).await.map_err(|error| match error.code {
            Code::CollectionNotFound => Code::NotFound.because(error.detail),
            _ => error,
        })?;
        let SnappedLocation { location, position, .. } = object.place;
        let position = position.ok_or_else(|| Code::OffRoad.because(format!("{id:?} has no road on this map")))?;
        Ok(Stop { place: location.into(), position: Some(position) })
    }

    pub(super) async fn roads_of(&self, stop: Stop, radius: f64, departure: Option<&Departure>) -> Result<Roads> {
        match stop.position {
            Some(position) => Ok(smallvec![(position, Millis::ZERO)]),
            None => Ok(self.locate(stop.place, radius, departure).await?),
        }
    }
}
