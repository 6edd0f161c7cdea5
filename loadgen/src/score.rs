//! `score`: how far a server's times are from those of real trips. It only reads.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use nearway_import::source;
use nearway_import::table::{Column, Layout, Row, Table};
use nearway_protocol::Code;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::client::{Client, Method};

const COLUMNS: [Column; 6] =
    [Column::FromLat, Column::FromLon, Column::ToLat, Column::ToLon, Column::DepartAt, Column::Seconds];

#[derive(Clone, Debug, clap::Args)]
#[group(id = "legs")]
pub struct Options {
    /// A table of trips, gzipped or not, with from_lat, from_lon, to_lat, to_lon, depart_at and the seconds taken. Any
    /// other column whose name ends in "seconds" is scored too, as another router's times
    #[arg(env = "NEARWAY_LEGS", value_name = "LEGS")]
    pub file: PathBuf,

    /// How many metres the ends may be off
    #[arg(long, env = "NEARWAY_ACCURACY", value_name = "M", default_value_t = 15)]
    pub accuracy: u16,
}

/// For each source of times, its name and each leg's predicted / taken − 1.
#[derive(Debug)]
pub struct Report {
    errors: Vec<(String, Vec<f64>)>,
    unanswered: usize,
}

struct Leg {
    request: Value,
    seconds: f64,
    /// By the other columns. Zero for no answer.
    others: Vec<f64>,
}

#[derive(Deserialize)]
struct Route {
    eta: f64,
}

fn read_leg(row: Row<'_>, scored: &[bool], accuracy: u16) -> nearway_protocol::Result<Leg> {
    let number = |column| row.require(column)?.number();
    let end = |lat, lon| Ok(json!({ "lat": number(lat)?, "lon": number(lon)?, "accuracy": accuracy }));
    let [origin, destination]: [nearway_protocol::Result<Value>; 2] =
        [end(Column::FromLat, Column::FromLon), end(Column::ToLat, Column::ToLon)];
    let (depart_at, seconds) = (row.require(Column::DepartAt)?.text()?, number(Column::Seconds)?);
    if seconds <= 0.0 {
        return Err(row.require(Column::Seconds)?.fault("must be more than 0"));
    }
    let mut others = row.others();
    let others = scored.iter().filter_map(|is_scored| Some(others.next()).filter(|_| *is_scored));
    let others = others.map(|cell| cell.and_then(|cell| cell.number().ok()).unwrap_or(0.0)).collect();
    Ok(Leg {
        request: json!({ "origin": origin?, "destination": destination?, "depart_at": depart_at }),
        seconds,
        others,
    })
}

pub async fn run(client: &Client, Options { file, accuracy }: &Options) -> Result<Report> {
    let name = || file.display().to_string();
    let layout = Layout { required: &COLUMNS, ..Layout::default() };
    let mut table = Table::open(source::open(file)?, &layout).with_context(name)?;
    let names = table.other_names().with_context(name)?;
    let scored: Vec<bool> = names.iter().map(|name| name.to_lowercase().ends_with("seconds")).collect();
    let others = names.into_iter().zip(&scored).filter_map(|(name, is_scored)| is_scored.then_some(name));
    let errors = ["the server".into()].into_iter().chain(others).map(|name| (name, Vec::new())).collect();
    let (mut report, mut skipped, mut first_fault) = (Report { errors, unanswered: 0 }, 0, None);
    while let Some((line, row)) = table.next_row().with_context(name)? {
        let fault = match row.and_then(|row| read_leg(row, &scored, *accuracy)) {
            Ok(leg) => report.add(client, leg).await?,
            Err(error) => Some(error.detail.to_string()),
        };
        skipped += usize::from(fault.is_some());
        first_fault = first_fault.or(fault.map(|fault| format!("line {line}: {fault}")));
    }
    match (report.errors[0].1.len(), first_fault) {
        (0, Some(fault)) => bail!("{}: no row can be used. The first is {fault}", name()),
        (0, None) => bail!("{}: it has no legs", name()),
        (_, Some(fault)) => tracing::warn!("{}: skipped {skipped} unreadable rows. The first is {fault}", name()),
        (_, None) => {}
    }
    Ok(report)
}

impl Report {
    /// Returns why the server cannot read the leg, if it cannot.
    async fn add(&mut self, client: &Client, Leg { request, seconds, others }: Leg) -> Result<Option<String>> {
        let eta = match client.send::<Route>(Method::POST, "/v1/route", &request).await {
            Ok(route) => route.eta,
            Err(failure) if failure.code == Code::InvalidRequest.name() => return Ok(Some(failure.detail)),
            Err(failure) if [Code::OffRoad, Code::NoRoute].iter().any(|code| failure.code == code.name()) => {
                self.unanswered += 1;
                0.0
            }
            Err(failure) => return Err(failure.into()),
        };
        for ((_, errors), predicted) in self.errors.iter_mut().zip([eta].into_iter().chain(others)) {
            errors.push(predicted / seconds - 1.0);
        }
        Ok(None)
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:<20}{:>14}{:>12}{:>9}", "times by", "median error", "mean error", "bias")?;
        for (name, errors) in &self.errors {
            let (percents, sizes) = (errors.iter().map(|it| 100.0 * it), errors.iter().map(|it| 100.0 * it.abs()));
            let (mean, bias) = (sizes.clone().sum::<f64>() / errors.len() as f64, median(percents));
            writeln!(f, "{name:<20}{:>13.1}%{mean:>11.1}%{bias:>+8.1}%", median(sizes))?;
        }
        let legs = self.errors[0].1.len();
        writeln!(f, "{legs} legs. The server has no route for {}. A missing time counts as 100% off.", self.unanswered)
    }
}
