//! One request to a coordinator, and which errors it may get.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nearway::service::{Networks, Service};
use nearway_map::NetworkId;
use nearway_protocol::{Code, Error};
use rand::Rng;
use rand::seq::IndexedRandom;
use tokio::time::timeout;

use crate::simulate::model::{Call, Moment};
use crate::simulate::plan::Fault;
use crate::simulate::process::Role;
use crate::simulate::run::Run;

const LONGEST_REQUEST: Duration = Duration::from_secs(60);

pub struct Request {
    pub start: Moment,
    what: String,
    /// The ordinary errors that it may get, which the caller checks.
    denials: &'static [Code],
    network: NetworkId,
}

impl Request {
    pub fn new(run: &Run, what: String, denials: &'static [Code]) -> Self {
        Self { start: run.now(), what, denials, network: NetworkId(0) }
    }

    pub fn on(self, network: NetworkId) -> Self {
        Self { network, ..self }
    }

    /// As the model knows it until it is answered.
    pub fn open(&self) -> Call {
        Call::open(self.start)
    }

    /// Sends it, and has an answer or a denial checked. Returns `None` if it failed, and so may yet take effect.
    pub async fn send<T: Debug + 'static, U>(
        self,
        run: &Run,
        rng: &mut impl Rng,
        work: impl AsyncFnOnce(&Service) -> Result<T, Error> + Clone + 'static,
        check: impl FnOnce(Result<T, Code>, Call) -> Result<U>,
    ) -> Result<Option<U>> {
        self.send_shared(run, rng, async move |service: &Arc<Service>| work(service).await, check).await
    }

    pub async fn send_shared<T: Debug + 'static, U>(
        self,
        run: &Run,
        rng: &mut impl Rng,
        work: impl AsyncFnOnce(&Arc<Service>) -> Result<T, Error> + Clone + 'static,
        check: impl FnOnce(Result<T, Code>, Call) -> Result<U>,
    ) -> Result<Option<U>> {
        let name = || format!("request {} ({})", self.start.step, self.what);
        let mut coordinators = run.staying(Role::Coordinator);
        coordinators.retain(|coordinator| coordinator.takes_requests.get());
        let Some(coordinator) = coordinators.choose(rng) else { return Ok(None) };
        run.trace.note("client", || format!("{} goes to {}", name(), coordinator.name));
        let may_fail = run.may_fail.get();
        let serve = async move |networks: &Arc<Networks>| {
            let (mut map, choose) = (None, async || Ok(networks.all().swap_remove(self.network.index())));
            let attempt = async |service: &Arc<Service>| {
                map = Some(service.shared_map());
                work.clone()(service).await
            };
            (networks.run(choose, attempt).await, map)
        };
        let outcome = timeout(LONGEST_REQUEST, coordinator.serve(serve)).await;
        let (outcome, map) = outcome.with_context(|| format!("{} does not end", name()))?.unzip();
        let variant = map.flatten().map_or(0, |map| run.test_map.variant_of(&map));
        run.trace.note("client", || format!("{} gets {outcome:?}", name()));
        let mut stats = run.stats.borrow_mut();
        let answer = match outcome {
            Some(Ok(answer)) => Ok(answer),
            Some(Err(error)) if self.denials.contains(&error.code) => Err(error.code),
            Some(Err(error)) if !(may_fail && is_for_now(run, &error)) => {
                bail!("{} must not fail with {}: {error}", name(), error.code.name())
            }
            failure => {
                *if failure.is_some() { &mut stats.refused } else { &mut stats.unanswered } += 1;
                return Ok(None);
            }
        };
        stats.answered += 1;
        drop(stats);
        check(answer, Call { start: self.start, end: run.now(), variant }).map(Some).with_context(name)
    }
}

fn is_for_now(run: &Run, error: &Error) -> bool {
    match error.code {
        Code::ShardUnavailable | Code::Overloaded => true,
        Code::Internal => run.plan.faults.contains(&Fault::FullDisk) && error.detail.contains("disk is full"),
        _ => false,
    }
}

/// The answer to a request that has no denials.
pub fn granted<T>(answer: Result<T, Code>) -> Result<T> {
    answer.map_err(|code| anyhow::anyhow!("it was denied with {}", code.name()))
}
