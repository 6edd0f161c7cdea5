use std::process::ExitCode;

use clap::Parser;
use nearway_loadgen::cli::Cli;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let cli = Cli::parse();
    nearway::cli::log_to_standard_error();
    nearway::cli::exit_code(cli.run())
}
