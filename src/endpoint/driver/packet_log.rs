//! The transmit and receive logs: a line of CSV for each datagram.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, Write as _};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{SystemTime, UNIX_EPOCH};

use crate::config::Config;
use crate::sync::lock;
use crate::{net, protocol};

const HEADER: &str = "time,peer,bytes,packet\n";
/// A full file is renamed and begun anew, so a log takes at most twice this.
const LARGEST_FILE: usize = 16 << 20;

#[derive(Default)]
pub struct PacketLogs {
    pub transmit: Option<Arc<PacketLog>>,
    pub receive: Option<Arc<PacketLog>>,
}

impl PacketLogs {
    pub fn configure(&mut self, config: &Config) {
        let directory = || std::env::current_dir().unwrap_or_default();
        let switch = |log: &mut Option<Arc<PacketLog>>, on: bool, prefix: &str| {
            let new = || Arc::new(PacketLog::new(&directory(), prefix, LARGEST_FILE));
            *log = on.then(|| log.take().unwrap_or_else(new));
        };
        switch(&mut self.transmit, config.log_transmitted, "mmxmit");
        switch(&mut self.receive, config.log_received, "mmrecv");
    }
}

enum LogFile {
    Unopened,
    Open { file: File, size: usize },
    Failed,
}

pub struct PacketLog {
    path: PathBuf,
    largest: usize,
    log_file: Mutex<LogFile>,
}

impl PacketLog {
    /// The file appears with the first datagram.
    fn new(directory: &Path, prefix: &str, largest: usize) -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(1);
        let seconds = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let (process, count) = (std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let path = directory.join(format!("{prefix}_{seconds}_{process}_{count}.log"));
        Self { path, largest, log_file: Mutex::new(LogFile::Unopened) }
    }

    /// A log that cannot be written says so once and stops; the connection goes on.
    pub fn record<'a>(&self, datagrams: impl Iterator<Item = (&'a [u8], SocketAddr)>) {
        let time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let mut lines = String::new();
        for (bytes, peer) in datagrams {
            _ = writeln!(lines, "{time:.6},{peer},{},{}", bytes.len(), protocol::describe(bytes));
        }
        let mut log_file = lock(&self.log_file);
        if let Err(cause) = self.append(&mut log_file, &lines) {
            *log_file = LogFile::Failed;
            drop(log_file);
            log::error!("cannot write {}: {cause}", self.path.display());
        }
    }

    fn append(&self, log_file: &mut LogFile, lines: &str) -> io::Result<()> {
        if matches!(log_file, LogFile::Open { size, .. } if *size + lines.len() > self.largest) {
            fs::rename(&self.path, self.path.with_extension("old.log"))?;
            *log_file = LogFile::Unopened;
        }
        if matches!(log_file, LogFile::Unopened) {
            let mut file = net::create_file(&self.path)?;
            file.write_all(HEADER.as_bytes())?;
            *log_file = LogFile::Open { file, size: HEADER.len() };
        }
        if let LogFile::Open { file, size } = log_file {
            file.write_all(lines.as_bytes())?;
            *size += lines.len();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_never_outgrows_two_files() {
        let directory = std::env::temp_dir().join(format!("mockets-log-{}", std::process::id()));
        fs::create_dir_all(&directory).unwrap();
        let log = PacketLog::new(&directory, "mmxmit", 1000);
        for _ in 0..200 {
            log.record([(b"junk".as_slice(), "127.0.0.1:9".parse().unwrap())].into_iter());
        }
        let files = fs::read_dir(&directory).unwrap();
        let texts: Vec<_> =
            files.map(|it| fs::read_to_string(it.unwrap().path()).unwrap()).collect();
        fs::remove_dir_all(&directory).unwrap();
        assert_eq!(texts.len(), 2);
        assert!(texts.iter().all(|text| text.starts_with(HEADER) && text.len() <= 1000));
    }
}
