//! Every packet captured from IHMC's library decodes to the fields recorded with it.

use serde_json::{Value, json};

use super::traces;
use crate::wire::classic::{Block, Chunk, Cookie, Items, Opening, Packet};
use crate::wire::datagram;

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn opening_fields(opening: &Opening) -> Value {
    let [control, rs, us, ru, uu] = opening.first_tsns;
    json!({"validation": opening.validation, "control_tsn": control, "rs_tsn": rs, "us_tsn": us, "ru_tsn": ru, "uu_tsn": uu})
}

/// The fields of the original's cookie, as far as `length` bytes of it were sent.
fn cookie_fields(cookie: &Cookie, length: usize) -> Value {
    let pairs =
        ["validation", "control", "rs", "us", "ru", "uu", "port"].into_iter().flat_map(|name| {
            ["a", "z"].map(|side| (format!("{name}_{side}"), if name == "port" { 2 } else { 4 }))
        });
    let (mut fields, mut rest) = (json!({}), &cookie.0[..length]);
    for (name, size) in
        [("created_ms".into(), 8), ("lifespan_ms".into(), 8)].into_iter().chain(pairs)
    {
        match rest.split_off(..size) {
            Some(bytes) => {
                fields[name] =
                    json!(bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
            }
            None if rest.is_empty() => {}
            None => fields["cut"] = json!(hex(std::mem::take(&mut rest))),
        }
    }
    assert_eq!(fields["validation_a"], cookie.client_id());
    assert_eq!(fields["validation_z"], cookie.server_id());
    fields
}

fn block_fields(blocks: &[Block], flow_names: [&str; 3]) -> Value {
    let fields = blocks.iter().map(|block| {
        let flow = flow_names[block.flow.0.ilog2() as usize];
        match &block.items {
            Items::Ranges(ranges) => json!({"flow": flow, "ranges": ranges}),
            Items::Singles(singles) => json!({"flow": flow, "singles": singles}),
        }
    });
    fields.collect()
}

fn merged(mut fields: Value, more: Value) -> Value {
    fields.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    fields
}

fn chunk_fields(chunk: &Chunk) -> Value {
    let fields = match chunk {
        Chunk::Data { tag, payload } => json!({"tag": tag, "payload": hex(payload)}),
        Chunk::SAck(sack) => merged(
            json!({"control_ack": sack.cumulative[0], "rs_ack": sack.cumulative[1], "ru_ack": sack.cumulative[2],
                   "blocks": block_fields(&sack.blocks, ["control", "rs", "ru"])}),
            sack.received.map_or(
                json!({}),
                |got| json!({"bytes_received": got.count, "time_ms": got.last_arrival_ms}),
            ),
        ),
        Chunk::Cancelled(blocks) => json!({"blocks": block_fields(blocks, ["rs", "ru", "us"])}),
        Chunk::Heartbeat(time) | Chunk::Timestamp(time) | Chunk::TimestampAck(time) => {
            json!({"time_ms": time})
        }
        Chunk::Init(opening) | Chunk::SimpleConnect(opening) => opening_fields(opening),
        Chunk::InitAck { opening, cookie } => {
            merged(opening_fields(opening), json!({"cookie": cookie_fields(cookie, 64)}))
        }
        Chunk::SimpleConnectAck { opening, port, cookie } => merged(
            opening_fields(opening),
            json!({"port": port, "cookie": cookie_fields(cookie, 62)}),
        ),
        Chunk::CookieEcho { cookie, public_key } => {
            json!({"cookie": cookie_fields(cookie, 68), "public_key": hex(public_key)})
        }
        Chunk::CookieAck { port, sealed_secret: [] } => json!({"port": port}),
        Chunk::CookieAck { port, sealed_secret } => {
            json!({"port": port, "sealed_secret": hex(sealed_secret)})
        }
        Chunk::Suspend { public_key } => json!({"public_key": hex(public_key)}),
        Chunk::SuspendAck { sealed_secret } => json!({"sealed_secret": hex(sealed_secret)}),
        Chunk::Resume { proof } | Chunk::ReEstablish { proof } => json!({"proof": hex(proof)}),
        _ => json!({}),
    };
    merged(fields, json!({"type": chunk.name()}))
}

fn packet_fields(packet: &Packet) -> Value {
    let names = [
        "reliable",
        "sequenced",
        "message",
        "control",
        "prerequisites",
        "first",
        "middle",
        "last",
        "retransmitted",
    ];
    let header = packet.header;
    let flags: Vec<_> =
        (0..names.len()).filter(|bit| header.flags >> bit & 1 == 1).map(|bit| names[bit]).collect();
    merged(
        json!({"version": header.flags >> 12, "flags": flags, "window": header.window, "validation": header.validation,
               "seq": header.tsn, "chunks": packet.chunks.iter().map(chunk_fields).collect::<Value>()}),
        header.prerequisites.map_or(json!({}), |fields| json!({"prerequisites": fields})),
    )
}

#[test]
fn decode_to_their_fields_and_encode_back() {
    let folder =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/vectors/mockets")).unwrap();
    let files = folder.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> = files
        .filter_map(|file| Some(format!("mockets/{}", file.strip_suffix(".jsonl")?)))
        .collect();
    assert_eq!(names.len(), 20);
    for mut recorded in names.iter().flat_map(|name| traces::read(name)) {
        let packet = Packet::decode(&recorded.bytes).unwrap();
        for chunk in recorded.decoded["chunks"].as_array_mut().unwrap() {
            chunk.as_object_mut().unwrap().remove("length");
        }
        assert_eq!(packet_fields(&packet), recorded.decoded);

        let encoded = datagram(|writer| packet.encode(writer));
        assert_eq!(Packet::decode(&encoded).as_ref(), Ok(&packet));
        // We send the whole cookie, and count a sealed secret in its chunk's length.
        let differs_on_purpose = matches!(
            packet.chunks[..],
            [Chunk::InitAck { .. }
                | Chunk::SimpleConnectAck { .. }
                | Chunk::CookieAck { sealed_secret: [_, ..], .. }]
        );
        assert!(differs_on_purpose || encoded == recorded.bytes, "{packet:?}");
    }
}
