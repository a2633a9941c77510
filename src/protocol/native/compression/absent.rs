//! Stands in for deflate in a build without it. Such a build never agrees on compression.

pub enum Deflater {}

impl Deflater {
    pub fn new(_dictionary: &[u8]) -> Option<Self> {
        None
    }

    pub fn add(&mut self, _input: &[u8], _output: &mut Vec<u8>) -> Option<()> {
        match *self {}
    }
}

pub fn inflate(_dictionary: &[u8], _input: &[u8], _most: usize) -> Option<Vec<u8>> {
    None
}
