//! `nearway demo`: a city with jams, and a fleet from which the server learns. It needs no file and keeps nothing.

use std::f64::consts::{FRAC_PI_4, FRAC_PI_8};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nearway_import::MapOptions;
use nearway_map::{Location, Map, Millis, Position, Span};
use nearway_protocol::{ConfigureCollection, Geometry, Maps, ObjectEdit, PropsChange, PropsEdit, PutTraffic, Value};
use nearway_runtime::cluster::FixedMaps;
use nearway_runtime::program::{UsageError, print};
use nearway_runtime::store::NoStore;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::serve::{Listen, ServerFiles, until_stopped};
use crate::demo::{self, Jam, RandomDriver};
use crate::embedded::Embedded;
use crate::service::{DEFAULT_MARGIN, NearestQuery, Service, ZoneDraft};
use crate::tasks;

const COLLECTION: &str = "cabs";
const CABS: usize = 500;
const SHARDS: u16 = 4;
const ZONE: &str = "station";
const FIX_INTERVAL: Duration = Duration::from_secs(1);
const JAM_REPORT_INTERVAL: Duration = Duration::from_secs(5);
const JAM_TTL: Span = Span::from_seconds(15);
const MONITOR: &str = "centre";
/// The results of the requests that are shown.
const K: usize = 3;

#[derive(clap::Args)]
pub struct Demo {
    /// A map of your own in the place of the generated city
    #[arg(long, env = "NEARWAY_MAP")]
    map: Option<PathBuf>,
    /// Traffic jams that drift round the map. With 0 the server does not learn either, so its times never change
    #[arg(long, env = "NEARWAY_JAMS", value_name = "N", default_value_t = 2)]
    jams: u8,
    #[command(flatten)]
    listen: Listen,
    #[command(flatten)]
    options: MapOptions,
}

struct Fleet {
    cabs: Vec<RandomDriver>,
    rng: StdRng,
}

impl Fleet {
    fn new(map: &Map) -> Self {
        let mut rng = StdRng::seed_from_u64(1);
        Self { cabs: (0..CABS).map(|_| RandomDriver::new(map, &mut rng)).collect(), rng }
    }

    async fn report(&self, service: &Service) -> Result<()> {
        let fix = |(cab, number): (&RandomDriver, usize)| {
            let seats = PropsEdit(vec![("seats".into(), Some(Value::Integer([4, 4, 4, 2, 7][number % 5])))]);
            let moved = ObjectEdit::at(format!("cab-{number}"), cab.location(service.map()));
            ObjectEdit { props: Some(PropsChange::Merge(seats)), ..moved }
        };
        service.write_many(COLLECTION, &self.cabs.iter().zip(1..).map(fix).collect::<Vec<_>>()).await?;
        Ok(())
    }

    async fn drive(mut self, service: Arc<Service>) {
        let mut last = Instant::now();
        loop {
            tokio::time::sleep(FIX_INTERVAL).await;
            let driven = std::mem::replace(&mut last, Instant::now()).elapsed().min(10 * FIX_INTERVAL);
            for cab in &mut self.cabs {
                let on_map = driven.as_secs_f64() * 1000.0 / slowness(service.map(), cab.position());
                cab.advance(service.map(), Millis(on_map as u32), &mut self.rng);
            }
            if let Err(fault) = self.report(&service).await {
                tracing::warn!("the fleet could not report: {fault}");
            }
        }
    }
}

/// How many times as long as the map says a cab takes at a place: from 1 to 3, differing by district and by road.
fn slowness(map: &Map, position: Position) -> f64 {
    let Position::Road(at, _) = position else { return 1.0 };
    let start = map.waypoint(at.waypoint);
    let of_district = (300.0 * start.point.lat()).sin() * (200.0 * start.point.lon()).cos();
    let of_road = f64::from(start.road.0.wrapping_mul(0x9e37_79b9) >> 24) / 255.0;
    1.0 + (1.0 + of_district) * (0.4 + 0.6 * of_road)
}

/// Logs the server's score whenever it changes.
async fn show_learning(service: Arc<Service>) {
    let mut shown = None;
    loop {
        tokio::time::sleep(JAM_REPORT_INTERVAL).await;
        let accuracy = service.learned().await.ok().and_then(|summary| summary.accuracy);
        if let Some([learned, map]) = accuracy.filter(|_| accuracy != shown) {
            let [learned, map] = [learned, map].map(|accuracy| 100.0 * accuracy.median);
            tracing::info!(
                "the median error of ETAs is now {learned:.0}%; by the map's own times it would be {map:.0}%"
            );
        }
        shown = accuracy;
    }
}

/// Reports the jams for ever, in a layer of their own that leaves the user's traffic alone.
async fn report_jams(service: Arc<Service>, count: u8) {
    let (map, rng) = (service.map(), &mut StdRng::seed_from_u64(2));
    let mut jams: Vec<Jam> = (0..count).map(|_| Jam::new(map, rng)).collect();
    while !jams.is_empty() {
        let rows = jams.iter().flat_map(|jam| jam.rows(map)).collect();
        if let Err(fault) = service
            .put_traffic(PutTraffic { layer: "jams".into(), replaces: true, from: None, ttl: JAM_TTL, rows })
            .await
        {
            tracing::warn!("the jams could not be reported: {fault}");
        }
        tokio::time::sleep(JAM_REPORT_INTERVAL).await;
        jams.iter_mut().for_each(|jam| jam.drift(map, Millis(JAM_REPORT_INTERVAL.as_millis() as u32), rng));
    }
}

async fn monitor(service: &Service, location: Location) -> Result<()> {
    let query = NearestQuery::new(location, K).into_monitor();
    Ok(service.put_monitor(COLLECTION, &MONITOR.into(), &query, Span::ZERO).await.map(drop)?)
}

/// An octagon of some blocks beside the pickup, if the map has coordinates.
async fn zone(service: &Service, pickup: Location) -> Result<()> {
    let Some(centre) = service.map().point_of(service.map().locate(&pickup, 1.0)?) else { return Ok(()) };
    let corner = |number: u8| {
        let (north, east) = (f64::from(number % 8) * FRAC_PI_4 + FRAC_PI_8).sin_cos();
        let point = centre.shifted(600.0 + 450.0 * east, 450.0 * north);
        [point.lon(), point.lat()]
    };
    let geometry = Geometry::new(vec![vec![(0..=8).map(corner).collect()]], false);
    Ok(service.put_zone(COLLECTION, ZoneDraft { id: ZONE.into(), geometry, margin: DEFAULT_MARGIN }).await?)
}

/// A pickup that cabs can reach, as near the middle of the map as there is one, and its query string.
async fn pickup(service: &Service) -> Result<(Location, String)> {
    let map = service.map();
    let [west, south, east, north] = map.bounds().map(|bounds| bounds.degrees()).unwrap_or_default();
    let mut junctions: Vec<_> = map.junctions().iter().collect();
    let off_centre = |lat: f64, lon: f64| ((lat - south.midpoint(north)).hypot(lon - west.midpoint(east)) * 1e7) as u64;
    junctions.sort_by_key(|junction| off_centre(junction.point.lat(), junction.point.lon()));
    let mut pickup = None;
    for junction in junctions.into_iter().take(100) {
        let (lat, lon, location) = (junction.point.lat(), junction.point.lon(), Location::Node(junction.id));
        let is_snapped = map.snap(junction.point, None, 1.0).is_some();
        let location = if is_snapped { Location::Coordinates { lat, lon, heading: None } } else { location };
        let query = if is_snapped { format!("lat={lat}&lon={lon}") } else { format!("node={}", junction.id) };
        pickup = Some((location, query));
        if service.nearest(COLLECTION, &NearestQuery::new(location, 10)).await?.nearest.hits.len() == 10 {
            break;
        }
    }
    pickup.context("the map has no nodes")
}

impl Demo {
    pub fn run(self) -> Result<()> {
        let MapOptions { vehicle, drive_on, coords, seconds_per_unit, .. } = &self.options;
        let reads_a_file = !vehicle.is_empty() || drive_on.is_some() || coords.is_some() || seconds_per_unit.is_some();
        ensure!(
            self.map.is_some() || !reads_a_file,
            UsageError("--vehicle, --drive-on, --coords and --seconds-per-unit apply only to a --map")
        );
        let port = self.listen.bind()?;
        let maps = match &self.map {
            Some(path) => nearway_import::load_all(path, &self.options, &|path| Ok(Map::open(path)?))?,
            None => vec![nearway_import::build(
                &demo::city()?,
                &MapOptions { shards: self.options.shards.or(Some(SHARDS)), ..self.options.clone() },
            )?],
        };
        let maps =
            Maps::new(maps.into_iter().map(|map| (None, Arc::new(map))).collect()).map_err(anyhow::Error::msg)?;
        // The cabs drive on these maps, so a reload renews only the keys.
        let files = ServerFiles { maps: Box::new(FixedMaps(maps.clone())), access: Arc::clone(&port.access) };
        let address = match port.listener.local_addr()? {
            everywhere if everywhere.ip().is_unspecified() => {
                SocketAddr::from((Ipv4Addr::LOCALHOST, everywhere.port()))
            }
            address => address,
        };
        let key = if port.access.has_keys() { r#" -H "Authorization: Bearer $KEY""# } else { "" };
        tasks::block_on(Box::pin(async {
            let embedded = Embedded::start(maps, Arc::new(files), Arc::new(NoStore)).await?;
            let service = Arc::new(embedded.networks.first().with_separate_metrics()?);
            let fleet = Fleet::new(service.map());
            let settings =
                ConfigureCollection { name: COLLECTION.into(), learn: Some(self.jams > 0), ..Default::default() };
            embedded.networks.configure(settings).await?;
            fleet.report(&service).await?;
            let (centre, pickup) = pickup(&service).await?;
            monitor(&service, centre).await?;
            zone(&service, centre).await?;
            tasks::spawn(report_jams(Arc::clone(&service), self.jams));
            tasks::spawn(show_learning(Arc::clone(&service)));
            tasks::spawn(fleet.drive(service));
            let learning = format!(
                "The cabs are slower than the map says. In a few minutes, see how much the server has learned:\n\n  \
                 curl 'http://{address}/v1/learned'{key}\n\n"
            );
            let learning = if self.jams > 0 { &learning } else { "" };
            print(format_args!(
                "{CABS} cabs are driving. See them at http://{address}/\n\nAsk for the {K} that reach the centre soonest:\n\n  \
                 curl 'http://{address}/v1/collections/{COLLECTION}/nearest?{pickup}&k={K}'{key}\n\n\
                 Or watch that answer change:\n\n  \
                 curl -N 'http://{address}/v1/collections/{COLLECTION}/events?monitor={MONITOR}'{key}\n\n\
                 {learning}Ctrl-C stops the demo.\n"
            ))?;
            until_stopped(port, &embedded.networks, None)?.await
        }))
    }
}
