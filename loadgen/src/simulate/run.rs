//! The state that all tasks of one simulated run share.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use nearway_map::{Span, Timestamp};
use rand::SeedableRng;
use rand::rngs::StdRng;
use tokio::sync::Notify;
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::Instant;

use super::clients::fleet::initial_model;
use super::files::Disk;
use super::model::{Model, Moment};
use super::options::Options;
use super::plan::Plan;
use super::process::Process;
use super::stats::Stats;
use super::test_map::TestMap;
use super::trace::Trace;
use super::world::World;

/// What the wall clock shows at the start of every run.
const START_TIME: Timestamp = Timestamp(1_000_000_000_000);

pub struct Run {
    pub plan: Plan,
    pub test_map: TestMap,
    pub disk: Arc<Disk>,
    /// Whether the operator is at work.
    pub is_reloading: Cell<bool>,
    pub world: World,
    pub trace: Trace,
    /// Every process so far, the dead ones too.
    pub processes: RefCell<Vec<Rc<Process>>>,
    pub model: RefCell<Model>,
    pub stats: RefCell<Stats>,
    /// Whether a request may be refused now.
    pub may_fail: Cell<bool>,
    /// Triggers a burst of requests.
    pub burst: Arc<Notify>,
    start: Instant,
    steps: Cell<u64>,
    rng: RefCell<StdRng>,
    pub violation: RefCell<Option<anyhow::Error>>,
    pub has_violation: Notify,
}

/// The true time, in a run that began at `start`.
pub fn wall_clock(start: Instant) -> Timestamp {
    START_TIME.plus(Span(start.elapsed().as_millis() as i64))
}

impl Run {
    pub fn new(seed: u64, options: &Options, trace: Trace) -> Result<Self> {
        let mut rng = StdRng::seed_from_u64(seed);
        let plan = Plan::draw(&mut rng);
        trace.note("plan", || format!("{plan:?}"));
        let world = World::new(StdRng::from_rng(&mut rng), trace.clone(), options.sabotage);
        let burst = Arc::clone(&world.state().topology_changed);
        let test_map = TestMap::draw(&plan, &mut rng)?;
        Ok(Self {
            disk: Arc::new(Disk::new(&plan, &test_map)?),
            is_reloading: Cell::new(false),
            test_map,
            world,
            burst,
            trace,
            processes: RefCell::default(),
            model: RefCell::new(initial_model(&plan, &mut rng)),
            stats: RefCell::new(Stats { seeds: 1, calm_seeds: plan.is_calm.into(), ..Stats::default() }),
            may_fail: Cell::new(false),
            start: Instant::now(),
            steps: Cell::new(0),
            rng: RefCell::new(rng),
            violation: RefCell::default(),
            has_violation: Notify::new(),
            plan,
        })
    }

    /// Runs a task beside the others. If it fails, the run ends.
    pub fn spawn(
        self: &Rc<Self>,
        task: impl AsyncFnOnce(&Rc<Self>, &mut StdRng) -> Result<()> + 'static,
    ) -> JoinHandle<()> {
        let (run, mut rng) = (Rc::clone(self), self.new_rng());
        spawn_local(async move { run.report(task(&run, &mut rng).await) })
    }

    pub fn report(&self, outcome: Result<()>) {
        if let Err(violation) = outcome {
            self.trace.note("check", || format!("{violation:#}"));
            let when = format!("at {:.3} s", self.start.elapsed().as_secs_f64());
            self.violation.borrow_mut().get_or_insert(violation.context(when));
            self.has_violation.notify_one();
        }
    }

    /// Random numbers for one task.
    pub fn new_rng(&self) -> StdRng {
        StdRng::from_rng(&mut *self.rng.borrow_mut())
    }

    pub fn start(&self) -> Instant {
        self.start
    }

    pub fn now(&self) -> Moment {
        self.steps.update(|steps| steps + 1);
        Moment::new(self.steps.get(), wall_clock(self.start), self.plan.skew)
    }
}
