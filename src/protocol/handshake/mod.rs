//! Both handshakes. They are always in the classic framing; an Extensions chunk, which old peers
//! skip, agrees on the native one. The listener's side is `protocol::listener`.

mod agreement;
mod client;
mod retry;

pub use agreement::{Agreement, COOKIE_LIFESPAN, Mode, own_offer, packet, prologue};
pub use client::Client;
