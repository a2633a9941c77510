//! What the two sides of a handshake have in common, and what it ends in.

use std::net::SocketAddr;
use std::time::Duration;

use crate::protocol::classic::Secret;
use crate::protocol::inbox::{ADDRESSABLE, INITIAL_WINDOW};
use crate::protocol::native::Terms;
use crate::protocol::native::compression::HAS_COMPRESSION;
use crate::protocol::native::encryption::Cipher;
use crate::protocol::restart::RestartWatch;
use crate::settings::Settings;
use crate::wire::classic::{Chunk, Cookie, Header, LaneLimits, Offer, Packet};
use crate::wire::{self, Ids};

/// A cookie is a round trip old when it comes back, and that may be minutes.
pub const COOKIE_LIFESPAN: Duration = Duration::from_secs(300);

/// What a finished handshake hands to the connection.
#[derive(Debug)]
pub struct Agreement {
    pub ids: Ids,
    pub peer: SocketAddr,
    pub is_server: bool,
    /// False after a two-way handshake, where anyone could have named the peer's address.
    pub is_address_validated: bool,
    pub rtt: Option<Duration>,
    pub mode: Mode,
    /// On a client: the address that it connected to, if the connection could live there.
    pub listener: Option<SocketAddr>,
    pub restart_watch: Option<RestartWatch>,
    pub key_name: Option<String>,
}

/// The framing that was chosen, with its keys if there are any.
#[derive(Debug)]
pub enum Mode {
    Classic(Option<Secret>),
    Native(Terms, Option<Box<Cipher>>),
}

impl Mode {
    /// Without terms, the framing stays classic.
    pub fn new(terms: Option<Terms>, cipher: Option<Cipher>, secret: Option<Secret>) -> Self {
        terms.map_or(Self::Classic(secret), |terms| Self::Native(terms, cipher.map(Box::new)))
    }
}

impl std::fmt::Display for Agreement {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { ids, rtt, key_name, .. } = self;
        write!(formatter, "ids {:08x} and {:08x}, rtt {rtt:.1?}, ", ids.own, ids.peer)?;
        match &self.mode {
            Mode::Classic(_) => write!(formatter, "classic framing"),
            Mode::Native(terms, _) => write!(formatter, "native {terms:?}, key {key_name:?}"),
        }
    }
}

/// What these settings offer a peer, unless they ask for the classic framing.
pub fn own_offer(settings: &Settings) -> Option<Offer> {
    let encryption = if settings.keys.is_empty() { 0 } else { Offer::ENCRYPTION };
    let paths = if settings.single_path { 0 } else { Offer::PATHS };
    let compression = if HAS_COMPRESSION { Offer::COMPRESSION } else { 0 };
    let always =
        Offer::REPAIR | Offer::RESTART | Offer::KEEP_ALIVE | Offer::LANES | Offer::RADIO_SILENCE;
    let offer = Offer {
        version: Offer::VERSION,
        features: always | compression | encryption | paths,
        max_message_size: settings.max_message_size as u32,
        lanes: LaneLimits {
            count: settings.max_lanes,
            memory: (settings.lane_memory as usize).min(ADDRESSABLE) as u32,
        },
        application: settings.application,
        socket_buffer: settings.socket_buffer,
    };
    #[cfg(test)]
    let offer = if settings.is_first_release { offer.of_first_release() } else { offer };
    (!settings.classic_framing).then_some(offer)
}

/// Binds the keys to all that was said in clear, so that none of it can be altered.
pub fn prologue(cookie: &Cookie, offer: &[u8], answer: &[u8]) -> Vec<u8> {
    let offer_length = (offer.len() as u16).to_be_bytes();
    [b"mockets connect".as_slice(), &cookie.0, &offer_length, offer, answer].concat()
}

pub fn packet<'a>(validation: u32, chunks: impl IntoIterator<Item = Option<Chunk<'a>>>) -> Vec<u8> {
    let header = Header::control(validation, INITIAL_WINDOW as u32);
    let packet = Packet { header, chunks: chunks.into_iter().flatten().collect() };
    wire::datagram(|writer| packet.encode(writer))
}
