use std::process::ExitCode;

use clap::Parser;
use nearway_loadgen::cli::Cli;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let cli = Cli::parse();
    nearway_common::program::log_to_standard_error();
    nearway_common::program::exit_code(cli.run())
}
