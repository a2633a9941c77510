//! The engine of a build without the `dtls` feature: no value of its types can exist.

use super::record::Record;
use super::{Files, Side};
use crate::{Error, ErrorKind, Result};

#[derive(Clone)]
pub enum Context {}

impl Context {
    pub fn load(_: Side, _: &Files) -> Result<Self> {
        let message = "DTLS is on, but this build has no DTLS: build with the feature `dtls`";
        Err(Error::new(ErrorKind::Security, message))
    }

    pub(super) fn start(&self, _: usize) -> Result<Engine> {
        match *self {}
    }
}

pub enum Engine {}

impl Engine {
    pub fn shake_hands(&mut self, _: &[u8]) -> (Vec<u8>, Result<bool>) {
        match *self {}
    }

    pub fn seal(&mut self, _: &[u8]) -> Result<&[u8]> {
        match *self {}
    }

    pub fn open(&mut self, _: &[u8]) -> Result<Option<Vec<u8>>> {
        match *self {}
    }

    pub fn is_plausible(&self, _: Record<'_>) -> bool {
        match *self {}
    }
}
