//! The listener's file thread. It reads the configuration files and the key directory, so that a
//! slow disk holds up handshakes only, and never the data on a shared port.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::config::{ListenerConfig, Snapshot};
use super::state::SharedListener;
use crate::time::Time;
use crate::{Result, net};

/// The longest that a listener goes by an old view of its key directory.
const KEY_DIRECTORY_LIFE: Duration = Duration::from_secs(1);
/// Keeps a flood of requests from taking a whole core for reading files.
const PAUSE: Duration = Duration::from_millis(1);

/// Starts the thread if the configuration has files, and it is not running.
pub fn start(listener: &Arc<SharedListener>, config: &ListenerConfig) -> Result<()> {
    let mut reader =
        FileReader { listener: Arc::clone(listener), next_key_check: Time::ZERO, last: None };
    if config.has_files() { listener.start_file_thread(move || reader.run()) } else { Ok(()) }
}

/// What a snapshot was made from.
struct Sources {
    config: Arc<ListenerConfig>,
    contents: Vec<Option<Vec<u8>>>,
}

struct FileReader {
    listener: Arc<SharedListener>,
    next_key_check: Time,
    last: Option<(Sources, Snapshot)>,
}

impl FileReader {
    fn run(&mut self) {
        let listener = Arc::clone(&self.listener);
        while let Some(wants_snapshot) = listener.await_file_work(self.next_key_check) {
            let turn = listener.prepare();
            let has_read_keys = self.read_keys();
            if wants_snapshot {
                listener.deliver_snapshot(self.snapshot());
            }
            drop(turn);
            if has_read_keys {
                listener.end_revoked(false);
            }
            thread::sleep(PAUSE);
        }
    }

    /// False if it is not time to.
    fn read_keys(&mut self) -> bool {
        let mut config = ListenerConfig::clone(self.listener.enter().config());
        let is_due = self.next_key_check <= net::now();
        let Some(directory) = is_due.then(|| config.base().key_directory()).flatten() else {
            return false;
        };
        match config.base_mut().update_key_directory(directory.reread()) {
            Ok(()) => self.listener.set_config(config),
            Err(failure) => log::error!("cannot update the listener's keys: {failure}"),
        }
        self.next_key_check = net::now() + KEY_DIRECTORY_LIFE;
        true
    }

    /// Files are parsed only when something has changed, so that no request can repeat their
    /// faults in the log.
    fn snapshot(&mut self) -> Snapshot {
        let config = Arc::clone(self.listener.enter().config());
        let contents = config.files().map(|path| net::read_small_file(path).ok()).collect();
        let new = Sources { config, contents };
        self.last.take_if(|(old, _)| {
            !Arc::ptr_eq(&old.config, &new.config) || old.contents != new.contents
        });
        let reread = || {
            let snapshot = new.config.reread();
            (new, snapshot)
        };
        self.last.get_or_insert_with(reread).1.clone()
    }
}
