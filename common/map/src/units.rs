//! The quantities and identifiers that every part of Nearway shares.

use std::fmt;
use std::ops::Add;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};

/// A driving time in milliseconds.
///
/// [`Millis::NEVER`] is half the range of a `u32`, so the sum of two times cannot overflow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable, Serialize, Deserialize)]
#[repr(transparent)]
pub struct Millis(#[serde(deserialize_with = "at_most::<_, { Millis::NEVER.0 }>")] pub u32);

fn at_most<'de, D: Deserializer<'de>, const MAX: u32>(deserializer: D) -> Result<u32, D::Error> {
    let number = u32::deserialize(deserializer)?;
    if number <= MAX { Ok(number) } else { Err(de::Error::custom(format_args!("{number} is more than {MAX}"))) }
}

impl Millis {
    pub const ZERO: Self = Self(0);
    /// Cannot be driven, or cannot be reached.
    pub const NEVER: Self = Self(u32::MAX / 2);
    /// The longest time that can be represented, just under 25 days.
    pub const MAX: Self = Self(Self::NEVER.0 - 1);

    /// Rounds to the nearest millisecond. `None` if `seconds` is negative, NaN or too long.
    pub fn from_seconds(seconds: f64) -> Option<Self> {
        let millis = (seconds * 1000.0).round();
        (seconds >= 0.0 && millis <= f64::from(Self::MAX.0)).then_some(Self(millis as u32))
    }

    pub fn seconds(self) -> f64 {
        f64::from(self.0) / 1000.0
    }

    #[inline]
    pub fn is_finite(self) -> bool {
        self < Self::NEVER
    }

    /// The share of this time, to the nearest millisecond. Any share of a closed road is closed.
    #[inline]
    pub fn share(self, share: Fraction) -> Self {
        if !self.is_finite() {
            return Self::NEVER;
        }
        let whole = u64::from(Fraction::ONE.0);
        Self(((u64::from(self.0) * u64::from(share.0) + whole / 2) / whole) as u32)
    }
}

impl Add for Millis {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self((self.0 + other.0).min(Self::NEVER.0))
    }
}

/// A share of a segment, in billionths, so that the decimals that users write are held exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Fraction(#[serde(deserialize_with = "at_most::<_, { Fraction::ONE.0 }>")] u32);

impl Fraction {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1_000_000_000);

    /// Clamps `share` to the range from 0 to 1.
    pub fn new(share: f64) -> Self {
        Self((share.clamp(0.0, 1.0) * f64::from(Self::ONE.0)).round() as u32)
    }

    pub fn get(self) -> f64 {
        f64::from(self.0) / f64::from(Self::ONE.0)
    }

    /// That share of a number, rounded down.
    #[inline]
    pub fn of(self, whole: u64) -> u64 {
        let (share, one) = (u64::from(self.0), u64::from(Self::ONE.0));
        whole / one * share + whole % one * share / one
    }

    /// One minus this share.
    #[inline]
    pub fn rest(self) -> Self {
        Self::ONE.apart_from(self)
    }

    /// The absolute difference.
    #[inline]
    pub fn apart_from(self, other: Self) -> Self {
        Self(self.0.abs_diff(other.0))
    }
}

/// A moment, in milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timestamp(pub i64);

impl Timestamp {
    /// Before everything that happens.
    pub const MIN: Self = Self(i64::MIN);

    /// After everything that happens.
    pub const NEVER: Self = Self(i64::MAX);

    /// Reads the system clock. State machines never call this: they are handed the time.
    pub fn now() -> Self {
        Self(std::time::SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as i64))
    }

    #[inline]
    pub fn plus(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }

    /// The expiry of something that begins at this time. A `ttl` of zero never expires.
    pub fn end_of(self, ttl: Span) -> Self {
        if ttl == Span::ZERO { Self::NEVER } else { self.plus(ttl) }
    }

    pub fn minus(self, span: Span) -> Self {
        Self(self.0.saturating_sub(span.0))
    }
}

/// Where actors read the time of day.
pub type Clock = Arc<dyn Fn() -> Timestamp + Send + Sync>;

/// Numbers the incarnations of one actor: each restart has a greater epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Epoch(pub u64);

/// A wall-clock duration in milliseconds, such as a lease. Unlike a driving time it may last for years.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Span(pub i64);

impl Span {
    pub const ZERO: Self = Self(0);

    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds * 1000)
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1000.0
    }
}

/// Which way the trips of a search run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// Objects drive to the query, so the search follows arcs backwards.
    To,
    /// The query drives to the objects.
    From,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::To, Self::From];

    pub fn opposite(self) -> Self {
        match self {
            Self::To => Self::From,
            Self::From => Self::To,
        }
    }
}

/// A user's text: the name of a collection or prop, the id of an object, or the key of a claim.
pub type Name = smol_str::SmolStr;

/// An object's id or a claim's key, within its collection.
pub type ScopedId = (CollectionId, Name);

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(
            Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable, Serialize, Deserialize,
        )]
        #[repr(transparent)]
        pub struct $name(pub u32);

        impl $name {
            #[inline]
            pub fn at(index: usize) -> Self {
                Self(index as u32)
            }

            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

ids! {
    /// A road network, by its place among those that a server was started with. The default one is 0.
    NetworkId;
    /// The number under which a network's data is stored. It stays with the network's name, in any order of networks.
    NetworkSlot;
    /// A point where roads end.
    JunctionId;
    /// A stretch between two junctions, with both its directions.
    RoadId;
    /// A directed edge of an edge-based map. See [`crate::network::Edge`].
    EdgeId;
    /// A vertex of the graph that searches run on, numbered across the whole map.
    VertexId;
    /// A part of the map at any level of the hierarchy: a shard, a leaf or anything between.
    RegionId;
    /// A top-level region, served by one actor.
    ShardId;
    /// One of the fixed number of owners among which objects are hashed.
    DirectoryId;
    /// A collection. One that is deleted and made again gets a new id.
    CollectionId;
}

impl CollectionId {
    const BY_CURRENT_POSITION: u32 = 1 << 31;

    /// Under this id, shards have the collection's objects once more, each where it is and not where it will be free.
    pub fn by_current_position(self) -> Self {
        Self(self.0 | Self::BY_CURRENT_POSITION)
    }

    /// The collection that users know.
    pub fn original(self) -> Self {
        Self(self.0 & !Self::BY_CURRENT_POSITION)
    }
}

impl NetworkSlot {
    /// The most networks that one store can hold.
    pub const COUNT: usize = 32;
}

impl DirectoryId {
    /// Part of the store's format: an object's records lie in the log of its directory.
    pub const COUNT: usize = 16;

    pub fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT).map(Self::at)
    }

    /// The directory that owns the object with this id.
    pub fn of(id: &str) -> Self {
        Self((xxhash_rust::xxh3::xxh3_64(id.as_bytes()) % Self::COUNT as u64) as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_stop_at_never() {
        assert_eq!(Millis::NEVER + Millis::NEVER, Millis::NEVER);
        assert_eq!(Millis::MAX + Millis(2), Millis::NEVER);
    }

    #[test]
    fn a_share_is_rounded_to_the_nearest_millisecond() {
        assert_eq!(Millis(1000).share(Fraction::new(0.0014)), Millis(1));
        assert_eq!(Millis(1000).share(Fraction::new(0.0015)), Millis(2));
        assert_eq!(Millis::MAX.share(Fraction::ONE), Millis::MAX);
        assert_eq!(Millis::NEVER.share(Fraction::ZERO), Millis::NEVER);
    }

    #[test]
    fn seconds_that_are_no_time_are_refused() {
        for seconds in [-0.0001, f64::NAN, f64::INFINITY, 2_147_484.0] {
            assert_eq!(Millis::from_seconds(seconds), None);
        }
        assert_eq!(Millis::from_seconds(1.2346), Some(Millis(1235)));
    }
}
