//! The Noise NNpsk0 handshake: two messages that prove a shared key and agree on fresh ones.

use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use snow::params::{CipherChoice, DHChoice, HashChoice};
use snow::resolvers::{CryptoResolver, DefaultResolver, RingResolver};
use snow::types::{Cipher, Dh, Hash, Random};
use snow::{Builder, HandshakeState};

const PATTERN: &str = "Noise_NNpsk0_25519_ChaChaPoly_SHA256";
/// An ephemeral key, a tag, and a few bytes of payload.
const LONGEST_MESSAGE: usize = 64;

pub const TAG_LENGTH: usize = 16;

pub type Secret = [u8; 32];

/// The keys of both directions. The caller supplies each nonce. It makes the same bytes as snow's
/// transport mode, but works in place, which spares two copies of each packet.
#[derive(Debug)]
pub struct Session {
    /// For sending, and for receiving.
    keys: Box<[LessSafeKey; 2]>,
    is_initiator: bool,
}

impl Session {
    fn new(state: &mut HandshakeState) -> Option<Self> {
        let (first, second) =
            state.is_handshake_finished().then(|| state.dangerously_get_raw_split())?;
        let is_initiator = state.is_initiator();
        let (own, peers) = if is_initiator { (first, second) } else { (second, first) };
        let key = |bytes: Secret| UnboundKey::new(&CHACHA20_POLY1305, &bytes).map(LessSafeKey::new);
        Some(Self { keys: Box::new([key(own).ok()?, key(peers).ok()?]), is_initiator })
    }

    pub fn is_initiator(&self) -> bool {
        self.is_initiator
    }

    /// Encrypts all of `body` but its last [`TAG_LENGTH`] bytes, which become the tag.
    pub fn seal(&self, nonce: u64, header: &[u8], body: &mut [u8]) -> Option<()> {
        let (text, tag) = body.split_last_chunk_mut::<TAG_LENGTH>()?;
        let made = self.keys[0].seal_in_place_separate_tag(widen(nonce), Aad::from(header), text);
        tag.copy_from_slice(made.ok()?.as_ref());
        Some(())
    }

    /// Decrypts a body with its tag into `plain`, and gives the length.
    pub fn open(&self, nonce: u64, header: &[u8], body: &[u8], plain: &mut [u8]) -> Option<usize> {
        let plain = plain.get_mut(..body.len())?;
        plain.copy_from_slice(body);
        Some(self.keys[1].open_in_place(widen(nonce), Aad::from(header), plain).ok()?.len())
    }
}

/// As in section 12.3 of the Noise specification.
fn widen(nonce: u64) -> Nonce {
    let mut bytes = [0; NONCE_LEN];
    bytes[4..].copy_from_slice(&nonce.to_le_bytes());
    Nonce::assume_unique_for_key(bytes)
}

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
        Some((Session::new(&mut *self.state.take()?)?, payload[..length].to_vec()))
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
        Some((Session::new(&mut self.0)?, message))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_talks_to_snows_transport_mode() {
        let (key, rng) = (&[7; 32], &mut StdRng::seed_from_u64(1));
        let mut initiator = Initiator::new(key, b"prologue", rng).unwrap();
        let mut responder = Responder::new(key, b"prologue", &initiator.message, rng).unwrap().0;
        let (ours, _) = initiator.finish(&write(&mut responder, &[]).unwrap()).unwrap();
        let theirs = responder.into_stateless_transport_mode().unwrap();
        let (nonce, mut sealed, mut plain) = (3 << 56 | 9, [5; 4 + TAG_LENGTH], [0; 64]);

        ours.seal(nonce, b"head", &mut sealed).unwrap();
        let length = theirs.read_message_with_additional_data(nonce, b"head", &sealed, &mut plain);
        assert_eq!(plain[..length.unwrap()], [5; 4]);

        theirs.write_message_with_additional_data(nonce, b"head", &[6; 4], &mut sealed).unwrap();
        assert_eq!(ours.open(nonce, b"heed", &sealed, &mut plain), None);
        let length = ours.open(nonce, b"head", &sealed, &mut plain);
        assert_eq!(plain[..length.unwrap()], [6; 4]);
    }
}
