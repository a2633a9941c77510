//! Both handshakes, from both sides. They are always in the classic framing; an Extensions chunk,
//! which old peers skip, agrees on the native one.

mod client;
mod listener;

use std::net::SocketAddr;
use std::time::Duration;

pub use client::Client;
pub use listener::{Listener, Request, Verdict};

use super::encryption::Cipher;
use super::inbox::INITIAL_WINDOW;
use super::mobility::LegacySecret;
use crate::settings::Settings;
use crate::wire::classic::{Chunk, Cookie, Header, Offer, Packet};
use crate::wire::{self};

const COOKIE_LIFESPAN: Duration = Duration::from_secs(60);

/// What a finished handshake hands to the connection.
#[derive(Debug)]
pub struct Agreement {
    pub own_id: u32,
    pub peer_id: u32,
    pub peer: SocketAddr,
    pub is_server: bool,
    /// False after a two-way handshake, where anyone could have named the peer's address.
    pub is_address_proved: bool,
    pub round_trip: Option<Duration>,
    /// The peer's Extensions chunk. Without one, the framing stays classic.
    pub native: Option<Offer>,
    pub cipher: Option<Cipher>,
    pub key_name: Option<String>,
    pub legacy_secret: Option<LegacySecret>,
}

/// What these settings offer a peer, unless they ask for the classic framing.
fn own_offer(settings: &Settings) -> Option<Offer> {
    let encryption = if settings.keys.is_empty() { 0 } else { Offer::ENCRYPTION };
    (!settings.classic_framing).then_some(Offer {
        version: Offer::VERSION,
        features: Offer::REPAIR | encryption,
        max_message_size: settings.max_message_size as u32,
    })
}

/// Binds the keys to all that was said in clear, so that none of it can be altered.
fn prologue(cookie: &Cookie, offer: &[u8], answer: &[u8]) -> Vec<u8> {
    let offer_length = (offer.len() as u16).to_be_bytes();
    [b"mockets connect".as_slice(), &cookie.0, &offer_length, offer, answer].concat()
}

fn packet<'a>(validation: u32, chunks: impl IntoIterator<Item = Option<Chunk<'a>>>) -> Vec<u8> {
    let header = Header::control(validation, INITIAL_WINDOW as u32);
    let packet = Packet { header, chunks: chunks.into_iter().flatten().collect() };
    wire::datagram(|writer| packet.encode(writer))
}
