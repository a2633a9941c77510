//! From a configuration file, however it was saved, to its keys and values.

use std::char::REPLACEMENT_CHARACTER;
use std::io;
use std::path::Path;

use crate::net::read_small_file;

const QUOTES: [(char, char); 4] = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')];

/// What editors leave in a file unseen. Dropping NULs also reads UTF-16 that has no byte order mark.
const INVISIBLE: [char; 4] = ['\0', '\u{feff}', '\u{200b}', '\x1a'];
/// More NULs than UTF-16 has in a row, as in a file that a power cut has zeroed.
const ZEROED: &str = "\0\0\0";

/// A line that is neither empty nor a comment.
pub struct Line<'a> {
    pub number: usize,
    /// The whole line, but for its comment.
    pub content: &'a str,
    /// The key and the value, if there is an `=`.
    pub setting: Option<(&'a str, &'a str)>,
}

impl Line<'_> {
    pub fn is_text(&self) -> bool {
        // A quoted value may go on past a `#`.
        let value = self.setting.map_or("", |(_, value)| value);
        !self.content.contains(REPLACEMENT_CHARACTER) && !value.contains(REPLACEMENT_CHARACTER)
    }
}

/// The file's text, with LF line ends. Bytes that are no text become U+FFFD.
pub fn read(path: &Path) -> io::Result<String> {
    let bytes = read_small_file(path)?;
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let visible = text.replace(ZEROED, "\u{fffd}").replace(INVISIBLE, "");
    Ok(visible.replace("\r\n", "\n").replace('\r', "\n"))
}

pub fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    text.lines().zip(1..).filter_map(|(line, number)| {
        let content = without_comment(line);
        let sides = line.split_once('=').filter(|_| content.contains('='));
        let setting = sides.map(|(key, rest)| (key.trim(), value(rest)));
        (!content.is_empty()).then_some(Line { number, content, setting })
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
