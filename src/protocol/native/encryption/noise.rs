//! The Noise NNpsk0 handshake: two messages that prove a shared key and agree on fresh ones.

use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};
use snow::params::{CipherChoice, DHChoice, HashChoice};
use snow::resolvers::{CryptoResolver, DefaultResolver, RingResolver};
use snow::types::{Cipher, Dh, Hash, Random};
use snow::{Builder, HandshakeState};

const PATTERN: &str = "Noise_NNpsk0_25519_ChaChaPoly_SHA256";
/// An ephemeral key, a tag, and a few bytes of payload.
const LONGEST_MESSAGE: usize = 64;

pub type Secret = [u8; 32];
/// The keys of both directions. The caller supplies each nonce.
pub type Session = snow::StatelessTransportState;

/// A handshake whose first message is written.
#[derive(Debug)]
pub struct Initiator {
    state: Option<Box<HandshakeState>>,
    pub message: Vec<u8>,
}

impl Initiator {
    pub fn new(key: &Secret, prologue: &[u8], rng: &mut StdRng) -> Option<Self> {
        let mut state = builder(key, prologue, rng)?.build_initiator().ok()?;
        let message = write(&mut state, &[])?;
        Some(Self { state: Some(Box::new(state)), message })
    }

    /// The session and the reply's payload. A forged reply changes nothing.
    pub fn finish(&mut self, reply: &[u8]) -> Option<(Session, Vec<u8>)> {
        let mut payload = [0; LONGEST_MESSAGE];
        let length = self.state.as_mut()?.read_message(reply, &mut payload).ok()?;
        Some((self.state.take()?.into_stateless_transport_mode().ok()?, payload[..length].to_vec()))
    }
}

/// A handshake whose first message has proved the key.
#[derive(Debug)]
pub struct Responder(Box<HandshakeState>);

impl Responder {
    /// Cheap when it fails: no curve arithmetic is done before the key is proved.
    pub fn new(key: &Secret, prologue: &[u8], message: &[u8], rng: &mut StdRng) -> Option<Self> {
        let mut state = builder(key, prologue, rng)?.build_responder().ok()?;
        state.read_message(message, &mut [0; LONGEST_MESSAGE]).ok()?;
        Some(Self(Box::new(state)))
    }

    pub fn reply(mut self, payload: &[u8]) -> Option<(Session, Vec<u8>)> {
        let message = write(&mut self.0, payload)?;
        Some((self.0.into_stateless_transport_mode().ok()?, message))
    }
}

fn builder<'a>(key: &'a Secret, prologue: &'a [u8], rng: &mut StdRng) -> Option<Builder<'a>> {
    let resolver = Box::new(SeededResolver(rng.random()));
    forget_past_draws(rng);
    Builder::with_resolver(PATTERN.parse().ok()?, resolver)
        .psk(0, key)
        .ok()?
        .prologue(prologue)
        .ok()
}

/// A generator's state gives away all that it has drawn, and with it every past ephemeral key. One
/// seeded from it gives away nothing of that.
pub fn forget_past_draws(rng: &mut StdRng) {
    *rng = StdRng::from_rng(rng);
}

fn write(state: &mut HandshakeState, payload: &[u8]) -> Option<Vec<u8>> {
    let mut message = [0; LONGEST_MESSAGE];
    let length = state.write_message(payload, &mut message).ok()?;
    Some(message[..length].to_vec())
}

/// Randomness from the connection's generator. The cipher is ring's, which is several times faster
/// on packet-sized input than snow's default.
struct SeededResolver([u8; 32]);

struct SeededRandom(StdRng);

impl Random for SeededRandom {
    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), snow::Error> {
        self.0.fill_bytes(bytes);
        Ok(())
    }
}

impl CryptoResolver for SeededResolver {
    fn resolve_rng(&self) -> Option<Box<dyn Random>> {
        Some(Box::new(SeededRandom(StdRng::from_seed(self.0))))
    }

    fn resolve_dh(&self, choice: &DHChoice) -> Option<Box<dyn Dh>> {
        DefaultResolver.resolve_dh(choice)
    }

    fn resolve_hash(&self, choice: &HashChoice) -> Option<Box<dyn Hash>> {
        RingResolver.resolve_hash(choice)
    }

    fn resolve_cipher(&self, choice: &CipherChoice) -> Option<Box<dyn Cipher>> {
        RingResolver.resolve_cipher(choice)
    }
}
