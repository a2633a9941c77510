//! From a configuration file, however it was saved, to its keys and values.

use std::io;
use std::path::Path;

use crate::net::read_small_file;

const QUOTES: [(char, char); 4] = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')];

/// A line that is neither empty nor a comment.
pub struct Line<'a> {
    pub number: usize,
    /// The whole line if it has no `=`.
    pub key: &'a str,
    pub value: Option<&'a str>,
}

/// The file's text, with LF line ends.
pub fn read(path: &Path) -> io::Result<String> {
    let text = decode(&read_small_file(path)?)?;
    // Files that were joined end to end have byte order marks in the middle too.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace(['\u{feff}', '\u{200b}', '\x1a'], ""))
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
