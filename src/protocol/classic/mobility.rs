//! How an old peer suspends, resumes and changes its address: the side that stays seals a secret
//! for the other's RSA key, and later takes a proof of that secret from any address.

use rand::rngs::StdRng;

use super::keys::{KeyPair, Secret};
use crate::protocol::control::Control;
use crate::wire::classic::Chunk;

/// Our answer to a Suspend that came with a public key.
#[derive(Debug)]
struct Sealed {
    public_key: Vec<u8>,
    secret: Secret,
    bytes: Vec<u8>,
}

#[derive(Debug)]
pub struct Mobility {
    secret: Option<Secret>,
    keys_from_connect: bool,
    is_server: bool,
    /// Ours, while we ask to suspend.
    key_pair: Option<KeyPair>,
    /// Kept, to answer a repeated Suspend alike.
    sealed: Option<Sealed>,
}

impl Mobility {
    pub fn new(secret: Option<Secret>, keys_from_connect: bool, is_server: bool) -> Self {
        Self { secret, keys_from_connect, is_server, key_pair: None, sealed: None }
    }

    pub fn secret(&self) -> Option<Secret> {
        self.secret
    }

    pub fn has_keys_from_connect(&self) -> bool {
        self.keys_from_connect
    }

    /// Whether asking to suspend takes a key pair that is not there yet.
    pub fn lacks_key_pair(&self) -> bool {
        !self.has_short_form() && self.key_pair.is_none()
    }

    pub fn set_key_pair(&mut self, pair: KeyPair) {
        if self.lacks_key_pair() {
            self.key_pair = Some(pair);
        }
    }

    pub fn is_about_moving(chunk: &Chunk) -> bool {
        use Chunk::{ReEstablish, Resume, SimpleSuspend, SimpleSuspendAck, Suspend, SuspendAck};
        matches!(chunk, Suspend { .. } | SimpleSuspend | SuspendAck { .. } | SimpleSuspendAck)
            || matches!(chunk, Resume { .. } | ReEstablish { .. })
    }

    /// What such a chunk says and the chunk that answers it, unless it is to be ignored.
    pub fn receive(
        &mut self,
        chunk: &Chunk,
        is_from_peer: bool,
        rng: &mut StdRng,
    ) -> Option<(Control, Option<Chunk<'static>>)> {
        let control = match *chunk {
            Chunk::Resume { proof } if self.secret?.accepts(proof) => {
                return Some((Control::Moved, Some(Chunk::ResumeAck)));
            }
            Chunk::ReEstablish { proof } if self.secret?.accepts(proof) => {
                return Some((Control::Moved, Some(Chunk::ReEstablishAck)));
            }
            _ if !is_from_peer => return None,
            Chunk::Suspend { public_key } => {
                self.seal_for(public_key, rng)?;
                Control::Suspend
            }
            Chunk::SimpleSuspend if self.secret.is_some() => {
                self.sealed = None;
                Control::Suspend
            }
            Chunk::SuspendAck { sealed_secret } if self.key_pair.is_some() => {
                self.secret = Some(self.key_pair.as_ref()?.unseal(sealed_secret)?);
                self.key_pair = None;
                Control::SuspendAck
            }
            Chunk::SuspendAck { .. } | Chunk::SimpleSuspendAck if self.has_short_form() => {
                Control::SuspendAck
            }
            _ => return None,
        };
        Some((control, None))
    }

    /// The chunk for a control that is about moving.
    pub fn encode(&mut self, control: Control) -> Option<Chunk<'_>> {
        Some(match control {
            Control::Suspend if self.has_short_form() => Chunk::SimpleSuspend,
            Control::Suspend => Chunk::Suspend { public_key: &self.key_pair.as_ref()?.public_key },
            Control::SuspendAck => self.sealed.as_ref().map_or(Chunk::SimpleSuspendAck, |sealed| {
                self.secret = Some(sealed.secret);
                Chunk::SuspendAck { sealed_secret: &sealed.bytes }
            }),
            Control::Resume { port } => Chunk::Resume { proof: self.secret?.prove(port) },
            Control::Migrate { port } => Chunk::ReEstablish { proof: self.secret?.prove(port) },
            _ => return None,
        })
    }

    /// An old server takes SimpleSuspend only from a client that exchanged keys when connecting.
    fn has_short_form(&self) -> bool {
        self.keys_from_connect && !self.is_server
    }

    fn seal_for(&mut self, public_key: &[u8], rng: &mut StdRng) -> Option<()> {
        // Never a second secret: if our answer were lost, the peer would keep the first.
        let secret = self.secret.unwrap_or_else(|| Secret::generate(rng));
        if self.sealed.as_ref().is_none_or(|it| it.secret != secret || it.public_key != public_key)
        {
            let bytes = secret.seal(public_key, rng)?;
            self.sealed = Some(Sealed { public_key: public_key.to_vec(), secret, bytes });
        }
        Some(())
    }
}
