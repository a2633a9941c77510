//! From a configuration file, however it was saved, to its keys and values.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::{Error, ErrorKind, Result};

pub const LARGEST_FILE: u64 = 256 << 10;
const QUOTES: [(char, char); 4] = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')];

/// A line that is neither empty nor a comment.
pub struct Line<'a> {
    pub number: usize,
    /// The whole line if it has no `=`.
    pub key: &'a str,
    pub value: Option<&'a str>,
}

/// The file's text, with LF line ends.
pub fn read(path: &Path) -> Result<String> {
    let text = read_bytes(path).and_then(|bytes| decode(&bytes)).map_err(|cause| {
        Error::new(ErrorKind::Config, format!("cannot read {}: {cause}", path.display()))
    })?;
    // Files that were joined end to end have byte order marks in the middle too.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace(['\u{feff}', '\u{200b}', '\x1a'], ""))
}

pub fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    // Merely opening a pipe can block, and opening a serial port can reset the radio behind it.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let file =
        File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
    let mut bytes = Vec::new();
    file.take(LARGEST_FILE + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err(io::Error::other(format!("it is larger than {} KiB", LARGEST_FILE >> 10)));
    }
    Ok(bytes)
}

/// Bytes that are not Unicode are replaced: harmless in a comment, and an error anywhere else.
fn decode(bytes: &[u8]) -> io::Result<String> {
    let text = match bytes {
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => Some(String::from_utf8_lossy(bytes).into_owned()),
    };
    text.filter(|text| !text.contains('\0'))
        .ok_or_else(|| io::Error::other("it is not text in UTF-8 or UTF-16"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, rest) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    rest.is_empty().then(|| String::from_utf16_lossy(&units))
}

pub fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    text.lines().zip(1..).filter_map(|(line, number)| {
        let content = without_comment(line);
        if content.is_empty() {
            return None;
        }
        Some(match content.split_once('=') {
            Some((key, _)) => {
                let value = line.split_once('=').map(|(_, rest)| value(rest));
                Line { number, key: key.trim(), value }
            }
            None => Line { number, key: content, value: None },
        })
    })
}

/// What follows the `=`, without its quotes or its comment.
fn value(text: &str) -> &str {
    let quoted = QUOTES.iter().find_map(|&(open, close)| {
        let (inside, after) = text.trim_start().strip_prefix(open)?.split_once(close)?;
        without_comment(after).is_empty().then_some(inside)
    });
    quoted.unwrap_or_else(|| without_comment(text))
}

/// `;` and `//` count only at the start of a word, since "1;5" must not be read as 1.
pub fn without_comment(text: &str) -> &str {
    let starts_comment = |&(at, character): &(usize, char)| {
        let starts_word = text[..at].chars().next_back().is_none_or(char::is_whitespace);
        character == '#' || (starts_word && (character == ';' || text[at..].starts_with("//")))
    };
    let end = text.char_indices().find(starts_comment).map_or(text.len(), |(at, _)| at);
    text[..end].trim()
}
