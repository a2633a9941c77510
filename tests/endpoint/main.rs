//! The Rust API on real sockets and threads, over loopback.

mod callbacks;
mod carrier;
mod closing;
mod connecting;
mod events;
mod host;
mod listening;
mod messages;
mod moving;
mod support;
mod suspending;
