//! Recognises a line that asks for security, however it is typed, so that one that cannot be
//! applied stops connections where it would otherwise leave them in plaintext.

use super::format::{Boolean, Format};
use super::keys::{self, CA_FILE, END_REVOKED, KEY_FILE, Key};

/// What gives a security key away, and the key to blame if no whole name follows. The short stems
/// count only at the start of a word, or `QPSK` and `BackendTLS` would.
const STEMS: [(&str, &str); 5] = [
    ("preshare", KEY_FILE),
    ("sharedkey", KEY_FILE),
    ("endrevoked", END_REVOKED),
    ("psk", KEY_FILE),
    ("dtls", CA_FILE),
];
const SHORT_STEM: usize = 4;

/// The security key that a line names, other than in its value.
pub fn security_key(line: &str) -> Option<&'static Key> {
    let (names, value) = line.rsplit_once('=').unwrap_or((line, ""));
    let (letters, word_starts) = spell(names);
    let (at, blamed) = (0..letters.len()).find_map(|at| {
        let counts = |stem: &str| stem.len() > SHORT_STEM || word_starts[at];
        let found = STEMS.iter().find(|(stem, _)| letters[at..].starts_with(stem) && counts(stem));
        found.map(|(_, blamed)| (at, blamed))
    })?;
    // Programs share files, and "proxy.UseDTLS=false" asks for nothing.
    if at > 0 && !names.contains('=') && Boolean(true).parse(value.trim()) == Some(false) {
        return None;
    }
    let is_spelled = |key: &&Key| letters[at..].starts_with(&key.name.to_ascii_lowercase());
    let whole = keys::ALL.iter().filter(is_spelled).max_by_key(|key| key.name.len());
    whole.or_else(|| keys::find(blamed).ok())
}

/// The text's ASCII letters in lower case, and for each whether it starts a word.
fn spell(text: &str) -> (String, Vec<bool>) {
    let (mut letters, mut word_starts, mut previous) = (String::new(), Vec::new(), ' ');
    for character in text.chars().map(narrow) {
        if character.is_ascii_alphabetic() {
            letters.push(character.to_ascii_lowercase());
            let is_hump = previous.is_ascii_lowercase() && character.is_ascii_uppercase();
            word_starts.push(is_hump || !previous.is_ascii_alphabetic());
        }
        previous = character;
    }
    (letters, word_starts)
}

/// East Asian keyboards type full-width forms of ASCII.
fn narrow(character: char) -> char {
    match character {
        '！'..='～' => char::from((u32::from(character) - 0xfee0) as u8),
        _ => character,
    }
}
