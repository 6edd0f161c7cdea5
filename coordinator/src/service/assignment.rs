//! Batch assignment: as many riders as possible, at the least total of times less priorities.
//!
//! Candidates are fetched in rounds, and only for the riders that the matching cannot place yet. Riders who ask alike
//! from one place share them. With claims, the riders whose objects were lost to a race are matched again among those that are still free.

use std::borrow::Cow;

use futures_util::{StreamExt, TryStreamExt, stream};
use nearway_map::{Millis, Name, Span};
use nearway_protocol::{Address, Claim, ClaimOutcome, ClaimRequest, Collection, Error, Fault, ReadClaims, Result};
use nearway_runtime::schedule::TimeSlice;
use rustc_hash::FxHashMap;

use super::admission::MAX_SEARCHES_IN_FLIGHT;
use super::claims::lost_every_race;
use super::locate::Roads;
use super::lost_races::LostRaces;
use super::matching::Matching;
use super::query::NearestQuery;
use super::search::BatchPermit;
use super::state::Service;
use super::validate::{self, SearchKind};

const FIRST_CANDIDATES: usize = 8;
const GROWTH: usize = 3;
const MAX_RACES: usize = 32;

/// One request of an assignment.
#[derive(Clone, Debug)]
pub struct Rider {
    pub key: Name,
    /// Its `k` is ignored. An error here fails only this rider.
    pub query: Result<NearestQuery>,
    /// The milliseconds that serving this rider takes off the total.
    pub priority: i64,
}

/// The object that a rider gets.
#[derive(Clone, Debug)]
pub struct Pairing {
    pub id: Name,
    /// `None` for a claim that was made by id.
    pub eta: Option<Millis>,
    /// False for a claim that the key had already.
    pub is_new: bool,
}

/// What became of one rider.
pub type Assignment = Result<Option<Pairing>>;

impl Pairing {
    fn of(claim: Claim, is_new: bool) -> Self {
        Self { id: claim.id, eta: claim.eta, is_new }
    }
}

/// A rider who is snapped to the map and has no object yet.
struct OpenRider<'a> {
    number: usize,
    query: &'a NearestQuery,
    priority: i64,
    roads: Roads,
}

/// Riders who have the same candidates.
struct Group<'a> {
    query: Cow<'a, NearestQuery>,
    roads: Roads,
    riders: Vec<usize>,
    /// How many candidates were last fetched.
    asked: usize,
}

fn group<'a>(open: &[OpenRider<'a>], lost_races: &LostRaces) -> Vec<Group<'a>> {
    let (mut groups, mut by_origin) = (Vec::<Group>::new(), FxHashMap::<&Roads, Vec<usize>>::default());
    for (number, &OpenRider { query, ref roads, .. }) in open.iter().enumerate() {
        let here = by_origin.entry(roads).or_default();
        let is_alike = |other: &NearestQuery| {
            *other == NearestQuery { location: other.location, accuracy: other.accuracy, ..query.clone() }
        };
        match here.iter().find(|&&group| is_alike(open[groups[group].riders[0]].query)) {
            Some(&group) => groups[group].riders.push(number),
            None => {
                here.push(groups.len());
                groups.push(Group {
                    query: lost_races.narrow(query),
                    roads: roads.clone(),
                    riders: vec![number],
                    asked: 0,
                });
            }
        }
    }
    groups
}

impl BatchPermit<'_> {
    /// With a `lease`, each pair becomes a claim under its rider's key.
    pub async fn assign(&self, name: &str, riders: &[Rider], lease: Option<Span>) -> Result<Vec<Assignment>> {
        let keys = validate::rider_keys(&mut riders.iter().map(|rider| Ok(rider.key.clone())))?;
        lease.map(|lease| validate::lease(lease.seconds())).transpose()?;
        let service = self.service;
        let attempt = async |collection: &Collection| {
            let mut outcomes: Vec<Assignment> = vec![Ok(None); riders.len()];
            if lease.is_some() {
                let read = ReadClaims { collection: collection.reference(), keys: keys.clone() };
                let claims = service.bus.call(Address::Registry, read).await?;
                outcomes = claims.into_iter().map(|claim| Ok(claim.map(|claim| Pairing::of(claim, false)))).collect();
            }
            let open = service.locate_riders(collection, riders, &mut outcomes).await?;
            if open.is_empty() {
                service.check_current(collection).await?;
            }
            match lease {
                Some(lease) => service.match_and_claim(collection, riders, open, lease, &mut outcomes).await?,
                None => {
                    let pairings = service.best_matching(collection, &open, &LostRaces::default()).await?;
                    open.iter().zip(pairings).for_each(|(rider, pairing)| outcomes[rider.number] = Ok(pairing));
                }
            }
            Ok(outcomes)
        };
        let outcomes = service.with_collection(name, attempt).await?;
        for pairing in outcomes.iter().flatten().filter(|_| lease.is_some()) {
            match pairing {
                Some(pairing) => service.metrics.claims_granted.inc_by(pairing.is_new.into()),
                None => service.metrics.count_unserved_claim(),
            }
        }
        Ok(outcomes)
    }
}

impl Service {
    /// Admits an assignment and runs it; see [`BatchPermit::assign`].
    pub async fn assign(&self, name: &str, riders: &[Rider], lease: Option<Span>) -> Result<Vec<Assignment>> {
        self.admit_batch().await?.assign(name, riders, lease).await
    }

    /// Locates the riders that have no outcome yet. One who is not near an open road gets an error.
    async fn locate_riders<'a>(
        &self,
        collection: &Collection,
        riders: &'a [Rider],
        outcomes: &mut [Assignment],
    ) -> Result<Vec<OpenRider<'a>>, Fault> {
        let locate = async |number: usize| {
            let query = riders[number].query.as_ref().map_err(Error::clone)?;
            query.validate(SearchKind::Nearest).and_then(|()| query.check_method(collection))?;
            self.prepare(collection, query.filter.as_deref(), query.ignores_next).await?;
            let roads = self.locate(query.place(), collection.snap_radius, query.departure.as_ref()).await?;
            Ok::<_, Fault>(OpenRider { number, query, priority: riders[number].priority, roads })
        };
        let numbers: Vec<usize> = (0..riders.len()).filter(|&number| matches!(outcomes[number], Ok(None))).collect();
        let mut located =
            stream::iter(numbers.clone()).map(&locate).buffered(MAX_SEARCHES_IN_FLIGHT).zip(stream::iter(numbers));
        let (mut open, mut slice) = (Vec::new(), TimeSlice::begin());
        while let Some((located, number)) = located.next().await {
            slice.yield_if_spent().await;
            match located {
                Ok(rider) => open.push(rider),
                Err(Fault::Error(error)) if !error.code.is_transient() => outcomes[number] = Err(error),
                Err(fault) => return Err(fault),
            }
        }
        Ok(open)
    }

    async fn match_and_claim(
        &self,
        collection: &Collection,
        riders: &[Rider],
        mut open: Vec<OpenRider<'_>>,
        lease: Span,
        outcomes: &mut [Assignment],
    ) -> Result<(), Fault> {
        let mut lost_races = LostRaces::default();
        for _ in 0..MAX_RACES {
            let pairings = self.best_matching(collection, &open, &lost_races).await?;
            // Unmatched riders are sent too, since a concurrent retry of this request may have served them.
            let request = |(rider, pairing): (&OpenRider, &Option<Pairing>)| ClaimRequest {
                key: riders[rider.number].key.clone(),
                candidates: pairing.iter().map(|pairing| (pairing.id.clone(), pairing.eta)).collect(),
            };
            let decisions = self.reserve(collection, open.iter().zip(&pairings).map(request).collect(), lease).await?;
            let mut went_as_planned = true;
            for ((rider, pairing), decision) in open.iter().zip(&pairings).zip(decisions) {
                went_as_planned &= pairing.is_none() || matches!(decision, ClaimOutcome::Granted(_));
                match decision {
                    ClaimOutcome::Granted(claim) => outcomes[rider.number] = Ok(Some(Pairing::of(claim, true))),
                    ClaimOutcome::Kept(claim) => outcomes[rider.number] = Ok(Some(Pairing::of(claim, false))),
                    ClaimOutcome::Taken => pairing.iter().for_each(|pairing| lost_races.note(&pairing.id)),
                }
            }
            open.retain(|rider| matches!(outcomes[rider.number], Ok(None)));
            if went_as_planned || open.is_empty() {
                return Ok(());
            }
        }
        Err(lost_every_race())
    }

    async fn best_matching(
        &self,
        collection: &Collection,
        open: &[OpenRider<'_>],
        lost_races: &LostRaces,
    ) -> Result<Vec<Option<Pairing>>, Fault> {
        let (mut matching, mut groups) =
            (Matching::new(open.iter().map(|rider| rider.priority)), group(open, lost_races));
        let (mut ids, mut numbers, mut slice) = (Vec::new(), FxHashMap::default(), TimeSlice::begin());
        let mut is_short = vec![true; open.len()];
        while is_short.contains(&true) {
            // With as many candidates as there are riders, one is always left, and no unknown object is nearer.
            let wanting = groups.iter_mut().filter(|group| group.riders.iter().any(|&rider| is_short[rider]));
            let fetch = async |group: &mut Group<'_>| {
                group.asked = (group.asked * GROWTH).max(FIRST_CANDIDATES + group.riders.len() - 1).min(open.len());
                let nearest = self.search(collection, &group.query, &group.roads, group.asked).await?.nearest;
                let is_complete = nearest.hits.len() < group.asked || group.asked == open.len();
                Ok::<_, Fault>((group.riders.clone(), nearest.hits, is_complete))
            };
            let mut found = stream::iter(wanting).map(&fetch).buffered(MAX_SEARCHES_IN_FLIGHT);
            while let Some((riders, hits, is_complete)) = found.try_next().await? {
                let mut number = |id: Name| {
                    *numbers.entry(id).or_insert_with_key(|id| {
                        ids.push(id.clone());
                        ids.len() as u32 - 1
                    })
                };
                let list = matching
                    .add_list(hits.into_iter().map(|hit| (number(hit.object.id), hit.eta)).collect(), is_complete);
                for rider in riders.into_iter().filter(|&rider| is_short[rider]) {
                    matching.add_rider(rider, list);
                    slice.yield_if_spent().await;
                }
            }
            drop(found);
            is_short = (0..open.len()).map(|rider| matching.is_short_of_candidates(rider)).collect();
        }
        let pairing =
            |(object, eta): (u32, Millis)| Pairing { id: ids[object as usize].clone(), eta: Some(eta), is_new: true };
        Ok((0..open.len()).map(|rider| matching.matched(rider).map(pairing)).collect())
    }
}
