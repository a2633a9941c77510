//! The side that listens. It keeps nothing for a client until that has echoed a cookie.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sha1::Sha1;

use super::classic::Secret;
use super::connection::Connection;
use super::handshake::{Agreement, COOKIE_LIFESPAN, Mode, own_offer, packet, prologue};
use super::native::Terms;
use super::native::encryption::Cipher;
use super::native::encryption::noise::{Responder, forget_past_draws};
use super::restart;
use crate::settings::{PreSharedKey, Settings};
use crate::time::Time;
use crate::wire::Ids;
use crate::wire::classic::{Chunk, Cookie, Offer, Opening, Packet, Refusal, Subject};

const MOST_REPLIES_KEPT: usize = 8192;
/// Anyone can send inquiries, so only this much work a second goes into them. Trying a key counts
/// 1, and the caller's look at a port [`PORT_CHECK_WORK`].
const INQUIRY_WORK: usize = 20_000;
const PORT_CHECK_WORK: usize = 20;

/// What to do about a datagram.
#[derive(Debug)]
pub enum Verdict {
    Ignore,
    /// Send this to the datagram's source.
    Reply(Vec<u8>),
    /// Call [`Listener::open`], or turn the request away, or drop it: the client repeats it.
    Open(Box<Request>),
    Inquiry(Inquiry),
}

/// A client asks about a connection that an earlier listener opened.
#[derive(Debug)]
pub struct Inquiry {
    /// The id in the client's packets.
    pub client_id: u32,
    /// The port that the connection was given.
    pub port: u16,
    /// Ends the connection. Send it to the datagram's source only if the connection cannot be
    /// alive on this host.
    pub gone: Vec<u8>,
}

/// A client that may have a connection.
#[derive(Debug)]
pub struct Request {
    name: RequestName,
    validation: u32,
    cookie: Cookie,
    terms: Option<Terms>,
    /// Known only in the four-way handshake, from the cookie's age.
    round_trip: Option<Duration>,
    noise: Option<(Responder, PreSharedKey)>,
    public_key: Vec<u8>,
}

impl Request {
    /// False for the two-way handshake, whose source address may be forged.
    pub fn proves_address(&self) -> bool {
        self.round_trip.is_some()
    }

    /// The pre-shared key that the client has proved.
    pub fn key(&self) -> Option<&PreSharedKey> {
        self.noise.as_ref().map(|(_, key)| key)
    }

    /// The reply for when the backlog is full, if the client can read one.
    pub fn turn_away(&self) -> Option<Vec<u8>> {
        self.terms.map(|_| refusal_packet(self.validation, Refusal::BACKLOG_FULL))
    }
}

/// What tells a repeated request from a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum RequestName {
    FourWay(SocketAddr, [u8; Cookie::MAC_LENGTH]),
    TwoWay(SocketAddr, u32),
}

/// The parts of a request that its cookie vouches for.
#[derive(Clone, Copy)]
struct Origin<'a> {
    from: SocketAddr,
    validation: u32,
    offer: &'a [u8],
}

pub struct Listener {
    rng: StdRng,
    mac: Hmac<Sha1>,
    /// So that cookies do not tell how long the host has been up.
    clock_offset: u32,
    /// The final reply to each recent request, and the id that it gave the client.
    replies: BTreeMap<RequestName, (Vec<u8>, u32)>,
    /// The four-way ones, with their cookies' times of issue.
    expiries: VecDeque<(Time, RequestName)>,
    /// An older cookie may have opened a connection that is forgotten.
    oldest_valid: Time,
    /// The current second, and the work that inquiries have taken in it.
    inquiry_work: (u64, usize),
}

impl Listener {
    pub fn new(mut rng: StdRng) -> Self {
        Self {
            mac: Hmac::new(&rng.random::<[u8; 64]>().into()),
            clock_offset: rng.random(),
            rng,
            replies: BTreeMap::new(),
            expiries: VecDeque::new(),
            oldest_valid: Time::ZERO,
            inquiry_work: (0, 0),
        }
    }

    pub fn receive(
        &mut self,
        now: Time,
        settings: &Settings,
        from: SocketAddr,
        datagram: &[u8],
    ) -> Verdict {
        let Ok(request) = Packet::decode(datagram) else { return Verdict::Ignore };
        let body = request.extensions().filter(|_| !settings.classic_framing);
        let offer = body.and_then(Offer::decode);
        let origin = Origin {
            from,
            validation: request.header.validation,
            offer: offer.and(body).unwrap_or_default(),
        };
        let answer = offer
            .zip(own_offer(settings))
            .map(|(offer, own)| Offer { features: own.features & offer.features, ..own }.encode());
        let is_unprotected = !offer.is_some_and(|offer| offer.has(Offer::ENCRYPTION));
        let bare_request = |name, cookie: Cookie| Request {
            name,
            validation: origin.validation,
            cookie,
            // The settings may have changed since the answer was given.
            terms: Offer::decode(cookie.answer())
                .zip(offer)
                .map(|(own, peer)| Terms::new(&own, &peer)),
            round_trip: None,
            noise: None,
            public_key: Vec::new(),
        };
        match request.chunks.first() {
            Some(Chunk::Init(_) | Chunk::CookieEcho { .. })
                if is_unprotected && !settings.keys.is_empty() =>
            {
                refuse(origin, Refusal::KEY_REQUIRED)
            }
            Some(Chunk::SimpleConnect(_)) if !settings.keys.is_empty() => {
                refuse(origin, Refusal::KEY_REQUIRED)
            }
            Some(Chunk::Init(_)) => {
                let cookie = self.issue(now, origin, answer.as_deref().unwrap_or_default());
                let init_ack = Chunk::InitAck { opening: Opening::new(cookie.server_id()), cookie };
                let answer = answer.as_deref().map(Chunk::Extensions);
                Verdict::Reply(packet(cookie.server_id(), [Some(init_ack), answer]))
            }
            Some(&Chunk::CookieEcho { cookie, public_key }) => {
                let Some(age) = self.verify(now, origin, &cookie) else {
                    return refuse(origin, Refusal::STALE_COOKIE);
                };
                let name = RequestName::FourWay(from, std::array::from_fn(|index| cookie.0[index]));
                self.repeat(name).unwrap_or_else(|| {
                    if now - age < self.oldest_valid {
                        return refuse(origin, Refusal::STALE_COOKIE);
                    }
                    let prologue = prologue(&cookie, origin.offer, cookie.answer());
                    let noise = self.find_key(settings, &prologue, request.noise());
                    if noise.is_none() && !settings.keys.is_empty() {
                        return refuse(origin, Refusal::UNKNOWN_KEY);
                    }
                    let (round_trip, public_key) = (Some(age), public_key.to_vec());
                    let bare = bare_request(name, cookie);
                    Verdict::Open(Box::new(Request { round_trip, noise, public_key, ..bare }))
                })
            }
            Some(Chunk::SimpleConnect(_)) => {
                let name = RequestName::TwoWay(from, origin.validation);
                self.repeat(name).unwrap_or_else(|| {
                    Verdict::Open(Box::new(bare_request(
                        name,
                        self.issue(now, origin, answer.as_deref().unwrap_or_default()),
                    )))
                })
            }
            Some(&Chunk::Inquiry(subject, _)) => {
                let inquiry = self.on_inquiry(now, settings, origin.validation, subject, datagram);
                inquiry.map_or(Verdict::Ignore, Verdict::Inquiry)
            }
            _ => Verdict::Ignore,
        }
    }

    /// Opens the connection, which will live on `port`. The reply leaves from the listener's port.
    pub fn open(
        &mut self,
        now: Time,
        settings: Settings,
        request: Box<Request>,
        port: u16,
    ) -> (Connection, Vec<u8>) {
        let Request { name, cookie, terms, round_trip, noise, public_key, .. } = *request;
        let (RequestName::FourWay(peer, _) | RequestName::TwoWay(peer, _)) = name;
        let key_name = noise.as_ref().map(|(_, key)| key.name.clone());
        let (cipher, noise_reply) = noise
            .map(|(responder, key)| {
                // Nothing in it depends on input that was not checked when the key was proved.
                let (session, reply) = responder.reply(&port.to_be_bytes()).expect("a Noise reply");
                (Cipher::new(now, session, key.bytes), reply)
            })
            .unzip();
        let secret = (!public_key.is_empty()).then(|| Secret::generate(&mut self.rng));
        let sealed = secret.and_then(|secret| secret.seal(&public_key, &mut self.rng));
        let legacy_secret = secret.filter(|_| sealed.is_some());
        let own_id = cookie.server_id();
        let chunks = match name {
            RequestName::FourWay(..) => [
                Some(Chunk::CookieAck {
                    port,
                    sealed_secret: sealed.as_deref().unwrap_or_default(),
                }),
                noise_reply.as_deref().map(Chunk::Noise),
            ],
            RequestName::TwoWay(..) => [
                Some(Chunk::SimpleConnectAck { opening: Opening::new(own_id), port, cookie }),
                terms.map(|_| Chunk::Extensions(cookie.answer())),
            ],
        };
        let reply = packet(own_id, chunks);
        self.replies.insert(name, (reply.clone(), cookie.client_id()));
        if let Some(age) = round_trip {
            self.expiries.push_back((now - age, name));
            self.expire(now);
        }
        let agreement = Agreement {
            ids: Ids { own: own_id, peer: cookie.client_id() },
            peer,
            is_server: true,
            is_address_validated: round_trip.is_some(),
            rtt: round_trip,
            mode: Mode::new(terms, cipher, legacy_secret),
            listener: None,
            restart_watch: None,
            key_name,
        };
        let rng = StdRng::from_rng(&mut self.rng);
        forget_past_draws(&mut self.rng);
        (Connection::accept(now, settings, agreement, rng), reply)
    }

    /// To be called for each two-way connection when it stops waiting for its peer, heard or not.
    /// Old clients reuse their validation, so a later request may be a new one. Also for any
    /// connection that could not be started, whose client must not be told that it exists.
    pub fn forget(&mut self, connection: &Connection) {
        let peer = connection.peer();
        let two_way = RequestName::TwoWay(peer, 0)..=RequestName::TwoWay(peer, u32::MAX);
        let filled = |byte| RequestName::FourWay(peer, [byte; Cookie::MAC_LENGTH]);
        let four_way = filled(0)..=filled(u8::MAX);
        let mut replies = self.replies.range(two_way).chain(self.replies.range(four_way));
        if let Some((&name, _)) = replies.find(|(_, (_, id))| *id == connection.peer_id()) {
            self.replies.remove(&name);
        }
    }

    /// A connection that this listener opened says itself when it ends.
    fn on_inquiry(
        &mut self,
        now: Time,
        settings: &Settings,
        client_id: u32,
        subject: Subject,
        datagram: &[u8],
    ) -> Option<Inquiry> {
        let second = now.as_millis() / 1000;
        let spent = if self.inquiry_work.0 == second { self.inquiry_work.1 } else { 0 };
        if spent >= INQUIRY_WORK || subject.server_id == self.server_id_for(client_id) {
            return None;
        }
        self.inquiry_work = (second, spent + settings.keys.len() + PORT_CHECK_WORK);
        let gone = restart::answer(datagram, client_id, subject, &settings.keys)?;
        Some(Inquiry { client_id, port: subject.port, gone })
    }

    fn repeat(&self, name: RequestName) -> Option<Verdict> {
        self.replies.get(&name).map(|(reply, _)| Verdict::Reply(reply.clone()))
    }

    fn find_key(
        &mut self,
        settings: &Settings,
        prologue: &[u8],
        message: Option<&[u8]>,
    ) -> Option<(Responder, PreSharedKey)> {
        settings.keys.iter().find_map(|key| {
            Some((Responder::new(&key.bytes, prologue, message?, &mut self.rng)?, key.clone()))
        })
    }

    fn expire(&mut self, now: Time) {
        while let Some(&(issued, name)) = self.expiries.front()
            && (now - issued > COOKIE_LIFESPAN || self.expiries.len() > MOST_REPLIES_KEPT)
        {
            self.expiries.pop_front();
            self.replies.remove(&name);
            self.oldest_valid = self.oldest_valid.max(issued + Duration::from_millis(2));
        }
    }

    /// The listener picks the client's id too, since old clients all propose the same one.
    fn issue(&mut self, now: Time, origin: Origin, answer: &[u8]) -> Cookie {
        let client_id = self.rng.random_range(1..u32::MAX);
        let mut cookie =
            Cookie::new(client_id, self.server_id_for(client_id), self.clock(now), answer);
        let mac = self.digest(origin, &cookie).finalize().into_bytes();
        cookie.0[..Cookie::MAC_LENGTH].copy_from_slice(&mac[..Cookie::MAC_LENGTH]);
        cookie
    }

    /// Looks random to others, but lets the listener know its own connections without a table.
    fn server_id_for(&self, client_id: u32) -> u32 {
        let mac = self.mac.clone().chain_update(client_id.to_be_bytes()).finalize().into_bytes();
        (client_id ^ u32::from_be_bytes([mac[0], mac[1], mac[2], mac[3]]).max(1)).max(1)
    }

    /// The cookie's age, if it is ours and has not expired.
    fn verify(&self, now: Time, origin: Origin, cookie: &Cookie) -> Option<Duration> {
        self.digest(origin, cookie).verify_truncated_left(&cookie.0[..Cookie::MAC_LENGTH]).ok()?;
        let age = Duration::from_millis(self.clock(now).wrapping_sub(cookie.issued_ms()).into());
        (age <= COOKIE_LIFESPAN).then_some(age)
    }

    fn digest(&self, origin: Origin, cookie: &Cookie) -> Hmac<Sha1> {
        let address = match origin.from.ip() {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        };
        (self.mac.clone().chain_update(address.octets()))
            .chain_update(origin.from.port().to_be_bytes())
            .chain_update(origin.validation.to_be_bytes())
            .chain_update(&cookie.0[Cookie::MAC_LENGTH..])
            .chain_update(origin.offer)
    }

    fn clock(&self, now: Time) -> u32 {
        (now.as_millis() as u32).wrapping_add(self.clock_offset)
    }
}

/// Old clients get no refusal: any stray packet makes them sleep.
fn refuse(origin: Origin, refusal: Refusal) -> Verdict {
    if refusal != Refusal::STALE_COOKIE {
        log::info!("refused {}: it does not have a pre-shared key of ours", origin.from);
    }
    if origin.offer.is_empty() {
        return Verdict::Ignore;
    }
    Verdict::Reply(refusal_packet(origin.validation, refusal))
}

fn refusal_packet(validation: u32, refusal: Refusal) -> Vec<u8> {
    packet(validation, [Some(Chunk::Refusal(refusal))])
}
