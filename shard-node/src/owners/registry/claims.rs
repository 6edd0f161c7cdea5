//! The decisions on claims. All are made here, one after another, so no object is held twice and no key is decided twice.

use nearway_map::{CollectionId, ScopedId, Timestamp};
use nearway_protocol::{
    AmendClaim, Amendment, Claim, ClaimOutcome, ClaimRequest, Code, Fault, ListClaims, ReadClaims, ReserveClaims,
};

use super::Registry;

impl Registry {
    fn live(&self, key: &ScopedId, now: Timestamp) -> Option<&Claim> {
        self.claims.claim(key).filter(|claim| claim.expires_at > now)
    }

    pub(super) fn read_claims(&self, now: Timestamp, read: &ReadClaims) -> Result<Vec<Option<Claim>>, Fault> {
        let collection = self.catalog.check(read.collection)?.id;
        let claims: Vec<_> = read.keys.iter().map(|key| self.live(&(collection, key.clone()), now).cloned()).collect();
        claims.iter().flatten().try_for_each(|claim| self.sync.confirm(&(collection, claim.id.clone())))?;
        Ok(claims)
    }

    pub(super) fn list_claims(&self, now: Timestamp, list: &ListClaims) -> Result<Vec<Claim>, Fault> {
        let collection = self.catalog.check(list.collection)?.id;
        let later = self.claims.claims().filter(|((of, key), _)| *of == collection && Some(key) > list.after.as_ref());
        let mut page: Vec<&Claim> = later.map(|(_, claim)| claim).filter(|claim| claim.expires_at > now).collect();
        if page.len() > list.limit {
            page.select_nth_unstable_by_key(list.limit, |claim| &claim.key);
            page.truncate(list.limit);
        }
        page.sort_unstable_by_key(|claim| &claim.key);
        Ok(page.into_iter().cloned().collect())
    }

    pub(super) fn read_claim(&self, now: Timestamp, amend: &AmendClaim) -> Result<Claim, Fault> {
        let claim = self.find(now, amend)?;
        self.sync.confirm(&(amend.collection.id, claim.id.clone())).map(|()| claim)
    }

    /// The claim that an amendment is for.
    fn find(&self, now: Timestamp, amend: &AmendClaim) -> Result<Claim, Fault> {
        let (collection, key) = (self.catalog.check(amend.collection)?.id, &amend.key);
        let claim = self.live(&(collection, key.clone()), now);
        let claim =
            claim.ok_or_else(|| Code::NotFound.because(format!("there is no claim {key:?}, or it has expired")))?;
        match &amend.id {
            Some(id) if *id != claim.id => {
                Err(Code::Conflict.because(format!("the claim {key:?} holds {:?}, not {id:?}", claim.id)).into())
            }
            _ => Ok(claim.clone()),
        }
    }

    pub(super) fn amend(&mut self, now: Timestamp, amend: &AmendClaim) -> Result<Claim, Fault> {
        let (mut claim, key) = (self.find(now, amend)?, (amend.collection.id, amend.key.clone()));
        match amend.amendment {
            Amendment::None => {}
            Amendment::Renew(lease) => {
                claim.expires_at = now.plus(lease);
                self.set_claim(key, Some(claim.clone()));
            }
            Amendment::Release => self.set_claim(key, None),
        }
        Ok(claim)
    }

    /// The outcomes, if every key has its claim already and the shards know. A retry then needs no disk.
    pub(super) fn repeat(&self, now: Timestamp, reserve: &ReserveClaims) -> Option<Vec<ClaimOutcome>> {
        let collection = self.catalog.check(reserve.collection).ok()?.id;
        let is_known = |claim: &&Claim| self.sync.confirm(&(collection, claim.id.clone())).is_ok();
        let kept =
            |request: &ClaimRequest| self.live(&(collection, request.key.clone()), now).filter(is_known).cloned();
        reserve.requests.iter().map(|request| kept(request).map(ClaimOutcome::Kept)).collect()
    }

    pub(super) fn reserve(&mut self, now: Timestamp, reserve: ReserveClaims) -> Result<Vec<ClaimOutcome>, Fault> {
        let (collection, expires_at) = (self.catalog.check(reserve.collection)?.id, now.plus(reserve.lease));
        Ok(reserve.requests.into_iter().map(|request| self.grant(collection, request, expires_at)).collect())
    }

    /// The round has begun by dropping ended claims, so all in the table are live.
    fn grant(
        &mut self,
        collection: CollectionId,
        ClaimRequest { key, candidates }: ClaimRequest,
        expires_at: Timestamp,
    ) -> ClaimOutcome {
        if let Some(claim) = self.claims.claim(&(collection, key.clone())) {
            return ClaimOutcome::Kept(claim.clone());
        }
        let free = candidates.into_iter().find(|(id, _)| self.claims.hold(&(collection, id.clone())).is_none());
        let Some((id, eta)) = free else { return ClaimOutcome::Taken };
        let claim = Claim { key: key.clone(), id, eta, expires_at };
        self.set_claim((collection, key), Some(claim.clone()));
        ClaimOutcome::Granted(claim)
    }
}
