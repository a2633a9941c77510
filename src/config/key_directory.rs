//! A listener's directory of keys, one to a file. A bad file takes only its own key away.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::key_file;
use crate::settings::PreSharedKey;
use crate::{ErrorKind, Result, net};

/// A listener tries each in turn on every handshake.
pub const MOST_KEYS: usize = 1024;

/// What the directory held when it was read.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct KeyDirectory {
    path: PathBuf,
    /// In the order of their names.
    keys: Vec<PreSharedKey>,
    /// Kept so that each is logged once, however often the directory is read.
    faults: BTreeSet<String>,
}

impl KeyDirectory {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let unread = Self { path: path.to_owned(), ..Self::default() };
        unread.read().inspect(|reading| reading.log_faults_since(&unread))
    }

    /// A directory that has gone admits nobody, but a lack of descriptors or memory revokes nothing.
    pub fn reread(&self) -> Self {
        let reading = self.read().unwrap_or_else(|fault| Self {
            path: self.path.clone(),
            keys: if fault.kind() == ErrorKind::System { self.keys.clone() } else { Vec::new() },
            faults: [fault.to_string()].into(),
        });
        reading.log_faults_since(self);
        reading
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn keys(&self) -> &[PreSharedKey] {
        &self.keys
    }

    fn read(&self) -> Result<Self> {
        let (mut keys, mut faults) = (Vec::new(), BTreeSet::new());
        let files = self.files()?;
        let mut files = files.iter();
        while keys.len() < MOST_KEYS
            && let Some(file) = files.next()
        {
            match key_file::read(file) {
                Ok(key) => keys.push(key),
                Err(fault) if fault.kind() == ErrorKind::System => return Err(fault),
                Err(fault) => _ = faults.insert(format!("a key is refused: {fault}")),
            }
        }
        faults.extend(files.map(|file| {
            format!("a key is refused: {} is past the limit of {MOST_KEYS}", file.display())
        }));
        keys.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(Self { path: self.path.clone(), keys, faults })
    }

    /// The visible `*.key` files. Those in use come first and then the oldest, so that a file too
    /// many never takes another's place.
    fn files(&self) -> Result<Vec<PathBuf>> {
        let names = net::list_directory(&self.path)
            .map_err(|cause| key_file::unreadable(&self.path, &cause))?;
        let mut files: Vec<_> = (names.iter())
            .filter(|name| !name.as_os_str().as_encoded_bytes().starts_with(b"."))
            .filter(|name| name.extension().is_some_and(|it| it.eq_ignore_ascii_case("key")))
            .map(|name| self.path.join(name))
            .collect();
        files.sort_by_cached_key(|file| {
            let name = key_file::key_name(file);
            let is_new = self.keys.binary_search_by(|key| key.name.cmp(&name)).is_err();
            (is_new, file.metadata().and_then(|it| it.modified()).ok(), name)
        });
        Ok(files)
    }

    fn log_faults_since(&self, earlier: &Self) {
        for fault in self.faults.difference(&earlier.faults) {
            log::error!("PreSharedKeyDirectory: {fault}");
        }
    }
}
