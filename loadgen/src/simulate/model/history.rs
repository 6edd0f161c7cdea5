//! The whole history of a run, and the checks of objects and claims against it.

use anyhow::{Result, bail, ensure};
use nearway::service::NearestQuery;
use nearway_map::{Name, Span};
use nearway_protocol::{Claim, ObjectRecord, Rank, Wait};

use super::claims::{ClaimHistory, Grant, Wanted};
use super::objects::ObjectHistory;
use super::settings::Setting;
use super::time::Call;
use crate::simulate::test_map::Spot;

/// The destination and the rank of a query along a route.
pub type TripEnd = Option<(Spot, Rank)>;

#[derive(Clone, Default)]
pub struct Model {
    pub objects: Vec<ObjectHistory>,
    pub keys: Vec<ClaimHistory>,
    pub snap_radius: Setting<f64>,
    /// Which of the test map's jams is in force. A search during a change may see a part of it, and is not checked.
    pub jam: Setting<usize>,
    /// The same for the profiles.
    pub profile_set: Setting<usize>,
    /// Those that are left standing, each with the last `seq` that it has shown.
    pub monitors: Vec<(Name, Spot, NearestQuery, TripEnd, u64)>,
}

impl Model {
    /// A history in which just these objects and claims were written, all during one call.
    pub fn as_found(&self, objects: &[ObjectRecord], claims: &[Claim], call: Call) -> Result<Self> {
        let mut found = Self { keys: Vec::new(), ..self.clone() };
        for history in &mut found.objects {
            history.deletions.clear();
            history.fixes.retain(|fix| objects.iter().any(|stored| stored.id == history.id && stored.time == fix.time));
            history.fixes.iter_mut().for_each(|fix| fix.call = call);
        }
        for (key, claim) in claims.iter().enumerate() {
            let (car, lease) = (self.find(&claim.id)?, Span(claim.expires_at.0 - call.end.latest.0));
            found.keys.push(ClaimHistory::new(claim.key.clone()));
            found.keys[key].requests.push((call, Wanted::Car(car), lease));
            found.grant(key, Grant { call, car, expires_at: claim.expires_at, is_binding: true })?;
        }
        Ok(found)
    }

    pub fn find(&self, id: &str) -> Result<usize> {
        let Some(object) = self.objects.iter().position(|history| history.id == id) else {
            bail!("{id} was never written")
        };
        Ok(object)
    }

    /// The numbers of a collection's objects.
    pub fn members(&self, collection: &str) -> Vec<usize> {
        (0..self.objects.len()).filter(|&object| self.objects[object].collection == collection).collect()
    }

    /// Checks what a directory has said of an object.
    pub fn check_stored(&self, object: usize, stored: Option<&ObjectRecord>, during: Call) -> Result<()> {
        let history = &self.objects[object];
        let Some(stored) = stored else { return history.check_absent(during) };
        let fix = history.state(stored.time, during)?;
        let next = stored.next.as_ref().map(|next| (next.place.position, next.wait));
        ensure!(
            (&stored.id, stored.place.position, &stored.props)
                == (&history.id, Some(fix.spot.positions[during.variant]), &fix.props)
                && next == fix.next.map(|(spot, delay)| (Some(spot.positions[during.variant]), Wait::For(delay))),
            "{stored:?} was written as {fix:?}"
        );
        if let Some(holder) = self.sure_holder(object, during) {
            ensure!(
                stored.claim.as_ref() == Some(holder),
                "{} shows the claim {:?}, not {holder}",
                history.id,
                stored.claim
            );
        }
        if let Some(name) = &stored.claim {
            let may_hold = self.possible_holders(object, during).any(|key| key == name);
            ensure!(may_hold, "{} shows the claim {name}, which cannot hold it", history.id);
        }
        Ok(())
    }

    /// The key for which queries must leave a car out.
    pub fn sure_holder(&self, car: usize, during: Call) -> Option<&Name> {
        let holds = |key: &&ClaimHistory| key.sure(during).any(|grant| grant.car == car && grant.is_binding);
        self.keys.iter().find(holds).map(|key| &key.name)
    }

    pub fn possible_holders(&self, car: usize, during: Call) -> impl Iterator<Item = &Name> {
        let is_claimable = self.objects[car].is_claimable;
        self.keys.iter().filter(move |key| key.may_hold(car, is_claimable, during)).map(|key| &key.name)
    }

    /// Checks an answer which says that a key had no claim.
    pub fn check_unclaimed(&self, key: &ClaimHistory, during: Call) -> Result<()> {
        match key.sure(during).next() {
            Some(grant) => bail!("the claim of {} on {} is lost", key.name, self.objects[grant.car].id),
            None => Ok(()),
        }
    }

    /// Checks and notes an answer that has just come.
    pub fn grant(&mut self, key: usize, new: Grant) -> Result<()> {
        let (own, history) = (&self.keys[key], &self.objects[new.car]);
        ensure!(
            own.may_hold(new.car, history.is_claimable, new.call),
            "{} holds {}, though it never asked for it, or that claim has ended",
            own.name,
            history.id
        );
        let new_stands = own.stands(&new, new.call.end);
        for other in &self.keys {
            let clashes = |old: &&Grant| {
                (other.name == own.name) != (old.car == new.car)
                    && (new_stands || old.call.precedes(new.call))
                    && other.stands(old, new.call.end)
            };
            if let Some(old) = other.grants.iter().find(clashes) {
                bail!("{} holds {} while {} holds {}", own.name, history.id, other.name, self.objects[old.car].id);
            }
        }
        self.keys[key].note(new);
        Ok(())
    }
}
