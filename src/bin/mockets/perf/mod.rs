//! `mockets perf`: the client loads the link, and its probes bring back what has arrived.

mod client;
#[cfg(test)]
mod fuzz;
mod options;
mod paths;
mod probe;
mod report;
mod server;

use crate::failure::{Failure, Outcome};
pub use options::Options;

pub fn run(options: &Options) -> Outcome {
    if options.connection.is_listener() {
        server::run(options).or_else(Failure::forgive_signal)
    } else {
        client::run(options)
    }
}
