//! `bench monitors`: the cost of a tick by IMA, by GMA, by `auto`, and by asking every query again.
//!
//! Each method has shards of its own, and all get the same changes in turn. What the changes cost the shards without any
//! monitor is left out for all. The answers are compared too.

mod workload;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nearway_map::{Location, Millis, Name, Position, Span};
use nearway_protocol::{Kind, Method, Monitor, MonitorMethod, MonitorSpec, Object};

use self::workload::{Tick, Workload};
use super::cluster::{BenchCluster, NOW};
use super::report::Report;
use super::setup::{Setup, megabytes};

const METHODS: [(&str, Option<MonitorMethod>); 4] = [
    ("rerun", None),
    ("ima", Some(MonitorMethod::Ima)),
    ("gma", Some(MonitorMethod::Gma)),
    ("auto", Some(MonitorMethod::Auto)),
];
/// A figure is the mean over this many ticks, and the median of such rounds counts.
const TICKS_PER_ROUND: usize = 5;
const ROUNDS: usize = 9;

/// One method, with its own shards and its own copy of the world.
struct Contender {
    cluster: BenchCluster,
    method: Option<MonitorMethod>,
    objects: Vec<Object>,
    origins: Vec<Position>,
    k: usize,
    baseline: Method,
}

pub fn run(Setup { map, rng, report, .. }: &mut Setup) -> Result<()> {
    compare("paper", &workload::paper(map, ROUNDS * TICKS_PER_ROUND, rng)?, report)?;
    compare("city", &workload::city(map, ROUNDS * TICKS_PER_ROUND, rng), report)?;
    compare("busy city", &workload::busy_city(map, ROUNDS * TICKS_PER_ROUND, rng), report)
}

fn compare(case: &str, load: &Workload, report: &mut Report) -> Result<()> {
    let mut contenders = METHODS.map(|(_, method)| Contender::new(load, method));
    let mut sizes = Vec::new();
    for (contender, (name, method)) in contenders.iter_mut().zip(METHODS) {
        contender.cluster.warm_up(&contender.cluster.query(load.baseline, load.k))?;
        let before = megabytes("VmRSS");
        if method.is_some() {
            contender
                .tick(&Tick { monitors: load.origins.iter().copied().enumerate().collect(), ..Tick::default() })?;
            load.warm_up.iter().try_for_each(|tick| contender.tick(tick).map(drop))?;
            let grown = megabytes("VmRSS").zip(before).map(|(after, before)| after.saturating_sub(before) as f64);
            sizes.extend(grown.map(|grown| format!("{name} {:.1}", grown * 1000.0 / load.origins.len() as f64)));
        } else {
            load.warm_up.iter().for_each(|tick| _ = contender.change(tick));
        }
    }
    for ticks in load.ticks.chunks(TICKS_PER_ROUND) {
        for (contender, (name, _)) in contenders.iter_mut().zip(METHODS) {
            report.add(case, name, ticks.iter().map(|tick| contender.tick(tick)).sum::<Result<_>>()?, ticks.len());
        }
    }
    let [rerun, kept @ ..] = &mut contenders;
    for number in (0..load.origins.len()).step_by(20) {
        let expected = rerun.answer(number)?;
        for contender in &mut *kept {
            ensure!(
                contender.answer(number)? == expected,
                "{case}: {:?} is wrong for monitor {number}",
                contender.method
            );
        }
    }
    report.note(format!("{case}: {} shard(s); KB a monitor: {}", load.map.shard_count(), sizes.join(", ")));
    Ok(())
}

impl Contender {
    fn new(load: &Workload, method: Option<MonitorMethod>) -> Self {
        let object = |(&position, number): (&Position, usize)| Object::new(number.to_string().into(), position, NOW);
        let (mut cluster, objects) =
            (BenchCluster::new(&load.map), load.objects.iter().zip(0..).map(object).collect::<Vec<_>>());
        cluster.load(Kind::Vehicles, Span::ZERO, objects.clone());
        Self { cluster, method, objects, origins: load.origins.clone(), k: load.k, baseline: load.baseline }
    }

    /// Returns what that has cost the monitors.
    fn change(&mut self, tick: &Tick) -> Duration {
        tick.objects.iter().for_each(|&(number, to)| self.cluster.move_lazily(&mut self.objects[number], to));
        let moves: Vec<_> =
            tick.monitors.iter().map(|&(number, to)| (self.monitor(number, to), self.origins[number])).collect();
        tick.monitors.iter().for_each(|&(number, to)| self.origins[number] = to);
        let took = self.cluster.update_weights(&tick.times, self.method.map_or(Vec::new(), |_| moves));
        self.cluster.shards.iter_mut().for_each(|shard| shard.catch_up());
        took
    }

    fn monitor(&self, number: usize, origin: Position) -> Monitor {
        let query = MonitorSpec {
            location: Location::Node(0),
            snap_radius: 0.0,
            k: self.k,
            max_eta: Millis::MAX,
            filter: None,
            include_claimed: false,
            direction: None,
            method: self.method.unwrap_or_default(),
            min_change: Millis(1000),
            with_routes: false,
            explains: false,
            ignores_next: false,
            trip: None,
        };
        let key = (self.cluster.collection().id, number.to_string().into());
        Monitor { key, query: Arc::new(query), origin: Some(origin), destination: None, incarnation: 1, first_seq: 1 }
    }

    fn tick(&mut self, tick: &Tick) -> Result<Duration> {
        let (changing, began) = (self.change(tick), Instant::now());
        if self.method.is_some() {
            self.cluster.tick();
        } else {
            let query = self.cluster.query(self.baseline, self.k);
            self.origins
                .iter()
                .try_for_each(|&at| self.cluster.nearest(&query, at).map(|it| _ = std::hint::black_box(it)))?;
        }
        Ok(changing + began.elapsed())
    }

    fn answer(&mut self, number: usize) -> Result<Vec<(Millis, Name)>> {
        let origin = self.origins[number];
        if self.method.is_none() {
            let hits = self.cluster.nearest(&self.cluster.query(self.baseline, self.k), origin)?.hits;
            return Ok(hits.into_iter().map(|hit| (hit.eta, hit.object.id)).collect());
        }
        let monitor_result =
            self.cluster.monitor_result(number.to_string().into(), origin).context("a monitor has no answer")?;
        Ok(monitor_result.results?.iter().map(|hit| (hit.eta, hit.object.id.clone())).collect())
    }
}
