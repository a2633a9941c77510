//! A handle's pre-shared keys, and where each came from.

use std::path::PathBuf;

use rand::RngExt;

use super::key_directory::{KeyDirectory, MOST_KEYS};
use super::key_file;
use crate::settings::PreSharedKey;
use crate::{Error, ErrorKind, Result, net};

const LONGEST_NAME: usize = 255;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Keyring {
    pub file: Option<PathBuf>,
    pub directory: Option<PathBuf>,
    /// No more files are opened. A new path is only noted, so that the change can be seen.
    pub is_frozen: bool,
    from_file: Option<PreSharedKey>,
    from_directory: Option<KeyDirectory>,
    /// `Some` once a call has given a key, even after all are removed.
    from_calls: Option<Vec<PreSharedKey>>,
}

impl Keyring {
    pub fn is_in_use(&self) -> bool {
        self.has_own_key() || self.directory.is_some()
    }

    /// Whether a client could connect with it. A directory serves only listeners.
    pub fn has_own_key(&self) -> bool {
        self.file.is_some() || self.from_calls.is_some()
    }

    /// To the protocol no keys mean plaintext, so an empty keyring gives one that nobody knows.
    pub fn for_protocol(&self) -> Result<Vec<PreSharedKey>> {
        let mut keys: Vec<_> = self.keys().cloned().collect();
        if keys.is_empty() && self.is_in_use() {
            keys.push(PreSharedKey { name: String::new(), bytes: net::seeded_rng()?.random() });
        }
        Ok(keys)
    }

    pub fn set(&mut self, bytes: &[u8; 32]) {
        self.from_calls = Some(vec![PreSharedKey { name: String::new(), bytes: *bytes }]);
    }

    pub fn add(&mut self, name: &str, bytes: &[u8; 32]) -> Result<()> {
        self.check_not_from_file(name)?;
        if name.len() > LONGEST_NAME || name.chars().any(char::is_control) {
            return Err(invalid(format!("a key's name is printable, up to {LONGEST_NAME} bytes")));
        }
        let others = || self.keys().filter(|key| key.name != name);
        // Removing one of the two would seem to revoke it.
        if let Some(twin) = others().find(|key| key.bytes == *bytes) {
            return Err(invalid(format!("the listener has this key already, as {:?}", twin.name)));
        }
        if others().count() >= MOST_KEYS {
            return Err(invalid(format!("a listener holds at most {MOST_KEYS} keys")));
        }
        let keys = self.from_calls.get_or_insert_default();
        keys.retain(|key| key.name != name);
        keys.push(PreSharedKey { name: name.to_owned(), bytes: *bytes });
        Ok(())
    }

    pub fn remove(&mut self, name: &str) -> Result<()> {
        let keys = self.from_calls.as_mut();
        if keys.and_then(|keys| keys.extract_if(.., |key| key.name == name).next()).is_none() {
            self.check_not_from_file(name)?;
            return Err(invalid(format!("the listener has no key named {name:?}")));
        }
        Ok(())
    }

    pub fn load_file(&mut self) -> Result<()> {
        self.from_file = self.file.as_deref().map(key_file::read).transpose()?;
        Ok(())
    }

    pub fn load_directory(&mut self) -> Result<()> {
        self.from_directory = self.directory.as_deref().map(KeyDirectory::open).transpose()?;
        Ok(())
    }

    pub fn directory_reading(&self) -> Option<&KeyDirectory> {
        self.from_directory.as_ref()
    }

    /// Ignores a reading of a directory that is no longer the one named.
    pub fn update_directory(&mut self, reading: KeyDirectory) {
        if self.directory.as_deref() == Some(reading.path()) {
            self.from_directory = Some(reading);
        }
    }

    /// A client's own key is the first.
    fn keys(&self) -> impl Iterator<Item = &PreSharedKey> {
        self.from_calls.iter().flatten().chain(self.keys_from_files())
    }

    fn keys_from_files(&self) -> impl Iterator<Item = &PreSharedKey> {
        self.from_file.iter().chain(self.from_directory.iter().flat_map(KeyDirectory::keys))
    }

    fn check_not_from_file(&self, name: &str) -> Result<()> {
        if self.keys_from_files().any(|key| key.name == name) {
            return Err(invalid(format!("the key {name:?} comes from a file; change it there")));
        }
        Ok(())
    }
}

fn invalid(message: String) -> Error {
    Error::new(ErrorKind::InvalidArgument, message)
}
