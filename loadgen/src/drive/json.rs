//! The report as JSON., with the version and the options that made it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::measures::{Measures, Operation};
use super::report::{QUANTILES, Report};

pub struct JsonFile {
    path: PathBuf,
    /// Keeps the reader of a pipe waiting.
    _open: File,
    options: Value,
}

impl JsonFile {
    /// Fails if the file cannot be written. What it holds stays until the report replaces it.
    pub fn open(path: &Path, options: Value) -> Result<Self> {
        let file = File::options().append(true).create(true).open(path).with_context(|| cannot_write(path))?;
        Ok(Self { path: path.into(), _open: file, options })
    }

    /// A drive that could not begin has a report too, so that an earlier one cannot pass for it.
    pub fn write(self, outcome: &Result<Report>) -> Result<()> {
        let (mut json, error) = match outcome {
            Ok(report) => (results(report), report.verdict().err().map(|error| format!("{error:#}"))),
            Err(error) => (json!({ "operations": {} }), Some(format!("{error:#}"))),
        };
        (json["version"], json["options"]) = (env!("CARGO_PKG_VERSION").into(), self.options);
        (json["passed"], json["error"]) = (error.is_none().into(), error.into());
        fs::write(&self.path, format!("{json:#}\n")).with_context(|| cannot_write(&self.path))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write the report to {}", path.display())
}

fn results(report: &Report) -> Value {
    let mut json = report.search.as_ref().map_or(json!({}), |search| json!(search));
    (json["seconds"], json["operations"]) = (report.duration.as_secs_f64().into(), operations(report));
    json["missed"] = json!(report.missed);
    json["totals"] = json!({
        "fixes_accepted": report.fixes_accepted,
        "fixes_stale": report.fixes_stale,
        "traffic_rows": report.traffic_rows,
        "events": report.events,
    });
    json["audit"] = json!({
        "vehicles": report.audited_vehicles,
        "claims": report.audited_claims,
        "monitors": report.audited_monitors,
        "lost_fixes": report.lost_fixes,
        "broken_claims": report.broken_claims,
        "broken_monitors": report.broken_monitors,
    });
    json
}

pub fn operations(report: &Report) -> Value {
    let entry = |(operation, measures): (&Operation, &Measures)| {
        let mut json = json!({
            "succeeded": measures.succeeded,
            "failed": measures.failed(),
            "shed": measures.shed,
            "per_second": report.per_second(measures.succeeded),
            "errors": measures.errors,
        });
        for (name, quantile) in QUANTILES {
            json[format!("{}_ms", name.replace('.', ""))] = measures.millis_at(quantile).into();
        }
        (operation.name().replace(' ', "_"), json)
    };
    Value::Object(report.operations.iter().map(entry).collect())
}
