//! The Rust API on real sockets and threads, over loopback.

mod callbacks;
mod carrier;
#[cfg(feature = "dtls")]
mod certificates;
mod closing;
mod connecting;
#[cfg(feature = "dtls")]
mod dtls;
mod events;
mod host;
mod ipv6;
mod keys;
mod lanes;
mod listening;
mod messages;
mod moving;
mod radio_silence;
mod restarting;
mod revoking;
mod streams;
mod support;
mod suspending;
mod tap;
