//! The handles that applications hold, and what joins the protocol to the network.
//!
//! Each module imports only those below it: `listener`, `mocket`, `sender`, `lane`,
//! `byte_stream`, `calls`, `threads`, `driver`, and then `socket` and `deadlock`.

mod byte_stream;
mod calls;
mod deadlock;
mod driver;
mod lane;
mod listener;
mod mocket;
mod sender;
mod socket;
#[cfg(test)]
mod tests;
mod threads;

pub use byte_stream::Stream;
#[cfg(test)]
pub use driver::Link;
pub use driver::{PeerReachable, PeerUnreachable};
pub use lane::Lane;
pub use listener::ServerMocket;
pub use mocket::Mocket;
pub use sender::MessageSender;
