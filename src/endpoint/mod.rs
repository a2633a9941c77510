//! The handles that applications hold, and the threads that join the protocol to the network.

mod backlog;
mod callbacks;
mod calls;
mod connect;
mod core;
mod events;
mod half_open;
mod hub;
mod line;
mod listener;
mod mobility;
mod mocket;
mod packet_log;
mod receive;
mod recipe;
mod security;
mod sender;
mod server;
mod shared;
mod status;
mod stream;
#[cfg(test)]
mod tests;
mod threads;
mod transmit;
mod tunnel;
mod waiting;

pub use callbacks::{PeerReachable, PeerUnreachable};
pub use mocket::Mocket;
pub use sender::MessageSender;
pub use server::ServerMocket;
