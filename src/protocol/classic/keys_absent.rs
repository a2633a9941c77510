//! In place of `keys.rs` in a build without `classic-mobility`. No secret is ever agreed, so a
//! connection with an old peer stays where it is.

use rand::rngs::StdRng;

use crate::error::{Error, ErrorKind, Result};

const MISSING: &str = "with an old peer, ExchangeKeys, suspending and resuming need RSA and DES, \
                       but this library was built without `classic-mobility`";

pub fn check_mobility() -> Result<()> {
    Err(Error::new(ErrorKind::Unsupported, MISSING))
}

#[derive(Clone, Debug)]
pub struct KeyPair {
    pub public_key: Vec<u8>,
}

impl KeyPair {
    pub fn generate(_: &mut StdRng) -> Result<Self> {
        Err(Error::new(ErrorKind::Unsupported, MISSING))
    }

    pub fn unseal(&self, _: &[u8]) -> Option<Secret> {
        None
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Secret {
    pub password: [u8; 8],
    pub id: [u8; 4],
}

impl Secret {
    pub fn generate(_: &mut StdRng) -> Self {
        Self::default()
    }

    pub fn seal(&self, _: &[u8], _: &mut StdRng) -> Option<Vec<u8>> {
        log::warn!("{MISSING}");
        None
    }

    pub fn prove(&self, _: u16) -> [u8; 16] {
        [0; 16]
    }

    pub fn accepts(&self, _: [u8; 16]) -> bool {
        false
    }
}
