//! Pre-shared keys on connections and listeners. `docs/security.md` says what they protect.

use std::time::Duration;

use super::hub::Hub;
use super::{Mocket, ServerMocket};
use crate::Result;
use crate::settings::Settings;
use crate::time::Time;

/// The longest that a handshake goes by an old view of the key directory.
const KEY_DIRECTORY_LIFE: Duration = Duration::from_secs(1);

impl Mocket {
    /// Encrypts the connection with a key that the listener also has. Call it before connecting.
    /// It takes the place of `PreSharedKeyFile`, but fails if `MOCKETS_CONFIG` has set keys.
    pub fn set_key(&self, key: &[u8; 32]) -> Result<()> {
        self.shared.configure(|config| config.set_key(key))
    }

    /// This side's name for the pre-shared key that the peer proved, if there was one. A key from
    /// a file has the file's name without its extension; one from [`Self::set_key`] has "".
    pub fn key_name(&self) -> Option<String> {
        self.shared.lock().ok()?.connection.as_ref()?.key_name().map(str::to_owned)
    }

    /// Whether a pre-shared key or DTLS protects the connection, or will once it is made.
    pub fn is_encrypted(&self) -> bool {
        self.shared.lock().is_ok_and(|core| {
            // A resumed connection is encrypted without the key that opened it.
            let has_used_key = core.connection.as_ref().is_some_and(|it| it.key_name().is_some());
            has_used_key || core.config.dtls || !core.config.settings.keys.is_empty()
        })
    }
}

impl ServerMocket {
    /// Admits the clients that have this key, in place of any earlier key of that name.
    ///
    /// The first key must come before [`Self::listen`]. From then on no client connects without
    /// one, even when all are removed. Fails if `MOCKETS_CONFIG` has set keys.
    pub fn add_key(&self, name: &str, key: &[u8; 32]) -> Result<()> {
        self.hub.change_recipe(|recipe| recipe.config.add_key(name, key))
    }

    /// Refuses a key from [`Self::add_key`] from now on. Connections that it has opened go on;
    /// [`Mocket::key_name`] tells which they are.
    pub fn remove_key(&self, name: &str) -> Result<()> {
        self.hub.change_recipe(|recipe| recipe.config.remove_key(name))
    }
}

/// Keeps a listener up with its key directory, at no cost while no handshake comes.
#[derive(Default)]
pub struct KeyWatch {
    next_read: Time,
}

impl KeyWatch {
    /// The settings by which to judge a handshake.
    pub fn settings(&mut self, now: Time, hub: &Hub) -> Result<Settings> {
        if self.next_read <= now && hub.state.lock().recipe.config.has_key_directory() {
            hub.change_recipe(|recipe| recipe.config.reread_key_directory())?;
            self.next_read = now + KEY_DIRECTORY_LIFE;
        }
        Ok(hub.state.lock().recipe.config.settings.clone())
    }
}
