//! What can be told of a datagram in either framing, without its connection.

use super::{Decoded, Reader, classic, native};

/// The sender's id in a packet of an open connection, by which a shared port finds the connection.
pub fn connection_id(datagram: &[u8]) -> Option<u32> {
    let mut reader = Reader::new(datagram);
    if native::is_native(datagram) {
        return native::Header::decode(&mut reader).ok().map(|header| header.id);
    }
    let header = classic::Header::decode(&mut reader).ok()?;
    let is_request = reader.u16().is_ok_and(classic::is_for_listener);
    (!is_request).then_some(header.validation)
}

/// The framing, the packet's number and what it holds. Has no commas or quotes, so it fits a CSV
/// field.
pub fn describe(datagram: &[u8]) -> String {
    let described = if native::is_native(datagram) {
        describe_native(datagram)
    } else {
        describe_classic(datagram)
    };
    described.unwrap_or_else(|malformed| malformed.to_string())
}

fn describe_classic(datagram: &[u8]) -> Decoded<String> {
    let packet = classic::Packet::decode(datagram)?;
    let names: Vec<_> = packet.chunks.iter().map(classic::Chunk::name).collect();
    let mut line = format!("classic {}", names.join(" + "));
    if names.contains(&"Data") {
        line += &format!(" {:?} tsn={}", packet.header.flow(), packet.header.tsn);
    }
    Ok(line)
}

fn describe_native(datagram: &[u8]) -> Decoded<String> {
    let mut reader = Reader::new(datagram);
    let header = native::Header::decode(&mut reader)?;
    let content = match header.kind {
        native::Kind::Plain => {
            let frames = native::Frames::new(reader.rest());
            let mut names = frames.map(|frame| Ok(frame?.name())).collect::<Decoded<Vec<_>>>()?;
            names.dedup();
            names.join(" + ")
        }
        native::Kind::Sealed { .. } => "encrypted".into(),
        native::Kind::Resume(step) => format!("Resume{step:?}"),
    };
    let path = if header.path == 0 { String::new() } else { format!(" path {}", header.path) };
    Ok(format!("native{path} #{} {content}", header.number))
}
