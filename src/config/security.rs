//! Where a handle's pre-shared keys and certificates come from, and which changes are allowed.

use std::path::{Path, PathBuf};

use rand::RngExt;

use super::Config;
use super::key_directory::{KeyDirectory, MOST_KEYS};
use super::key_file;
use crate::net::dtls::{self, Files};
use crate::settings::{PreSharedKey, Settings};
use crate::{Error, ErrorKind, Result, net};

pub const KEY_FILE: &str = "PreSharedKeyFile";
pub const KEY_DIRECTORY: &str = "PreSharedKeyDirectory";
pub const CA_FILE: &str = "DTLSCAFile";
pub const END_REVOKED: &str = "EndRevokedConnections";
const LONGEST_NAME: usize = 255;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Keyring {
    pub(super) file: Option<PathBuf>,
    pub(super) directory: Option<PathBuf>,
    from_file: Option<PreSharedKey>,
    from_directory: Option<KeyDirectory>,
    /// `Some` once a call has given a key, even after all are removed.
    from_calls: Option<Vec<PreSharedKey>>,
    /// Paths are only noted, to be compared with those that the keys came from.
    is_loaded: bool,
}

impl Keyring {
    fn is_in_use(&self) -> bool {
        self.file.is_some() || self.directory.is_some() || self.from_calls.is_some()
    }

    /// A client's own key is the first.
    fn keys(&self) -> impl Iterator<Item = &PreSharedKey> {
        self.from_calls.iter().flatten().chain(self.keys_from_files())
    }

    fn keys_from_files(&self) -> impl Iterator<Item = &PreSharedKey> {
        self.from_file.iter().chain(self.from_directory.iter().flat_map(KeyDirectory::keys))
    }
}

impl Config {
    /// Gives a client its key.
    pub fn set_key(&mut self, bytes: &[u8; 32]) -> Result<()> {
        self.check_keys_unpinned()?;
        self.keyring.from_calls = Some(vec![PreSharedKey { name: String::new(), bytes: *bytes }]);
        self.publish_keys()
    }

    /// Gives a listener another key, or a new one under a name that it knows.
    pub fn add_key(&mut self, name: &str, bytes: &[u8; 32]) -> Result<()> {
        self.check_keys_unpinned()?;
        self.check_not_from_file(name)?;
        if name.len() > LONGEST_NAME || name.chars().any(char::is_control) {
            return Err(invalid(format!("a key's name is printable, up to {LONGEST_NAME} bytes")));
        }
        let others = || self.keyring.keys().filter(|key| key.name != name);
        // Removing one of the two would seem to revoke it.
        if let Some(twin) = others().find(|key| key.bytes == *bytes) {
            return Err(invalid(format!("the listener has this key already, as {:?}", twin.name)));
        }
        if others().count() >= MOST_KEYS {
            return Err(invalid(format!("a listener holds at most {MOST_KEYS} keys")));
        }
        let keys = self.keyring.from_calls.get_or_insert_default();
        keys.retain(|key| key.name != name);
        keys.push(PreSharedKey { name: name.to_owned(), bytes: *bytes });
        self.publish_keys()
    }

    pub fn remove_key(&mut self, name: &str) -> Result<()> {
        let keys = self.keyring.from_calls.as_mut();
        if keys.and_then(|keys| keys.extract_if(.., |key| key.name == name).next()).is_none() {
            self.check_not_from_file(name)?;
            return Err(invalid(format!("the listener has no key named {name:?}")));
        }
        self.publish_keys()
    }

    pub fn has_key_directory(&self) -> bool {
        self.keyring.directory.is_some()
    }

    /// A copy, which can be read again while no lock is held.
    pub fn key_directory(&self) -> Option<KeyDirectory> {
        self.keyring.from_directory.clone()
    }

    /// Takes a newer reading of the directory, unless another has been named meanwhile.
    pub fn update_key_directory(&mut self, reading: KeyDirectory) -> Result<()> {
        if self.keyring.directory.as_deref() == Some(reading.path()) {
            self.keyring.from_directory = Some(reading);
        }
        self.publish_keys()
    }

    /// Reads what the configuration key `name` has just been pointed at.
    pub(super) fn load_keys(&mut self, name: &str) -> Result<()> {
        let keyring = &mut self.keyring;
        match name {
            _ if keyring.is_loaded => return Ok(()),
            KEY_FILE => {
                keyring.from_file = keyring.file.as_deref().map(key_file::read).transpose()?;
            }
            KEY_DIRECTORY => {
                let directory = keyring.directory.as_deref();
                keyring.from_directory = directory.map(KeyDirectory::open).transpose()?;
            }
            _ => return Ok(()),
        }
        self.publish_keys()
    }

    /// From now on no key file is opened. A program may have lost the right to, or deleted it.
    pub fn stop_loading_keys(&mut self) {
        self.keyring.is_loaded = true;
    }

    /// Undoes, and reports, any change since `earlier` to how a connection is protected.
    pub fn keep_security_of(&mut self, earlier: &Self) -> Result<()> {
        self.keyring.is_loaded = earlier.keyring.is_loaded;
        if self.keyring == earlier.keyring && self.has_dtls_of(earlier) {
            return Ok(());
        }
        self.keyring = earlier.keyring.clone();
        self.settings.keys = earlier.settings.keys.clone();
        (self.dtls, self.dtls_files) = (earlier.dtls, earlier.dtls_files.clone());
        Err(insecure("keys and DTLS cannot change once a connection has begun"))
    }

    /// A listener may change its keys, but not whether it asks for one: connections made the
    /// other way could be waiting for `accept`.
    pub fn check_same_protection(&self, earlier: &Self) -> Result<()> {
        if self.keyring.is_in_use() != earlier.keyring.is_in_use() || !self.has_dtls_of(earlier) {
            return Err(insecure("DTLS, and whether a key is needed, cannot change after listen"));
        }
        self.check_security()
    }

    /// The operator's keys are the only keys.
    pub(super) fn pin_keys(&mut self) {
        if self.keyring.is_in_use() {
            self.pinned.extend([KEY_FILE, KEY_DIRECTORY]);
        }
    }

    /// Makes paths absolute, since the program may change its directory before they are used.
    pub(super) fn anchor_paths(&mut self, start: &Path) {
        let Keyring { file, directory, .. } = &mut self.keyring;
        let Files { certificate, private_key, authorities } = &mut self.dtls_files;
        for path in [file, directory, certificate, private_key, authorities].into_iter().flatten() {
            let joined = start.join(&path);
            *path = std::path::absolute(&joined).unwrap_or(joined);
        }
    }

    pub(super) fn check_security(&self) -> Result<()> {
        if self.keyring.is_in_use() && self.settings.classic_framing {
            return Err(insecure("a pre-shared key cannot be used with UseClassicFraming"));
        }
        if self.dtls_files.authorities.is_some() && !self.dtls {
            return Err(insecure("DTLSCAFile is set, but DTLS is off"));
        }
        Ok(())
    }

    pub fn check_client(&self) -> Result<()> {
        self.check()?;
        let Keyring { directory, file, from_calls, .. } = &self.keyring;
        if directory.is_some() && file.is_none() && from_calls.is_none() {
            return Err(insecure("PreSharedKeyDirectory serves listeners; set PreSharedKeyFile"));
        }
        Ok(())
    }

    /// The settings as the protocol must see them beneath DTLS.
    pub fn protocol_settings(&self) -> Settings {
        let mut settings = self.settings.clone();
        if self.dtls {
            settings.mtu = (settings.mtu - dtls::OVERHEAD).max(Settings::MIN_MTU);
            // Old peers carry no data after it.
            settings.two_way_handshake = false;
        }
        settings
    }

    fn has_dtls_of(&self, other: &Self) -> bool {
        self.dtls == other.dtls && self.dtls_files == other.dtls_files
    }

    /// To the protocol no keys mean plaintext, so an empty keyring gets one that nobody knows.
    fn publish_keys(&mut self) -> Result<()> {
        let mut keys: Vec<_> = self.keyring.keys().cloned().collect();
        if keys.is_empty() && self.keyring.is_in_use() {
            keys.push(PreSharedKey { name: String::new(), bytes: net::seeded_rng()?.random() });
        }
        self.settings.keys = keys;
        Ok(())
    }

    fn check_keys_unpinned(&self) -> Result<()> {
        if self.pinned.contains(KEY_FILE) {
            return Err(insecure("the pre-shared keys stay as MOCKETS_CONFIG set them"));
        }
        Ok(())
    }

    fn check_not_from_file(&self, name: &str) -> Result<()> {
        if self.keyring.keys_from_files().any(|key| key.name == name) {
            return Err(invalid(format!("the key {name:?} comes from a file; change it there")));
        }
        Ok(())
    }
}

fn insecure(message: &'static str) -> Error {
    Error::new(ErrorKind::Security, message)
}

fn invalid(message: String) -> Error {
    Error::new(ErrorKind::InvalidArgument, message)
}
