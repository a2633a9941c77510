//! The side that connects.

use std::net::SocketAddr;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;

use super::agreement::{Agreement, Mode, own_offer, packet, prologue};
use super::retry::Retry;
use crate::error::{Error, ErrorKind, Result};
use crate::protocol::classic::KeyPair;
use crate::protocol::native::Terms;
use crate::protocol::native::encryption::Cipher;
use crate::protocol::native::encryption::noise::Initiator;
use crate::protocol::path::is_same;
use crate::protocol::restart::RestartWatch;
use crate::settings::Settings;
use crate::time::Time;
use crate::wire::classic::{Chunk, Cookie, Offer, Opening, Packet, Refusal};
use crate::wire::{self, Ids};

/// An old listener opens another connection for each repeated two-way request.
const TWO_WAY_RETRY: Duration = Duration::from_secs(1);
const REFUSAL_WAIT: Duration = Duration::from_secs(5);
/// A listener that is accepting works off a burst of clients within this time.
const BACKLOG_WAIT: Duration = Duration::from_secs(2);

/// An old listener ignores a stale cookie.
const OLD_COOKIE_LIFESPAN: Duration = Duration::from_secs(60);

/// The second half of the four-way handshake.
#[derive(Debug)]
struct Echo {
    cookie: Cookie,
    answer: Option<Offer>,
    /// From the first request to the first reply.
    round_trip: Duration,
    noise: Option<Initiator>,
}

#[derive(Debug)]
pub struct Client {
    settings: Settings,
    listener: SocketAddr,
    validation: u32,
    offer: Option<Vec<u8>>,
    request: Vec<u8>,
    echo: Option<Echo>,
    key_pair: Option<KeyPair>,
    retry: Retry,
    deadline: Time,
    /// What an unauthenticated packet said was wrong. It only explains a time-out.
    complaint: Option<&'static str>,
    /// The first and the last refusal for a full backlog.
    backlog_full: Option<(Time, Time)>,
}

impl Client {
    pub fn new(
        now: Time,
        settings: &Settings,
        listener: SocketAddr,
        rng: &mut StdRng,
    ) -> Result<Self> {
        if settings.classic_framing && !settings.keys.is_empty() {
            let message = "a pre-shared key needs the native framing, but UseClassicFraming is set";
            return Err(Error::new(ErrorKind::Security, message));
        }
        let mut client = Self {
            settings: settings.clone(),
            listener,
            validation: rng.random_range(1..=u32::MAX),
            offer: own_offer(settings).map(|offer| offer.encode()),
            request: Vec::new(),
            echo: None,
            key_pair: None,
            retry: Retry::default(),
            deadline: now + settings.connect_timeout,
            complaint: None,
            backlog_full: None,
        };
        client.start(now);
        Ok(client)
    }

    pub fn has_cookie(&self) -> bool {
        self.echo.is_some()
    }

    pub fn needs_key_pair(&self) -> bool {
        self.exchanges_keys() && self.key_pair.is_none()
    }

    pub fn set_key_pair(&mut self, now: Time, pair: KeyPair) {
        if self.key_pair.is_none() {
            self.key_pair = Some(pair);
            if self.exchanges_keys() {
                self.begin_echo(now);
            }
        }
    }

    /// Only the classic framing needs that.
    fn exchanges_keys(&self) -> bool {
        self.settings.key_exchange && self.echo.as_ref().is_some_and(|echo| echo.answer.is_none())
    }

    pub fn next_timer(&self) -> Time {
        let next_try = self.retry.next(&self.settings, self.deadline);
        if self.needs_key_pair() { self.deadline } else { next_try.min(self.deadline) }
    }

    /// The request, if it is time to send it.
    pub fn on_timer(&mut self, now: Time) -> Result<Option<Vec<u8>>> {
        if self.deadline <= now {
            return Err(self.failure());
        }
        if now < self.next_timer() {
            return Ok(None);
        }
        if self.echo.as_ref().is_some_and(|echo| {
            now - self.retry.began() > OLD_COOKIE_LIFESPAN + 3 * echo.round_trip
        }) {
            self.start(now);
        }
        self.retry.on_try(now);
        log::debug!("{}: asking with {}", self.listener, wire::describe(&self.request));
        Ok(Some(self.request.clone()))
    }

    pub fn receive(
        &mut self,
        now: Time,
        from: SocketAddr,
        datagram: &[u8],
        rng: &mut StdRng,
    ) -> Option<Agreement> {
        let is_listener = is_same(from, self.listener);
        let reply = Packet::decode(datagram).ok().filter(|_| is_listener)?;
        let answer = reply.extensions().filter(|_| self.offer.is_some());
        match *reply.chunks.first()? {
            Chunk::InitAck { cookie, .. } if self.echo.is_none() && !self.is_two_way() => {
                self.on_cookie(now, cookie, answer, rng);
            }
            Chunk::InitAck { .. } if self.echo.is_some() => self.retry.on_late_answer(now),
            Chunk::CookieAck { port, sealed_secret } => {
                return self.on_cookie_ack(now, &reply, port, sealed_secret);
            }
            Chunk::SimpleConnectAck { port, cookie, .. } if self.is_two_way() && port != 0 => {
                let mode = Mode::new(self.terms(answer.and_then(Offer::decode)), None, None);
                return Some(self.agree(&cookie, port, mode, now - self.retry.began()));
            }
            Chunk::Refusal(refusal) if reply.header.validation == self.validation => {
                self.on_refusal(now, refusal);
            }
            _ => {}
        }
        None
    }

    /// Keys of either kind need the second round trip.
    pub fn is_two_way(&self) -> bool {
        let settings = &self.settings;
        settings.two_way_handshake && settings.keys.is_empty() && !settings.key_exchange
    }

    fn start(&mut self, now: Time) {
        let opening = Opening::new(self.validation);
        let (request, retry) = match self.is_two_way() {
            true => (Chunk::SimpleConnect(opening), Some(TWO_WAY_RETRY)),
            false => (Chunk::Init(opening), None),
        };
        let offer = self.offer.as_deref().map(Chunk::Extensions);
        self.request = packet(self.validation, [Some(request), offer]);
        let assumed = self.settings.initial_rtt.map(|rtt| rtt.saturating_mul(2));
        (self.echo, self.retry) = (None, Retry::first(now, assumed.or(retry)));
    }

    fn on_cookie(&mut self, now: Time, cookie: Cookie, body: Option<&[u8]>, rng: &mut StdRng) {
        let answer = body.and_then(Offer::decode);
        let mut noise = None;
        if let Some(key) = self.settings.keys.first() {
            let (Some(offer), Some(body)) = (&self.offer, body) else {
                self.complaint =
                    Some("the peer speaks only the classic framing, which has no encryption");
                return;
            };
            if !answer.is_some_and(|answer| answer.has(Offer::ENCRYPTION)) {
                self.complaint = Some("the peer has no pre-shared key");
                return;
            }
            noise = Initiator::new(&key.bytes, &prologue(&cookie, offer, body), rng);
        }
        self.echo = Some(Echo { cookie, answer, round_trip: now - self.retry.began(), noise });
        self.begin_echo(now);
    }

    fn begin_echo(&mut self, now: Time) {
        let Some(Echo { cookie, answer, round_trip, noise }) = &self.echo else { return };
        let key_pair = self.key_pair.as_ref().filter(|_| self.exchanges_keys());
        let public_key = key_pair.map_or(&[][..], |pair| &pair.public_key);
        self.request = packet(
            self.validation,
            [
                Some(Chunk::CookieEcho { cookie: *cookie, public_key }),
                noise.as_ref().map(|noise| Chunk::Noise(&noise.message)),
                answer.and(self.offer.as_deref()).map(Chunk::Extensions),
            ],
        );
        self.retry = Retry::second(now, *round_trip);
    }

    fn on_cookie_ack(
        &mut self,
        now: Time,
        reply: &Packet,
        port: u16,
        sealed: &[u8],
    ) -> Option<Agreement> {
        let echo = self.echo.as_mut()?;
        let is_stray = echo.answer.is_some() && reply.header.validation != echo.cookie.server_id();
        if is_stray || port == 0 {
            return None;
        }
        let (mut port, mut cipher) = (port, None);
        if let Some(key) = self.settings.keys.first() {
            let (session, payload) = echo.noise.as_mut()?.finish(reply.noise()?)?;
            port = u16::from_be_bytes(*payload.first_chunk()?);
            cipher = Some(Cipher::new(now, session, key.bytes));
        }
        let legacy_secret = self.key_pair.as_ref().and_then(|pair| pair.unseal(sealed));
        // Either stage seems longer than it was if its first request was lost.
        let round_trip = echo.round_trip.min(now - self.retry.began());
        let (cookie, answer) = (echo.cookie, echo.answer);
        let mode = Mode::new(self.terms(answer), cipher, legacy_secret);
        Some(self.agree(&cookie, port, mode, round_trip))
    }

    fn on_refusal(&mut self, now: Time, refusal: Refusal) {
        log::debug!("{}: answered with {refusal:?}", self.listener);
        match refusal {
            Refusal::KEY_REQUIRED => self.complaint = Some("the peer requires a pre-shared key"),
            Refusal::UNKNOWN_KEY => {
                self.complaint = Some("the peer does not know our pre-shared key")
            }
            Refusal::BACKLOG_FULL => {
                let since = self.backlog_full.map_or(now, |(first, _)| first);
                self.backlog_full = Some((since, now));
                if now - since >= BACKLOG_WAIT && self.settings.keys.is_empty() {
                    self.deadline = now;
                }
                return;
            }
            _ => {}
        }
        // A fresh cookie helps if this one is stale or forged. But the refusal may be forged too,
        // so the real answer gets its time first.
        if self
            .echo
            .as_ref()
            .is_some_and(|echo| now - self.retry.began() > REFUSAL_WAIT + 3 * echo.round_trip)
        {
            self.start(now);
        }
    }

    fn terms(&self, answer: Option<Offer>) -> Option<Terms> {
        Some(Terms::new(&own_offer(&self.settings)?, &answer?))
    }

    fn agree(&self, cookie: &Cookie, port: u16, mode: Mode, rtt: Duration) -> Agreement {
        let mut peer = self.listener;
        peer.set_port(port);
        let ids = Ids { own: cookie.client_id(), peer: cookie.server_id() };
        let may_inquire = matches!(&mode, Mode::Native(terms, _) if terms.has(Offer::RESTART));
        let watch = || RestartWatch::new(self.listener, ids, port, self.settings.keys.first());
        Agreement {
            ids,
            listener: (!cookie.is_from_old_listener()).then_some(self.listener),
            restart_watch: may_inquire.then(watch),
            peer,
            is_server: false,
            is_address_validated: true,
            rtt: Some(rtt),
            mode,
            key_name: self.settings.keys.first().map(|key| key.name.clone()),
        }
    }

    fn failure(&self) -> Error {
        let (kind, cause) = if let Some(complaint) = self.complaint {
            (ErrorKind::Security, complaint)
        } else if self.backlog_full.is_some_and(|(_, last)| self.deadline - last < REFUSAL_WAIT) {
            (ErrorKind::HandshakeIncomplete, "its backlog of unaccepted connections is full")
        } else if self.echo.is_some() {
            (ErrorKind::HandshakeIncomplete, "it answered, but opened no connection in time")
        } else {
            (ErrorKind::NoAnswer, "no answer")
        };
        Error::new(kind, format!("cannot connect to {}: {cause}", self.listener))
    }
}
