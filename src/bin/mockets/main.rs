//! The `mockets` command: use a link, measure it and watch it.
#![forbid(unsafe_code)]

mod cat;
mod connection;
mod failure;
#[cfg(test)]
#[path = "../../fuzz/runner.rs"]
mod fuzz_runner;
mod interrupt;
mod keygen;
mod manual;
mod monitor;
mod perf;
mod stdio;
mod text;
mod tunnel;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};
use clap_complete::Shell;

use failure::{Failure, Outcome};

const EXAMPLES: &str = "\
Examples:
  mockets cat --listen 9000 > map.tif     Receive a file
  mockets cat 192.0.2.7 9000 < map.tif    Send it
  mockets perf --listen 9000              Answer measurements
  mockets perf 192.0.2.7 9000             Measure the link to there
  mockets monitor                         Watch this host's connections
  mockets keygen link.key                 Make a key for both ends
  mockets tunnel --help                   See how to forward TCP and UDP ports

Exit status: 0 for success, 1 for a failure, 2 for a wrong command line.";

/// Use, measure and watch Mockets connections over slow, lossy and intermittent links
#[derive(Parser)]
#[command(name = "mockets", version, after_help = EXAMPLES, disable_help_subcommand = true)]
#[command(max_term_width = 100)]
enum Command {
    Cat(cat::Options),
    Tunnel(tunnel::Options),
    Perf(perf::Options),
    Monitor(monitor::Options),
    Keygen(keygen::Options),
    /// Print a shell's completion script
    #[command(after_help = "Examples:\n  source <(mockets completions bash)")]
    Completions {
        /// The shell that will read it
        shell: Shell,
    },
    /// Write the manual pages into a directory. Only for the build: any release may change it
    #[command(hide = true)]
    Manual {
        directory: PathBuf,
    },
}

fn main() -> ExitCode {
    let outcome = match Command::try_parse() {
        Ok(command) => run(command),
        Err(error) => show_help_or_refuse(&error),
    };
    outcome.map_or_else(report, |()| ExitCode::SUCCESS)
}

fn show_help_or_refuse(error: &clap::Error) -> Outcome {
    // clap prints in colour, but gives up on a pipe that is non-blocking and full.
    match error.kind() {
        ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand if io::stderr().is_terminal() => {
            error.exit()
        }
        ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            stdio::write_stderr(&error.to_string());
            std::process::exit(error.exit_code())
        }
        _ if error.use_stderr() => Err(Failure::from_arguments(error)),
        _ if io::stdout().is_terminal() => error.exit(),
        _ => stdio::write_stdout(error.to_string().as_bytes()).or_else(Failure::forgive_signal),
    }
}

fn run(command: Command) -> Outcome {
    interrupt::watch()?;
    match command {
        Command::Cat(options) => cat::run(&options),
        Command::Tunnel(options) => tunnel::run(options),
        Command::Perf(options) => perf::run(&options),
        Command::Monitor(options) => monitor::run(&options),
        Command::Keygen(options) => keygen::run(&options),
        Command::Completions { shell } => manual::print_completions(Command::command(), shell),
        Command::Manual { directory } => manual::write_pages(Command::command(), &directory),
    }
}

fn report(failure: Failure) -> ExitCode {
    let (line, status) = match failure {
        Failure::Usage(line) => (line, 2),
        Failure::Error(line) => (line, 1),
        Failure::Signal(signal) => interrupt::die_of(signal),
    };
    text::note(&line);
    ExitCode::from(status)
}
