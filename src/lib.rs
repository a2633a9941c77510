//! Mockets carries messages over UDP on links that are slow, lossy or often down.
//!
//! Start with [`Mocket`] and [`ServerMocket`]. `docs/rust.md` is a short guide.

// Clippy misreads what `thread_local!` expands to there.
#![cfg_attr(target_os = "android", allow(clippy::missing_const_for_thread_local))]
// C's `long` and the system's types have other widths there, so some conversions do nothing.
#![cfg_attr(
    target_pointer_width = "32",
    allow(clippy::unnecessary_cast, clippy::useless_conversion)
)]

#[cfg(not(without = "companions"))]
mod airhook;
mod config;
mod endpoint;
mod environment;
mod error;
mod event;
mod ffi;
#[cfg(test)]
mod fuzz;
mod interface;
#[cfg(test)]
#[path = "../tests/endpoint/ipv6.rs"]
mod ipv6;
mod logging;
mod message;
#[cfg(not(without = "companions"))]
mod mrp;
#[cfg_attr(without = "companions", allow(dead_code, unused_imports))]
mod net;
mod protocol;
mod settings;
#[cfg(test)]
mod sim;
mod stats;
mod sync;
mod time;
mod wire;

pub use endpoint::{
    Lane, MessageSender, Mocket, PeerReachable, PeerUnreachable, ServerMocket, Stream,
};
pub use error::{Error, ErrorKind, Result};
pub use event::Event;
pub use message::{Fate, Flow, LaneId, Message, MessageId, Progress, Receipt, SendOptions};
pub use net::Carrier;
pub use stats::{
    Backlog, CloseReason, Health, Limit, MessageCounts, PathHealth, PathState, State, Stats,
};
// Only for `mockets monitor`, which is built with the library: any release may change them.
#[doc(hidden)]
pub use wire::status::{StatusCounts, StatusEvent, StatusLink, StatusNotice, StatusReport};

/// Runs the guide's examples with the doc tests.
#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct Guide;
