//! A backup while the server runs: each owner's state in turn, as it is between two of its rounds.
//!
//! All claims are in the registry's one snapshot, so none conflicts with another. That comes last, so it knows every
//! collection of which the other logs have anything. The log of traffic precedes that of monitors, since it hands monitors over.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use nearway_map::{NetworkId, NetworkSlot};
use nearway_protocol::{Address, Code, Error, ExportLog, Result};
use nearway_runtime::store::{BackupWriter, Log, Recovered};
use tokio::sync::OwnedSemaphorePermit;

use super::networks::Networks;

/// With the pause, enough for a failover.
const MAX_ATTEMPTS: usize = 20;
const RETRY_DELAY: Duration = Duration::from_millis(500);

/// A log, and its owner if its network is served.
type Source = (Log, Option<(NetworkId, Address)>);

/// Counts a backup that was not sent to its end as failed.
struct Progress {
    networks: Arc<Networks>,
    writer: Option<BackupWriter>,
    _permit: OwnedSemaphorePermit,
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.networks.metrics.backups.count(self.writer.is_none());
    }
}

impl Networks {
    /// The file, piece by piece. After an error it lacks its end, and no restore takes it.
    pub async fn backup(self: &Arc<Self>) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
        let permit = Arc::clone(&self.admission.backups).try_acquire_owned();
        let _permit = permit.map_err(|_| Code::Overloaded.because("other backups are under way"))?;
        let (writer, first_line) = BackupWriter::begin();
        let mut progress = Progress { networks: Arc::clone(self), writer: Some(writer), _permit };
        let catalog = self.first().refresh_catalog().await?;
        let of_slot = |slot: NetworkSlot| {
            let network = catalog.served.iter().position(|&served| served == slot).map(NetworkId::at);
            Address::all(0).skip(1).filter_map(move |owner| Some((Log::of(owner, slot)?, network.zip(Some(owner)))))
        };
        let registry = (Log::Registry, Some((NetworkId(0), Address::Registry)));
        let sources: Vec<Source> =
            (0..catalog.networks.len()).map(NetworkSlot::at).flat_map(of_slot).chain([registry]).collect();
        let networks = Arc::clone(self);
        let read = move |source: Source| {
            let networks = Arc::clone(&networks);
            async move {
                Ok::<_, Error>(stream::iter(networks.export(source).await?).map(move |record| Ok((source.0, record))))
            }
        };
        let records = stream::iter(sources).then(read).try_flatten().map_ok(Some).chain(stream::iter([Ok(None)]));
        let pieces = records.scan(false, move |has_failed, record: Result<Option<(Log, Bytes)>>| {
            let progress = &mut progress;
            let pieces = match record {
                _ if *has_failed => None,
                Ok(Some((log, record))) => progress.writer.as_mut().map(|it| it.record(log, record).map(Ok).to_vec()),
                Ok(None) => progress.writer.take().map(|writer| vec![Ok(writer.finish())]),
                Err(error) => {
                    *has_failed = true;
                    Some(vec![Err(error)])
                }
            };
            std::future::ready(pieces.map(stream::iter))
        });
        Ok(stream::iter([Ok(first_line)]).chain(pieces.flatten()))
    }

    async fn export(&self, source: Source) -> Result<Vec<Bytes>> {
        let mut attempts = 1..MAX_ATTEMPTS;
        loop {
            match self.try_export(source).await {
                Err(error) if error.code.is_transient() && attempts.next().is_some() => {
                    tokio::time::sleep(RETRY_DELAY).await
                }
                outcome => return outcome,
            }
        }
    }

    async fn try_export(&self, (log, owner): Source) -> Result<Vec<Bytes>> {
        let Some((network, owner)) = owner else {
            let Recovered { snapshot, tail, .. } =
                self.store.take_over(log).await.map_err(|fault| Code::ShardUnavailable.because(fault))?;
            return Ok([snapshot, tail].concat());
        };
        let (bus, mut records, mut next) = (Arc::clone(&self.all()[network.index()].bus), Vec::new(), None);
        loop {
            let part = bus.call(owner, ExportLog { next }).await?;
            records.extend(part.records);
            next = part.next;
            if next.is_none() {
                return Ok(records);
            }
        }
    }
}
