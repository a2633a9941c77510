//! Raw deflate (RFC 1951) with a preset dictionary.

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress};

const LEVEL: Compression = Compression::new(7);

/// It takes about 400 KiB, so it lives only while one packet is filled.
pub struct Deflater(Compress);

impl Deflater {
    pub fn new(dictionary: &[u8]) -> Option<Self> {
        let mut stream = Compress::new(LEVEL, false);
        if !dictionary.is_empty() {
            stream.set_dictionary(dictionary).ok()?;
        }
        Some(Self(stream))
    }

    /// Appends to the stream in `output`, which can then be cut there and still give all of `input`.
    pub fn add(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<()> {
        output.reserve(input.len() + input.len() / 8 + 64);
        let before = self.0.total_in();
        self.0.compress_vec(input, output, FlushCompress::Partial).ok()?;
        let is_whole = self.0.total_in() - before == input.len() as u64;
        (is_whole && output.len() < output.capacity()).then_some(())
    }
}

/// `None` if the stream is malformed, or gives more than `most` bytes.
pub fn inflate(dictionary: &[u8], input: &[u8], most: usize) -> Option<Vec<u8>> {
    let mut stream = Decompress::new(false);
    if !dictionary.is_empty() {
        stream.set_dictionary(dictionary).ok()?;
    }
    let mut output = Vec::with_capacity(most + 1);
    stream.decompress_vec(input, &mut output, FlushDecompress::Sync).ok()?;
    (output.len() <= most).then_some(output)
}
