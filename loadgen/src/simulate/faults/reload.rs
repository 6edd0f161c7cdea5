//! The operator replaces the map files and reloads.

use std::sync::atomic::Ordering;

use anyhow::{Result, ensure};
use nearway::service::Service;
use nearway_protocol::Code;
use rand::{Rng, RngExt};

use crate::simulate::clients::request::Request;
use crate::simulate::process::Process;
use crate::simulate::run::Run;

/// Now and then the victim's copy of the file is damaged.
pub async fn reload(run: &Run, victim: &Process, rng: &mut impl Rng) -> Result<()> {
    if run.is_reloading.replace(true) {
        return Ok(());
    }
    run.disk.replace_files();
    let is_damaged = rng.random_bool(0.15);
    victim.files.is_damaged.store(is_damaged, Ordering::Relaxed);
    let (was_member, wanted) = (victim.is_member(), run.disk.current().layout().to_string());
    let work = async |service: &Service| {
        let networks = service.networks()?;
        networks.reload(None).await?;
        Ok(networks.all().iter().map(|it| it.map().fingerprint()).collect::<Vec<_>>())
    };
    let request = Request::new(run, "reload".into(), &[Code::ReloadFailed]);
    let checked = request.send(run, rng, work, |served, _| {
        let must_fail = is_damaged && was_member && !victim.is_leaving.get();
        let Ok(served) = served else {
            ensure!(is_damaged || !run.plan.is_calm, "it has failed, though every process has the files");
            return Ok(());
        };
        ensure!(!must_fail || !run.plan.is_calm, "it has succeeded, though {} cannot read its file", victim.name);
        ensure!(
            served.iter().all(|it| wanted.contains(it)),
            "it has succeeded, but {served:?} serves, and not {wanted}"
        );
        run.stats.borrow_mut().swaps += 1;
        Ok(())
    });
    let checked = checked.await;
    victim.files.is_damaged.store(false, Ordering::Relaxed);
    run.is_reloading.set(false);
    checked.map(drop)
}
