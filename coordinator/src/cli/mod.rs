//! The `nearway` command. Results go to standard output, and logs and progress to standard error.

mod demo;
mod restore;
mod serve;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{CommandFactory, Parser, Subcommand};
use nearway_import::MapOptions;
use nearway_import::osm::Rules;
use nearway_runtime::program::{self, print};

const EXAMPLES: &str = "\
Examples:
  nearway demo                                   a city to try, at http://127.0.0.1:7700/
  nearway serve porto.osm.pbf                    your own city, with the API at /openapi.json
  nearway import porto.osm.pbf -o porto.nearway  for faster starts, and for a cluster
  source <(nearway completions bash)             completions in this shell";

/// Which vehicles reach a pickup soonest by road: exactly, in microseconds.
#[derive(Parser)]
#[command(name = "nearway", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: program::Logging,
}

#[derive(Subcommand)]
enum Command {
    /// Serve a generated city with a fleet driving on it; needs no file
    Demo(Box<demo::Demo>),
    /// Answer queries on a map
    Serve(Box<serve::Serve>),
    /// Parse and partition a map once, into a .nearway file
    Import {
        /// OpenStreetMap (.osm.pbf, .osm), DIMACS (.gr), .cedge or CSV, gzipped or not
        input: PathBuf,
        /// The map file to write
        #[arg(short, long, env = "NEARWAY_OUTPUT", value_name = "FILE")]
        output: PathBuf,
        #[command(flatten)]
        options: MapOptions,
    },
    /// Fill an empty store or cluster from a file of GET /v1/backup
    Restore(Box<restore::Restore>),
    /// Print built-in vehicle rules, as a start for your own
    Rules {
        /// Whose rules
        #[arg(value_parser = Rules::builtin_names(), default_value = "car")]
        vehicle: String,
    },
    /// Print a script that has your shell complete these commands
    Completions {
        /// The shell that will load the script
        shell: clap_complete::Shell,
    },
}

pub fn main() -> ExitCode {
    let Arguments { command, logging } = Arguments::parse();
    logging.init();
    let outcome = program::survive_file_size_limit().and_then(|()| match command {
        Command::Demo(demo) => demo.run(),
        Command::Serve(serve) => serve.run(),
        Command::Restore(restore) => restore.run(),
        Command::Import { input, output, options } => import(&input, &output, &options),
        Command::Rules { vehicle } => print(Rules::builtin_text(&vehicle).unwrap_or_default().trim_end()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "nearway", &mut script);
            print(String::from_utf8_lossy(&script).trim_end())
        }
    });
    logging.exit_code(outcome)
}

fn import(input: &Path, output: &Path, options: &MapOptions) -> Result<()> {
    let is_output =
        |path: &Path| path.canonicalize().is_ok_and(|path| output.canonicalize().is_ok_and(|output| output == path));
    ensure!(
        !is_output(input) && ![&options.coords, &options.query_log].into_iter().flatten().any(|it| is_output(it)),
        "{}: the output would replace an input",
        output.display()
    );
    let map = nearway_import::load(input, options)?;
    map.save(output).with_context(|| format!("{}: the map cannot be written", output.display()))?;
    print(format_args!(
        "{}: {} nodes, {} shard(s), fingerprint {}",
        output.display(),
        map.node_count(),
        map.shard_count(),
        map.fingerprint()
    ))
}
