//! Claims by nearest and by id, their renewal and release, and assignments.

use std::sync::Arc;

use anyhow::{Result, ensure};
use futures_util::future::try_join;
use nearway::service::{ClaimTarget, Rider, Service};
use nearway_map::{Name, Span};
use nearway_protocol::{Amendment, Claim, Code, Filter};
use rand::rngs::StdRng;
use rand::{Rng, RngExt};
use tokio::time::sleep;

use super::fleet::{CARS, TRIES};
use super::request::{Request, granted};
use super::searches;
use crate::simulate::model::{Call, ClaimHistory, Grant, Model, ModelQuery, Wanted};
use crate::simulate::plan::{millis, one_of};
use crate::simulate::run::Run;

/// Some run out during a ride, and some outlast the run.
const LEASES: [Span; 5] = [Span(300), Span(1500), Span(4000), Span(4000), Span(600_000)];

fn new_key(run: &Run) -> usize {
    let keys = &mut run.model.borrow_mut().keys;
    keys.push(ClaimHistory::new(format!("ride-{}", keys.len()).into()));
    keys.len() - 1
}

fn name(run: &Run, key: usize) -> Name {
    run.model.borrow().keys[key].name.clone()
}

fn hail<'a>(run: &'a Run, rng: &mut impl Rng) -> Result<ModelQuery<'a>> {
    let mut ask = searches::ask(run, rng);
    ask.query.filter = Some(Arc::new(Filter::new(&["hire.eq.true"], Vec::new())?));
    Ok(ask)
}

/// A claim that is tried again if it fails, a look at the fleet, and a release. Then perhaps the same under the same key.
pub async fn ride(run: &Run, rng: &mut StdRng) -> Result<()> {
    let key = new_key(run);
    for _ in 0..one_of(&[1, 1, 2], rng) {
        if rng.random_bool(0.2) {
            try_join(claim(run, key, &mut run.new_rng()), claim(run, key, rng)).await?;
        }
        let mut outcome = None;
        for _ in 0..TRIES {
            outcome = claim(run, key, rng).await?;
            if outcome.is_some() {
                break;
            }
            sleep(millis(0..600, rng)).await;
        }
        if outcome != Some(true) {
            return Ok(());
        }
        searches::whole_fleet(run, CARS, rng).await?;
        sleep(millis(0..one_of(&[20, 2000], rng), rng)).await;
        if rng.random_bool(0.9) {
            amend(run, key, Amendment::Release, rng).await?;
        }
    }
    Ok(())
}

/// Does something under the key of a ride that may still be under way.
pub async fn amend_any(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let rides: Vec<usize> = run.model.borrow().keys.iter().enumerate().rev().take(6).map(|(key, _)| key).collect();
    if rides.is_empty() {
        return Ok(());
    }
    let amendment = one_of(&[Amendment::None, Amendment::Renew(one_of(&LEASES[..4], rng))], rng);
    amend(run, one_of(&rides, rng), amendment, rng).await.map(drop)
}

/// Returns whether the key has a car, unless the request failed.
async fn claim(run: &Run, key: usize, rng: &mut impl Rng) -> Result<Option<bool>> {
    let (name, lease, ask) = (name(run, key), one_of(&LEASES, rng), hail(run, rng)?);
    let for_hire: Vec<usize> = (0..run.plan.cars).filter(|&car| run.model.borrow().objects[car].is_claimable).collect();
    let (wanted, target, denials) = match one_of(&for_hire, rng) {
        car if rng.random_bool(0.5) => {
            let id = run.model.borrow().objects[car].id.clone();
            (Wanted::Car(car), ClaimTarget::Object(id), &[Code::AlreadyClaimed, Code::NotFound][..])
        }
        _ => (Wanted::AnyCar, ClaimTarget::Nearest(ask.query.clone()), &[Code::NoneAvailable][..]),
    };
    let request = Request::new(run, format!("claim {wanted:?} as {name} for {lease:?}"), denials);
    let index = run.model.borrow().keys[key].requests.len();
    run.model.borrow_mut().keys[key].requests.push((request.open(), wanted, lease));
    let work = async move |service: &Service| service.claim(CARS, &name, &target, lease).await;
    let checked = request.send(run, rng, work, |claimed, call| {
        let model = &mut *run.model.borrow_mut();
        let new = claimed.as_ref().ok().filter(|claimed| claimed.is_new).map(|claimed| &claimed.claim);
        let car = new.map(|claim| model.find(&claim.id)).transpose()?;
        model.keys[key].requests[index] = (call, car.map_or(Wanted::Nothing, Wanted::Car), lease);
        if new.is_some() || claimed.is_err() {
            model.check_unclaimed(&model.keys[key], call)?;
        }
        match (wanted, &claimed) {
            (_, Ok(claimed)) if !claimed.is_new => {}
            (Wanted::Car(asked), Ok(_)) => ensure!(car == Some(asked), "it got {new:?}"),
            (Wanted::Car(car), Err(Code::NotFound)) => model.objects[car].check_absent(call)?,
            (Wanted::Car(car), Err(_)) => {
                ensure!(model.possible_holders(car, call).count() > 0, "a free car is refused")
            }
            _ => model.check_choice(&ask, car.zip(new.and_then(|claim| claim.eta)), call)?,
        }
        claimed.map_or(Ok(false), |claimed| note(model, key, &claimed.claim, true, call).map(|()| true))
    });
    checked.await
}

fn note(model: &mut Model, key: usize, claim: &Claim, is_binding: bool, call: Call) -> Result<()> {
    ensure!(claim.key == model.keys[key].name, "it is answered with {claim:?}");
    model.grant(key, Grant { call, car: model.find(&claim.id)?, expires_at: claim.expires_at, is_binding })
}

/// Returns the claim, if there was one and the request did not fail.
pub async fn amend(run: &Run, key: usize, amendment: Amendment, rng: &mut impl Rng) -> Result<Option<Claim>> {
    let name = name(run, key);
    let request = Request::new(run, format!("amend {name} by {amendment:?}"), &[Code::NotFound]);
    match amendment {
        Amendment::None => {}
        Amendment::Renew(lease) => run.model.borrow_mut().keys[key].renewals.push((request.open(), lease)),
        Amendment::Release => run.model.borrow_mut().keys[key].releases.push(request.open()),
    }
    let work = async move |service: &Service| service.amend_claim(CARS, &name, None, amendment).await;
    let checked = request.send(run, rng, work, |claim, call| {
        let model = &mut *run.model.borrow_mut();
        model.keys[key].conclude(call, claim.is_ok());
        match &claim {
            Ok(claim) => note(model, key, claim, matches!(amendment, Amendment::Renew(_)), call)?,
            Err(_) => model.check_unclaimed(&model.keys[key], call)?,
        }
        Ok(claim.ok())
    });
    Ok(checked.await?.flatten())
}

/// An assignment with claims, which is tried again under the same keys if it fails.
pub async fn assign(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let riders = (0..rng.random_range(2..4)).map(|_| Ok((new_key(run), hail(run, rng)?)));
    let riders = riders.collect::<Result<Vec<_>>>()?;
    for _ in 0..TRIES {
        if assign_once(run, &riders, rng).await?.is_some() {
            break;
        }
        sleep(millis(0..600, rng)).await;
    }
    searches::whole_fleet(run, CARS, rng).await
}

async fn assign_once(run: &Run, riders: &[(usize, ModelQuery<'_>)], rng: &mut impl Rng) -> Result<Option<()>> {
    let rider =
        |(key, ask): &(usize, ModelQuery)| Rider { key: name(run, *key), query: Ok(ask.query.clone()), priority: 0 };
    let (sent, lease): (Vec<Rider>, _) = (riders.iter().map(rider).collect(), Span(4000));
    let request = Request::new(run, format!("assign {} riders from {}", sent.len(), sent[0].key), &[]);
    let index = run.model.borrow().keys[riders[0].0].requests.len();
    for &(key, _) in riders {
        run.model.borrow_mut().keys[key].requests.push((request.open(), Wanted::AnyCar, lease));
    }
    let work = async move |service: &Service| service.assign(CARS, &sent, Some(lease)).await;
    let checked = request.send(run, rng, work, |pairings, call| {
        let model = &mut *run.model.borrow_mut();
        let mut choices = Vec::new();
        for (&(key, _), pairing) in riders.iter().zip(granted(pairings)?) {
            let choice = pairing?.map(|pairing| model.find(&pairing.id).map(|car| (car, pairing.eta))).transpose()?;
            model.keys[key].requests[index] =
                (call, choice.map_or(Wanted::Nothing, |(car, _)| Wanted::Car(car)), lease);
            choices.push(choice);
        }
        for ((key, ask), choice) in riders.iter().zip(choices) {
            // A later try may be answered with what an earlier one chose.
            if index == 0 {
                model.check_choice(ask, choice.and_then(|(car, eta)| Some((car, eta?))), call)?;
            }
            if let Some((car, _)) = choice {
                let expires_at = model.keys[*key].least_expiry();
                model.grant(*key, Grant { call, car, expires_at, is_binding: true })?;
            }
        }
        Ok(())
    });
    checked.await
}
