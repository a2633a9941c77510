//! The secret by which old peers recognise a moved connection. RSA-1024 and single DES are here
//! for compatibility; they secure nothing.

use des::Des;
use des::cipher::{BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};
use rand::RngExt;
use rand::rngs::StdRng;
use rsa::pkcs8::{DecodePublicKey, EncodePublicKey};
use rsa::{Oaep, PrivateKey, PublicKey};
use sha1::Sha1;

use crate::error::Result;

const KEY_BITS: usize = 1024;
/// An encoded 2048-bit key. A larger one would only let a stranger spend our time.
const LONGEST_PUBLIC_KEY: usize = 300;

/// Fails in a build that has `keys_absent.rs` in place of this file.
pub fn check_mobility() -> Result<()> {
    Ok(())
}

#[derive(Clone, Debug)]
pub struct KeyPair {
    private_key: Box<PrivateKey>,
    /// DER SubjectPublicKeyInfo.
    pub public_key: Vec<u8>,
}

impl KeyPair {
    /// Takes tens of milliseconds, so hold no lock meanwhile.
    pub fn generate(rng: &mut StdRng) -> Result<Self> {
        let private_key = Box::new(PrivateKey::new(rng, KEY_BITS).expect("a valid key size"));
        let public_key = private_key.to_public_key().to_public_key_der().expect("a valid key");
        Ok(Self { private_key, public_key: public_key.into_vec() })
    }

    pub fn unseal(&self, sealed: &[u8]) -> Option<Secret> {
        let plain = self.private_key.decrypt(Oaep::<Sha1>::new(), sealed).ok()?;
        Some(Secret { password: *plain.first_chunk()?, id: *plain.get(9..)?.first_chunk()? })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Secret {
    pub password: [u8; 8],
    pub id: [u8; 4],
}

impl Secret {
    pub fn generate(rng: &mut StdRng) -> Self {
        // Old peers treat the password as text.
        Self { password: std::array::from_fn(|_| rng.random_range(b'0'..=b'z')), id: rng.random() }
    }

    pub fn seal(&self, public_key: &[u8], rng: &mut StdRng) -> Option<Vec<u8>> {
        let public_key = Some(public_key).filter(|key| key.len() <= LONGEST_PUBLIC_KEY)?;
        let public_key = PublicKey::from_public_key_der(public_key).ok()?;
        let plain = [&self.password[..], &[0], &self.id].concat();
        public_key.encrypt(rng, Oaep::<Sha1>::new(), &plain).ok()
    }

    /// Says that the connection now lives on `port`. The address field stays zero.
    pub fn prove(&self, port: u16) -> [u8; 16] {
        let mut proof = [0; 16];
        proof[..4].copy_from_slice(&self.id);
        proof[8..10].copy_from_slice(&port.to_le_bytes());
        let cipher = Des::new(&self.password.into());
        proof
            .as_chunks_mut::<8>()
            .0
            .iter_mut()
            .for_each(|block| cipher.encrypt_block(block.into()));
        proof
    }

    /// Unlike an old peer, this does not compare the port, which a NAT may have changed.
    pub fn accepts(&self, mut proof: [u8; 16]) -> bool {
        let cipher = Des::new(&self.password.into());
        proof
            .as_chunks_mut::<8>()
            .0
            .iter_mut()
            .for_each(|block| cipher.decrypt_block(block.into()));
        proof[..4] == self.id
    }
}
