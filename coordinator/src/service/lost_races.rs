//! The objects that one request has tried to claim and lost.
//!
//! A shard may show an object as free while the registry holds it: the shard's clock is ahead at the end of a lease, or
//! the claim has not reached it. Searching again would find the same object, so one that was lost twice is left out.

use std::borrow::Cow;

use nearway_map::Name;
use rustc_hash::FxHashSet;

use super::query::NearestQuery;

#[derive(Default)]
pub struct LostRaces {
    once: FxHashSet<Name>,
    twice: Vec<Name>,
}

impl LostRaces {
    pub fn note(&mut self, id: &Name) {
        if !self.once.insert(id.clone()) {
            self.twice.push(id.clone());
        }
    }

    /// The query, without the objects that were lost twice.
    pub fn narrow<'a>(&self, query: &'a NearestQuery) -> Cow<'a, NearestQuery> {
        if self.twice.is_empty() {
            return Cow::Borrowed(query);
        }
        Cow::Owned(query.clone().with_filter(|filter| filter.excluding(&self.twice)))
    }
}
