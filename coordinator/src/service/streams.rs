//! Opens streams of monitor events, and starts the hub that feeds those of one collection.

use std::sync::Arc;

use nearway_map::{Name, Route};
use nearway_protocol::{Code, MonitorResult, Result};
use nearway_runtime::schedule::TimeSlice;
use tokio::sync::OwnedSemaphorePermit;

use super::admission::MAX_STREAMS;
use super::events::reader::{Event, Reader};
use super::state::Service;
use super::validate;
use crate::tasks;

/// An open stream, which counts against the limit on streams until it is dropped.
pub struct EventStream {
    service: Arc<Service>,
    reader: Reader,
    slice: TimeSlice,
    _permit: OwnedSemaphorePermit,
}

impl Service {
    /// Follows the monitors with these ids, or all. Call it within a `LocalSet`.
    pub async fn events(self: &Arc<Self>, name: &str, ids: Option<Vec<Name>>) -> Result<EventStream> {
        validate::list_length("monitor", ids.as_ref().map_or(0, Vec::len))?;
        ids.iter().flatten().try_for_each(|id| validate::name("monitor", id))?;
        let full = |_| Code::Overloaded.because(format!("{MAX_STREAMS} streams are open; one can carry many monitors"));
        let _permit = Arc::clone(&self.admission.streams).try_acquire_owned().map_err(full)?;
        let collection = self.with_collection(name, async |it| self.check_current(it).await.map(|()| it.id)).await?;
        // The reader subscribes before it reads the current results, so that no event falls between the two.
        let (hub, inbox, is_new) = self.hubs.subscribe(collection, &self.bus, ids.as_deref());
        if is_new {
            let (service, hub) = (Arc::clone(self), Arc::clone(&hub));
            tasks::spawn(async move { hub.run(service.map.shard_count(), &service.hubs).await });
        }
        Ok(EventStream {
            service: Arc::clone(self),
            reader: Reader::open(hub, inbox, ids).await?,
            slice: TimeSlice::begin(),
            _permit,
        })
    }

    /// Ends every stream, which a server must do before it can stop.
    pub fn end_streams(&self) {
        self.hubs.close_all();
    }
}

impl EventStream {
    /// `None` when the stream has ended. Cancelling this loses no event.
    pub async fn next(&mut self) -> Option<Vec<Event>> {
        self.slice.yield_if_spent().await;
        let events = self.reader.next().await?;
        let new = events.iter().filter(|event| !matches!(event, Event::Result { is_retry: true, .. }));
        self.service.metrics.events.inc_by(new.count() as u64);
        Some(events)
    }

    /// The routes for an event's result. If they cannot be found, the event shows the error and is retried shortly.
    /// `None` for a retry that fails again, which is not to be sent.
    pub async fn routes(&mut self, result: &Arc<MonitorResult>, is_retry: bool) -> Option<Result<Vec<Route>>> {
        let routes = self.service.monitor_routes(result).await;
        if routes.is_err() {
            self.reader.retry(result);
        } else if is_retry {
            self.service.metrics.events.inc();
        }
        (routes.is_ok() || !is_retry).then_some(routes)
    }
}
