//! The values of the configuration keys, and which of them go together.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use super::key_directory::KeyDirectory;
use super::keyring::Keyring;
use super::tuning::Tuning;
use crate::interface::InterfaceName;
use crate::net::dtls;
use crate::settings::Settings;
use crate::{Error, ErrorKind, Result};

/// Everything that keys can set: the protocol's settings, and what only the endpoint reads.
#[derive(Clone, Debug, PartialEq)]
pub struct Values {
    /// What is in force.
    pub settings: Settings,
    pub(super) tuning: Tuning,
    pub log_transmitted: bool,
    pub log_received: bool,
    /// The only interfaces to use. With none named, the routes choose.
    pub interfaces: Option<Vec<InterfaceName>>,
    /// A listener serves its connections on its own port.
    pub share_listener_port: bool,
    /// The most connections that wait for `accept`.
    pub listen_backlog: usize,
    /// The most bytes that those connections hold together.
    pub listen_backlog_bytes: usize,
    /// Use neither GSO nor GRO.
    pub disable_offload: bool,
    pub dscp: u8,
    /// How long a stream holds small writes back.
    pub stream_buffering: Duration,
    /// Where status datagrams go.
    pub status_address: Option<SocketAddr>,
    /// The local address that status datagrams name, in place of the socket's.
    pub reported_address: Option<Ipv4Addr>,
    /// Revoking a key also ends the connections that it opened.
    pub end_revoked_connections: bool,
    pub dtls: bool,
    pub dtls_files: dtls::Files,
    /// Where `settings.keys` come from.
    pub(super) keyring: Keyring,

    /// Read by the C++ `getEstimatedBandwidth`; the estimate itself is always made.
    pub(super) report_bandwidth: bool,
    // Both mechanisms are always on, so these two are only checked and kept.
    pub(super) congestion_control: Option<&'static str>,
    pub(super) fast_retransmit: bool,
}

impl Default for Values {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            tuning: Tuning::default(),
            log_transmitted: false,
            log_received: false,
            interfaces: None,
            share_listener_port: false,
            listen_backlog: 256,
            listen_backlog_bytes: 128 << 20,
            disable_offload: false,
            dscp: 0,
            stream_buffering: Duration::from_millis(100),
            status_address: None,
            reported_address: None,
            end_revoked_connections: false,
            dtls: false,
            dtls_files: dtls::Files::default(),
            keyring: Keyring::default(),
            report_bandwidth: false,
            congestion_control: None,
            fast_retransmit: false,
        }
    }
}

impl Values {
    /// The settings as the protocol must see them beneath DTLS.
    pub fn protocol_settings(&self) -> Settings {
        let mut settings = self.settings.clone();
        if self.dtls {
            settings.mtu = (settings.mtu - dtls::OVERHEAD).max(Settings::MIN_MTU);
            // Old peers carry no data after it.
            settings.two_way_handshake = false;
            settings.single_path = true;
        }
        settings
    }

    pub fn has_key_directory(&self) -> bool {
        self.keyring.directory.is_some()
    }

    /// A copy, which can be read again while no lock is held.
    pub fn key_directory(&self) -> Option<KeyDirectory> {
        self.keyring.directory_reading().cloned()
    }

    /// Takes a newer reading of the directory.
    pub fn update_key_directory(&mut self, reading: KeyDirectory) -> Result<()> {
        self.keyring.update_directory(reading);
        self.publish_keys()
    }

    /// From now on no key file is opened. A program may have lost the right to, or deleted it.
    pub fn stop_loading_keys(&mut self) {
        self.keyring.is_frozen = true;
    }

    /// Undoes, and reports, any change since `earlier` to how a connection is protected.
    pub fn keep_security_of(&mut self, earlier: &Self) -> Result<()> {
        self.keyring.is_frozen = earlier.keyring.is_frozen;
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

    /// Makes paths absolute, since the program may change its directory before they are used.
    pub(super) fn anchor_paths(&mut self, start: &Path) {
        let Keyring { file, directory, .. } = &mut self.keyring;
        let dtls::Files { certificate, private_key, authorities } = &mut self.dtls_files;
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

    /// Call this after every change to the keyring.
    pub(super) fn publish_keys(&mut self) -> Result<()> {
        self.settings.keys = self.keyring.for_protocol()?;
        Ok(())
    }

    fn has_dtls_of(&self, other: &Self) -> bool {
        self.dtls == other.dtls && self.dtls_files == other.dtls_files
    }
}

pub(super) fn insecure(message: &'static str) -> Error {
    Error::new(ErrorKind::Security, message)
}
