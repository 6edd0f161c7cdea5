//! A claim is a search, then a decision in the registry. On losing the race for every candidate, it searches again.

use nearway_map::{DirectoryId, Millis, Name, Span};
use nearway_protocol::{
    Address, AmendClaim, Amendment, Claim, ClaimOutcome, ClaimRequest, Code, Collection, Error, Fault, Filter, Hit,
    ListClaims, ObjectRecord, ReadObject, ReserveClaims, Result,
};

use super::lost_races::LostRaces;
use super::objects::Page;
use super::query::NearestQuery;
use super::reasons::Reason;
use super::state::Service;
use super::validate::{self, MAX_ITEMS, MAX_LISTED_OBJECTS, SearchKind};

/// How many candidates each successive search fetches. Every lost race is won by another claim, so only more concurrent
/// claims than the last number can exhaust these.
const CANDIDATES: [usize; 12] = [4, 16, 64, 256, 1000, 1000, 1000, 1000, 1000, 1000, 1000, 1000];

/// What a claim asks for.
#[derive(Clone, Debug)]
pub enum ClaimTarget {
    Nearest(NearestQuery),
    /// Of the objects that the query could find, the one that has been in its one zone longest.
    Queue(NearestQuery),
    Object(Name),
}

#[derive(Debug)]
pub struct Claimed {
    pub claim: Claim,
    /// False if the key had this claim already.
    pub is_new: bool,
}

pub(super) fn lost_every_race() -> Fault {
    Code::Overloaded.because("other claims kept taking the objects that were found; try again").into()
}

fn queue_of(query: &NearestQuery) -> Result<&Name> {
    match query.filter.as_deref().map(Filter::zones) {
        Some([[zone], _]) => Ok(zone),
        _ => Err(Error::invalid("`order`: a queue needs exactly one `zone`")),
    }
}

impl Service {
    pub async fn claim(&self, name: &str, key: &Name, target: &ClaimTarget, lease: Span) -> Result<Claimed> {
        validate::name("key", key)?;
        validate::lease(lease.seconds())?;
        match target {
            ClaimTarget::Nearest(query) | ClaimTarget::Queue(query) => query.validate(SearchKind::Nearest)?,
            ClaimTarget::Object(id) => validate::name("id", id)?,
        }
        if let ClaimTarget::Queue(query) = target {
            queue_of(query)?;
        }
        let _permit = self.admit_search()?;
        let attempt = async |collection: &Collection| {
            let mut lost_races = LostRaces::default();
            for k in CANDIDATES {
                // Even without candidates the registry is asked, since the key may have its claim already.
                let (candidates, refusal) = match self.candidates(collection, target, k, &lost_races).await {
                    Ok(found) => found,
                    Err(Fault::StaleCatalog) => return Err(Fault::StaleCatalog),
                    Err(fault) => (Vec::new(), Some(fault.into())),
                };
                let requests = vec![ClaimRequest { key: key.clone(), candidates: candidates.clone() }];
                match (self.reserve(collection, requests, lease).await?.pop(), refusal) {
                    (Some(ClaimOutcome::Granted(claim)), _) => return Ok(Claimed { claim, is_new: true }),
                    (Some(ClaimOutcome::Kept(claim)), _) => return Ok(Claimed { claim, is_new: false }),
                    (_, Some(refusal)) => {
                        return Err(Box::pin(self.explain_refusal(collection, target, refusal)).await.into());
                    }
                    (_, None) => candidates.iter().for_each(|(id, _)| lost_races.note(id)),
                }
            }
            Err(lost_every_race())
        };
        let claimed = self.with_collection(name, attempt).await;
        match &claimed {
            Ok(Claimed { is_new: true, .. }) => self.metrics.claims_granted.inc(),
            Err(Error { code: Code::NoneAvailable, .. }) => self.metrics.count_unserved_claim(),
            Err(Error { code: Code::AlreadyClaimed, .. }) => self.metrics.claims_refused.inc(),
            _ => {}
        }
        claimed
    }

    /// The objects to request, and the error to return if none is granted and another search would not help.
    async fn candidates(
        &self,
        collection: &Collection,
        target: &ClaimTarget,
        k: usize,
        lost_races: &LostRaces,
    ) -> Result<(Vec<(Name, Option<Millis>)>, Option<Error>), Fault> {
        let found = |hits: Vec<Hit>| {
            let none =
                hits.is_empty().then(|| Code::NoneAvailable.because("no free object that matches is within reach"));
            (hits.into_iter().map(|hit| (hit.object.id, Some(hit.eta))).collect(), none)
        };
        match target {
            ClaimTarget::Object(id) => {
                let read = ReadObject { collection: collection.reference(), id: id.clone() };
                self.bus.call(Address::Directory(DirectoryId::of(id)), read).await?;
                let taken = Code::AlreadyClaimed.because(format!("the object {id:?} is held under another key"));
                Ok((vec![(id.clone(), None)], Some(taken)))
            }
            ClaimTarget::Nearest(query) => {
                let hits = self.locate_and_search(collection, &lost_races.narrow(query), k).await?.nearest.hits;
                Ok(found(hits))
            }
            ClaimTarget::Queue(query) => {
                Ok(found(Box::pin(self.head_of_queue(collection, &lost_races.narrow(query), k)).await?))
            }
        }
    }

    /// The objects that the query finds in the first stretch of the queue that has any, in the queue's order.
    async fn head_of_queue(&self, collection: &Collection, query: &NearestQuery, k: usize) -> Result<Vec<Hit>, Fault> {
        let (zone, mut after, mut limit) = (queue_of(query)?, None, k);
        loop {
            let page = self.queue_page(collection, zone, after, MAX_ITEMS.min(16 * limit)).await?;
            let (is_free, mut rest) =
                (|record: &&ObjectRecord| Reason::of_record(record, collection, query).is_none(), page.items.iter());
            let ids: Vec<Name> = rest.by_ref().filter(is_free).take(limit).map(|record| record.id.clone()).collect();
            // Even with no id, the search refuses a place that is off the road.
            let shortlist = NearestQuery { k: limit, ..query.clone() }.limited_to(ids.clone())?;
            let mut hits = self.locate_and_search(collection, &shortlist, shortlist.k).await?.nearest.hits;
            let seen = &page.items[..page.items.len() - rest.len()];
            if !hits.is_empty() || !(page.has_more || rest.len() > 0) {
                hits.sort_by_cached_key(|hit| ids.iter().position(|id| *id == hit.object.id));
                return Ok(hits);
            }
            after = seen.last().and_then(|last| Some((last.zones.since(zone)?, last.id.clone())));
            limit = MAX_ITEMS.min(4 * limit);
        }
    }

    /// Adds what has kept objects out, or who holds the one that was named, if that can be found out.
    async fn explain_refusal(&self, collection: &Collection, target: &ClaimTarget, refusal: Error) -> Error {
        let detail = match (target, refusal.code) {
            (ClaimTarget::Object(id), Code::AlreadyClaimed) => {
                let holder = self.read(&collection.name, id).await.ok().and_then(|record| record.claim);
                holder.map(|key| format!("the object {id:?} is held under the key {key:?}"))
            }
            (ClaimTarget::Nearest(query) | ClaimTarget::Queue(query), Code::NoneAvailable) => {
                self.tally_reasons(collection, query).await.ok().map(|tally| format!("{}: {tally}", refusal.detail))
            }
            _ => None,
        };
        Error { detail: detail.unwrap_or(refusal.detail), ..refusal }
    }

    /// The first `limit` claims after a key, in the order of their keys.
    pub async fn list_claims(&self, name: &str, after: Option<Name>, limit: usize) -> Result<Page<Claim>> {
        validate::count("limit", limit, MAX_LISTED_OBJECTS)?;
        let list = async |collection: &Collection| {
            let list = ListClaims { collection: collection.reference(), after: after.clone(), limit: limit + 1 };
            self.bus.call(Address::Registry, list).await
        };
        Ok(Page::first(self.with_collection(name, list).await?, limit, |a, b| a.key.cmp(&b.key)))
    }

    pub(super) async fn reserve(
        &self,
        collection: &Collection,
        requests: Vec<ClaimRequest>,
        lease: Span,
    ) -> Result<Vec<ClaimOutcome>, Fault> {
        self.bus.call(Address::Registry, ReserveClaims { collection: collection.reference(), lease, requests }).await
    }

    /// Reads, renews or releases a claim. `id` is the object that the caller expects it to hold.
    pub async fn amend_claim(&self, name: &str, key: &Name, id: Option<Name>, amendment: Amendment) -> Result<Claim> {
        validate::name("key", key)?;
        id.iter().try_for_each(|id| validate::name("id", id))?;
        if let Amendment::Renew(lease) = amendment {
            validate::lease(lease.seconds())?;
        }
        let attempt = async |collection: &Collection| {
            let amend = AmendClaim { collection: collection.reference(), key: key.clone(), id: id.clone(), amendment };
            self.bus.call(Address::Registry, amend).await
        };
        let claim = self.with_collection(name, attempt).await?;
        self.metrics.claims_released.inc_by(matches!(amendment, Amendment::Release).into());
        Ok(claim)
    }
}
