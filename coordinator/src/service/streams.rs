//! Opens streams of monitor events, and starts the hub that feeds those of one collection. A stream outlasts a swap
//! of maps.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
use nearway_map::{CollectionId, Map, Name, Route};
use nearway_protocol::{Code, MonitorResult, Result};
use nearway_runtime::schedule::TimeSlice;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::sleep;

use super::admission::MAX_STREAMS;
use super::events::hub::Hub;
use super::events::reader::{Event, Reader};
use super::state::Service;
use super::validate;
use crate::tasks;

/// With the pause, enough for a failover.
const MAX_MOVES: usize = 20;
const RETRY_DELAY: Duration = Duration::from_millis(250);

/// A stream's place in the hub of one service.
struct Subscription {
    service: Arc<Service>,
    hub: Arc<Hub>,
    reader: Reader,
}

/// An open stream, which counts against the limit on streams until it is dropped.
pub struct EventStream {
    subscription: Subscription,
    ids: Option<Vec<Name>>,
    /// After a swap of maps, the subscription on the new one. It is kept here, so that a cancelled wait loses no work.
    moving: Option<LocalBoxFuture<'static, Result<Subscription>>>,
    slice: TimeSlice,
    _permit: OwnedSemaphorePermit,
}

impl Service {
    /// Follows the monitors with these ids, or all. Call it within a `LocalSet`.
    pub async fn events(self: &Arc<Self>, name: &str, ids: Option<Vec<Name>>) -> Result<EventStream> {
        validate::list_length("monitor", ids.as_ref().map_or(0, Vec::len))?;
        ids.iter().flatten().try_for_each(|id| validate::name("monitor", id))?;
        let _permit = self.admit_stream()?;
        let collection = self.with_collection(name, async |it| self.check_current(it).await.map(|()| it.id)).await?;
        let subscription = Arc::clone(self).subscribe(collection, ids.clone()).await?;
        Ok(EventStream { subscription, ids, moving: None, slice: TimeSlice::begin(), _permit })
    }

    pub(super) fn admit_stream(&self) -> Result<OwnedSemaphorePermit> {
        let full = |_| Code::Overloaded.because(format!("{MAX_STREAMS} streams are open; one can carry many monitors"));
        Arc::clone(&self.admission.streams).try_acquire_owned().map_err(full)
    }

    async fn subscribe(self: Arc<Self>, collection: CollectionId, ids: Option<Vec<Name>>) -> Result<Subscription> {
        // The reader subscribes before it reads the current results, so that no event falls between the two.
        let (hub, inbox, is_new) = self.hubs.subscribe(collection, &self.bus, ids.as_deref());
        if is_new {
            let (service, hub) = (Arc::clone(&self), Arc::clone(&hub));
            tasks::spawn(async move { hub.run(service.map.shard_count(), &service.hubs).await });
        }
        Ok(Subscription { reader: Reader::open(&hub, inbox, ids).await?, hub, service: self })
    }

    async fn subscribe_to_successor(
        self: Arc<Self>,
        collection: CollectionId,
        ids: Option<Vec<Name>>,
    ) -> Result<Subscription> {
        let mut attempts = 1..MAX_MOVES;
        loop {
            match self.successor()?.subscribe(collection, ids.clone()).await {
                Err(error) if error.code.is_transient() && attempts.next().is_some() => sleep(RETRY_DELAY).await,
                outcome => return outcome,
            }
        }
    }
}

impl EventStream {
    /// The map of the events that [`Self::next`] has last returned.
    pub fn map(&self) -> &Map {
        &self.subscription.service.map
    }

    /// `None` when the stream has ended. Cancelling this loses no event.
    pub async fn next(&mut self) -> Option<Vec<Event>> {
        self.slice.yield_if_spent().await;
        loop {
            if let Some(moving) = &mut self.moving {
                let moved = moving.await;
                self.moving = None;
                let earlier = std::mem::replace(&mut self.subscription, moved.ok()?);
                self.subscription.reader.succeed(&self.subscription.hub, earlier.reader);
            }
            let Subscription { service, hub, reader } = &mut self.subscription;
            match reader.next().await {
                Some(events) => {
                    let new = events.iter().filter(|event| !matches!(event, Event::Result { is_retry: true, .. }));
                    service.metrics.events.inc_by(new.count() as u64);
                    return Some(events);
                }
                None if hub.is_superseded() => {
                    self.moving =
                        Some(Box::pin(Arc::clone(service).subscribe_to_successor(hub.collection, self.ids.clone())));
                }
                None => return None,
            }
        }
    }

    /// The routes for an event's result. If they cannot be found, the event shows the error and is retried shortly.
    /// `None` if the event is not to be sent: a retry that fails again, or one that the new map will replace.
    pub async fn routes(&mut self, result: &Arc<MonitorResult>, is_retry: bool) -> Option<Result<Vec<Route>>> {
        let Subscription { service, reader, .. } = &mut self.subscription;
        let routes = service.monitor_routes(result).await;
        match &routes {
            Err(error) if error.is_superseded() => return None,
            Err(_) => reader.retry(result),
            Ok(_) => service.metrics.events.inc_by(is_retry.into()),
        }
        (routes.is_ok() || !is_retry).then_some(routes)
    }
}
