//! A [`LocalCluster`] with what benchmarks add to it: traffic, profiles and monitors.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use nearway_engine::{LocalCluster, Shard};
use nearway_map::{DirectedSegment, Epoch, Map, Millis, Name, Position, ShardId, Timestamp};
use nearway_protocol::driver::{Driver, Nearest};
use nearway_protocol::{
    Call, Error, Fault, Method, Monitor, MonitorResult, MonitorUpdate, Object, Query, ReadMonitors, RowInterval,
    UpdateSeq, WeightUpdate,
};
use nearway_testkit::reference::Typical;

pub const NOW: Timestamp = Timestamp(0);

/// It dereferences to its [`LocalCluster`].
pub struct BenchCluster {
    cluster: LocalCluster,
    /// The number of updates sent so far, of either kind.
    weight_updates: u64,
    profile_updates: u64,
}

impl Deref for BenchCluster {
    type Target = LocalCluster;

    fn deref(&self) -> &LocalCluster {
        &self.cluster
    }
}

impl DerefMut for BenchCluster {
    fn deref_mut(&mut self) -> &mut LocalCluster {
        &mut self.cluster
    }
}

impl BenchCluster {
    pub fn new(map: &Arc<Map>) -> Self {
        Self { cluster: LocalCluster::new(Arc::clone(map)), weight_updates: 0, profile_updates: 0 }
    }

    /// Moves a vehicle, and updates the tables at once.
    pub fn move_now(&mut self, vehicle: &mut Object, to: Position) {
        let shards = [vehicle.position, to].map(|position| self.cluster.map.shard_of(position));
        self.move_lazily(vehicle, to);
        shards.into_iter().for_each(|shard| self.cluster.shards[shard.index()].catch_up());
    }

    /// Moves a vehicle as its directory would.
    pub fn move_lazily(&mut self, vehicle: &mut Object, to: Position) {
        let former = std::mem::replace(&mut vehicle.position, to);
        self.put(vehicle.clone(), Some(former));
    }

    /// Changes times and moves monitors, each from the position given, as their owners would. Returns the time that
    /// the shards took, apart from that for their matrices.
    pub fn update_weights(
        &mut self,
        times: &[(DirectedSegment, Millis)],
        monitors: Vec<(Monitor, Position)>,
    ) -> Duration {
        self.weight_updates += 1;
        let sequence = UpdateSeq(Epoch(0), self.weight_updates);
        let blank = WeightUpdate { sequence, begins_full_set: self.weight_updates == 1, ..WeightUpdate::default() };
        let mut weight_updates = vec![blank; self.cluster.shards.len()];
        times.iter().for_each(|&(of, time)| {
            weight_updates[self.cluster.map.shard_of_segment(of.segment()).index()]
                .rows
                .push((of, RowInterval::always(time)))
        });
        let blank = MonitorUpdate { sequence, begins_full_set: self.weight_updates == 1, ..MonitorUpdate::default() };
        let mut monitor_updates = vec![blank; self.cluster.shards.len()];
        for (monitor, from) in monitors {
            let [from, to] =
                [from, monitor.place().unwrap_or(from)].map(|position| self.cluster.map.shard_of(position).index());
            monitor_updates[from].gone.extend((from != to).then(|| monitor.key.clone()));
            monitor_updates[to].monitors.push(monitor);
        }
        let finish = |((shard, weight_update), monitor_update): ((&mut Shard, WeightUpdate), MonitorUpdate)| {
            let (outcome, began) = (shard.begin_time_update(NOW, weight_update.into()).ok()?.run(), Instant::now());
            shard.finish_time_update(outcome);
            shard.answer(NOW, monitor_update.into()).ok()?;
            Some(began.elapsed())
        };
        self.cluster.shards.iter_mut().zip(weight_updates).zip(monitor_updates).filter_map(finish).sum()
    }

    /// Brings every monitor up to date.
    pub fn tick(&mut self) {
        let step = |shards: &mut [Shard], from: ShardId, is_tick| {
            shards[from.index()].step_monitors(NOW, is_tick).into_iter().map(move |(to, follow)| (from, to, follow))
        };
        let mut calls: VecDeque<_> =
            self.cluster.map.shards().flat_map(|shard| step(&mut self.cluster.shards, shard, true)).collect();
        while let Some((from, to, follow)) = calls.pop_front() {
            let answer = self.cluster.shards[to.index()].answer(NOW, follow.into());
            self.cluster.shards[from.index()].apply_sync_reply(to, answer);
            calls.extend(step(&mut self.cluster.shards, from, false));
        }
    }

    pub fn monitor_result(&mut self, id: Name, origin: Position) -> Option<MonitorResult> {
        let read = ReadMonitors { collection: self.collection().id, ids: vec![id] };
        let answer =
            self.cluster.shards[self.cluster.map.shard_of(origin).index()].read_monitors(NOW, &mut read.into())?;
        answer.and_then(ReadMonitors::unwrap).ok()?.pop()
    }

    pub fn query(&self, method: Method, k: usize) -> Query {
        Query { method, ..self.cluster.query(k) }
    }

    pub fn nearest(&mut self, query: &Query, pickup: Position) -> Result<Nearest> {
        self.drive(async |driver| driver.nearest(query, pickup, Millis::MAX).await)
    }

    pub fn drive<T>(&mut self, work: impl AsyncFnOnce(Driver<'_>) -> Result<T, Fault>) -> Result<T> {
        Ok(self.cluster.drive(work).map_err(Error::from)?)
    }

    /// Runs a shard's refresh tasks until it has no more.
    pub fn run_refresh_tasks(&mut self, shard: ShardId) -> Result<()> {
        self.cluster.shards[shard.index()].step_monitors(NOW, false);
        while let refresh_tasks = self.cluster.shards[shard.index()].refresh_tasks(NOW)
            && !refresh_tasks.is_empty()
        {
            for task in refresh_tasks {
                let report = self.drive(async |driver| Ok(task.run(driver.shards).await))?;
                self.cluster.shards[shard.index()].finish_refresh(report);
            }
        }
        Ok(())
    }

    pub fn forecast(&mut self, typical: &Typical) -> Result<()> {
        self.profile_updates += 1;
        for (id, shard) in self.cluster.map.shards().zip(&mut self.cluster.shards) {
            let profile_update =
                typical.profile_update(&self.cluster.map, id, UpdateSeq(Epoch(0), self.profile_updates));
            shard.answer(NOW, profile_update.into()).map_err(Error::from)?;
        }
        Ok(())
    }

    /// Has every shard build the tables that this query needs, so that no timing includes that.
    pub fn warm_up(&mut self, query: &Query) -> Result<()> {
        let map = Arc::clone(&self.cluster.map);
        let mut corners = map.shards().filter_map(|shard| map.region(map.root(shard)).junctions().next());
        corners.try_for_each(|junction| self.nearest(query, Position::Junction(junction)).map(drop))
    }

    pub fn vertices_settled(&self) -> usize {
        self.cluster.shards.iter().map(Shard::vertices_settled).sum::<u64>() as usize
    }
}
