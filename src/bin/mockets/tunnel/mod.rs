//! `mockets tunnel`: forwards TCP connections and UDP datagrams over one Mockets connection.
//!
//! All of it runs as tasks on one event loop. A connection comes in by an [`entrance`] at one end,
//! crosses the [`link`] as a lane, and leaves by the [`exit`] at the other. `-R` only swaps the
//! ends. `docs/tunnel-protocol.md` has what they say to each other.

mod address;
mod allow;
mod client;
mod datagrams;
mod entrance;
mod exit;
#[cfg(test)]
mod fuzz;
mod link;
mod log;
mod options;
mod protocol;
mod relay;
mod remote_ports;
mod rule;
mod server;
mod session;
mod socks;

use std::io;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::LocalSet;

use crate::failure::Outcome;
use crate::interrupt;
use link::loop_failure;
pub use options::Options;

/// They look up names, and wait for the last packets of connections that have ended.
const MOST_BLOCKING_THREADS: usize = 32;

pub fn run(options: Options) -> Outcome {
    options.check()?;
    raise_descriptor_limit();
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().max_blocking_threads(MOST_BLOCKING_THREADS).build();
    let runtime = runtime.map_err(loop_failure)?;
    let _log = log::start(options.json);
    let outcome = LocalSet::new().block_on(&runtime, async {
        let stop = stop_signal().map_err(loop_failure)?;
        match options.connection.is_listener() {
            true => server::run(options, stop).await,
            false => client::run(options, stop).await,
        }
    });
    // A look-up cannot be interrupted.
    runtime.shutdown_background();
    outcome
}

/// Completes at SIGINT or SIGTERM.
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupted = signal(SignalKind::interrupt())?;
    let mut terminated = signal(SignalKind::terminate())?;
    Ok(async move {
        if interrupt::check().is_ok() {
            tokio::select! {
                _ = interrupted.recv() => {}
                _ = terminated.recv() => {}
            }
        }
    })
}

/// Each forwarded connection takes a descriptor, and the usual soft limit is 1024.
fn raise_descriptor_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}
