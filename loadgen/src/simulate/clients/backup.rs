//! Backups: what one holds while writes and claims race with it, and a cluster that starts from one.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Error, Result, bail, ensure};
use bytes::Bytes;
use futures_util::TryStreamExt;
use nearway::service::Service;
use nearway_map::{CollectionId, Name, NetworkSlot, Timestamp};
use nearway_protocol::Code;
use nearway_runtime::store::{Log, Logs, read_backup};
use nearway_shard_node::owners::{StoredRegistry, record, restore};
use rand::Rng;
use serde::Deserialize;
use serde::de::IgnoredAny;
use tokio::time::sleep_until;

use super::fleet::CARS;
use super::request::Request;
use crate::simulate::model::Call;
use crate::simulate::run::{Run, wall_clock};

struct File(Vec<Bytes>);

impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a backup of {} bytes", self.0.iter().map(Bytes::len).sum::<usize>())
    }
}

/// What matters here of a directory's entry.
#[derive(Deserialize)]
struct ObjectEntry {
    c: CollectionId,
    id: Name,
    at: Option<(Timestamp, IgnoredAny)>,
}

pub async fn check(run: &Run, rng: &mut impl Rng) -> Result<()> {
    download(run, rng).await.map(drop)
}

/// The logs, once they are checked. `None` if the request failed.
pub async fn download(run: &Run, rng: &mut impl Rng) -> Result<Option<Logs>> {
    let work = async |service: &Service| service.networks()?.backup().await?.try_collect().await.map(File);
    let checked = Request::new(run, "back up".into(), &[Code::Overloaded]).send(run, rng, work, |file, call| {
        let Ok(file) = file else { return Ok(None) };
        let logs = read_backup(&file.0.concat()[..])?;
        run.stats.borrow_mut().backups += 1;
        check_logs(run, &logs, call).map(|()| Some(logs))
    });
    Ok(checked.await?.flatten())
}

fn check_logs(run: &Run, logs: &Logs, call: Call) -> Result<()> {
    let registry = StoredRegistry::read(logs.get(&Log::Registry).into_iter().flatten()).map_err(Error::msg)?;
    let (Some(cars), model) = (registry.catalog.named(CARS), run.model.borrow()) else { bail!("it lacks the cars") };
    let mut holders = BTreeMap::new();
    for (_, claim) in registry.claims.claims() {
        if let Some(other) = holders.insert(&claim.id, &claim.key) {
            bail!("{} is held by both {other} and {}", claim.id, claim.key);
        }
    }
    for key in &model.keys {
        let Some(claim) = registry.claims.claim(&(cars.id, key.name.clone())) else {
            model.check_unclaimed(key, call)?;
            continue;
        };
        let may_hold = model.possible_holders(model.find(&claim.id)?, call).any(|it| *it == key.name);
        ensure!(may_hold || claim.expires_at <= call.end.latest, "{} cannot hold {}", key.name, claim.id);
    }
    let mut times = BTreeMap::new();
    for record in
        logs.iter().filter(|(log, _)| matches!(log, Log::Directory(NetworkSlot(0), _))).flat_map(|(_, records)| records)
    {
        record::decode(record, |it: ObjectEntry| {
            times.extend(it.at.filter(|_| it.c == cars.id).map(|at| (it.id, at.0)))
        })
        .map_err(Error::msg)?;
    }
    model.members(CARS).into_iter().map(|car| &model.objects[car]).try_for_each(|car| match times.get(&car.id) {
        Some(&time) => car.state(time, call).map(drop),
        None => car.check_absent(call),
    })
}

/// Every process must be dead.
pub async fn restore_into_empty_store(run: &Run, logs: Logs) -> Result<()> {
    let drained_at = run.world.state().drained_at();
    sleep_until(drained_at).await;
    run.world.state().logs.clear();
    let (backend, _inbox) = run.world.connect(&"restore".into())?;
    restore(&*backend.store, logs, wall_clock(run.start())).await?;
    run.world.disconnect(backend.transport.id());
    Ok(())
}
