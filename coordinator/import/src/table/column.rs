//! The columns that Nearway looks for in tables, and the names under which people write them.
//!
//! Names are compared by their letters and digits alone, in any case.

/// Keeps the search for a header cheap, whatever the first lines hold.
const MAX_NAME_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    /// An object's id.
    Id,
    Lat,
    Lon,
    Heading,
    Time,
    /// The node at which something is.
    Node,
    /// A node's own id, in a file of coordinates.
    NodeId,
    From,
    To,
    Fraction,
    /// How many queries a row of a query log stands for.
    Queries,
    /// The ends of a trip.
    FromLat,
    FromLon,
    ToLat,
    ToLon,
    DepartAt,
    Seconds,
    Kmh,
}

impl Column {
    pub(super) const COUNT: usize = Self::Kmh as usize + 1;

    /// The names that can mean nothing else. The first is the one that messages use.
    pub(super) fn names(self) -> &'static [&'static str] {
        match self {
            Self::Id => &["id", "vehicle_id", "object_id", "place_id", "car_id", "taxi_id", "driver_id", "device_id"],
            Self::Lat => &["lat", "latitude"],
            Self::Lon => &["lon", "lng", "long", "longitude"],
            Self::Heading => &["heading", "bearing", "course"],
            Self::Time => &["time", "timestamp", "date_time", "ts", "recorded_at"],
            Self::Node => &["node", "node_id"],
            Self::NodeId => &["id", "node", "node_id", "osm_id"],
            Self::From => &["from_node", "from_node_id", "source_node", "start_node"],
            Self::To => &["to_node", "to_node_id", "target_node", "end_node"],
            Self::Fraction => &["fraction"],
            Self::Queries => &["queries"],
            Self::FromLat => &["from_lat", "origin_lat", "start_lat", "pickup_lat", "pickup_latitude"],
            Self::FromLon => &["from_lon", "origin_lon", "start_lon", "start_lng", "pickup_lon", "pickup_longitude"],
            Self::ToLat => &["to_lat", "destination_lat", "end_lat", "dropoff_lat", "dropoff_latitude"],
            Self::ToLon => &["to_lon", "destination_lon", "end_lon", "end_lng", "dropoff_lon", "dropoff_longitude"],
            Self::DepartAt => &["depart_at", "departure", "start_time", "pickup_datetime"],
            Self::Seconds => &["seconds", "secs", "travel_time", "travel_time_s", "travel_time_seconds"],
            Self::Kmh => &["kmh", "kph", "speed_kmh", "speed_kph"],
        }
    }

    /// Names that a prop might have too. They count only in a table that needs the column and has no better name.
    pub(super) fn fallback_names(self) -> &'static [&'static str] {
        match self {
            Self::Lat => &["y"],
            Self::Lon => &["x"],
            Self::From => &["from", "source", "from_id", "source_id", "src", "u"],
            Self::To => &["to", "target", "to_id", "target_id", "dst", "v"],
            Self::Seconds => &["time", "duration", "weight", "cost"],
            Self::Kmh => &["speed"],
            _ => &[],
        }
    }

    /// Names that count only in a table that requires the column, and has neither a name nor a fallback name for it.
    pub(super) fn last_resort_names(self) -> &'static str {
        match self {
            Self::Id => "vehicle_vehicle_id cab_id courier_id truck_id van_id bus_id unit_id asset_id tracker_id imei",
            Self::From => {
                "from_osm_id from_osm_node from_osm_node_id osm_from_id osm_from_node_id osm_start_node_id \
                start_node_id source_node_id osm_source_id source_osm_id start_id start node_from node_a node_1 osm_node_1"
            }
            Self::To => {
                "to_osm_id to_osm_node to_osm_node_id osm_to_id osm_to_node_id osm_end_node_id end_node_id \
                target_node_id osm_target_id target_osm_id end_id end node_to node_b node_2 osm_node_2"
            }
            Self::Kmh => {
                "edge_speed_in_km_h speed_in_km_h edge_speed kmph speed_kmph speed_kph_mean speed_kmh_mean \
                avg_speed avg_speed_kmh avg_speed_kph average_speed average_speed_kmh mean_speed current_speed"
            }
            _ => "",
        }
    }

    pub fn is_called(self, name: &str) -> bool {
        self.names().iter().any(|own| is_same_name(own, name))
    }

    /// Whether a word of `name` is one of its names, as in `pickup_latitude`, `gpsLat` or `Lat (deg)`.
    pub fn is_mentioned_in(self, name: &str) -> bool {
        let capitals = name.match_indices(char::is_uppercase).map(|(at, _)| &name[at..]);
        name.split(|letter: char| !letter.is_alphabetic()).chain(capitals).any(|word| self.is_called(word))
    }

    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    /// Whether its values have decimals and stay below a thousand, so that `41,149` is unambiguous.
    pub(super) fn is_below_thousand(self) -> bool {
        matches!(self, Self::Lat | Self::Lon | Self::Heading | Self::Fraction | Self::Kmh)
            || matches!(self, Self::FromLat | Self::FromLon | Self::ToLat | Self::ToLon)
    }

    pub(super) fn has_decimals(self) -> bool {
        self.is_below_thousand() || self == Self::Seconds
    }
}

/// What the caller looks for in a table.
#[derive(Clone, Copy, Debug, Default)]
pub struct Layout<'a> {
    pub required: &'a [Column],
    pub optional: &'a [Column],
    /// The user's own names for some columns, in the place of the usual ones. An empty name says that there is none.
    pub chosen: &'a [(Column, &'a str)],
    /// Whether the header may be left out. Rows then begin with the `required` columns, of which the first two
    /// are numbers, and may have any number of cells after them.
    pub headerless: bool,
}

impl<'a> Layout<'a> {
    /// A table of just these columns, whose header may be left out.
    pub const fn headerless(required: &'a [Column]) -> Self {
        Self { required, optional: &[], chosen: &[], headerless: true }
    }

    pub fn chosen_name(&self, column: Column) -> Option<&'a str> {
        self.chosen.iter().find(|(own, _)| *own == column).map(|&(_, name)| name)
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = Column> {
        self.required.iter().chain(self.optional).copied()
    }
}

pub fn is_same_name(one: &str, other: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase)
    }
    one == other
        || (one.len().max(other.len()) <= MAX_NAME_BYTES
            && letters(one).eq(letters(other))
            && letters(one).next().is_some())
}
