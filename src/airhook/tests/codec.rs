use proptest::collection::vec;
use proptest::prelude::*;

use crate::airhook::packet::{Header, Malformed, Packet, encode_run};

pub fn encode<'a>(header: &Header<'_>, messages: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut buffer = vec![0; 4096];
    let mut length = header.encode(&mut buffer);
    assert_eq!(length, header.encoded_len());
    for message in messages {
        length += encode_run(message, &mut buffer[length..]);
    }
    buffer.truncate(length);
    buffer
}

proptest! {
    #[test]
    fn a_packet_survives_encoding_and_no_cut_invents_a_message(
        (observed, sequence) in any::<(u8, u16)>(),
        peer_session in prop_oneof![Just(0), any::<u32>()],
        session in prop_oneof![Just(0), any::<u32>()],
        next_message in prop_oneof![Just(0), any::<u8>()],
        missed in prop_oneof![Just(vec![]), vec(any::<u8>(), 1..=256)],
        messages in vec(vec(any::<u8>(), 1..=256), 0..5),
    ) {
        let header = Header { observed, sequence, peer_session, session, next_message, missed: &missed };
        let bytes = encode(&header, messages.iter().map(Vec::as_slice));
        let mut whole_prefixes = 0;
        for length in 0..=bytes.len() {
            match Packet::decode(&bytes[..length]) {
                Ok(packet) => {
                    prop_assert_eq!(packet.header, header);
                    prop_assert_eq!(packet.messages.collect::<Vec<_>>(), &messages[..whole_prefixes]);
                    whole_prefixes += 1;
                }
                Err(cause) => prop_assert_eq!(cause, Malformed::Truncated),
            }
        }
        prop_assert_eq!(whole_prefixes, messages.len() + 1);
    }

    #[test]
    fn whatever_decodes_means_the_same_when_encoded_again(
        bytes in vec(prop_oneof![0..4u8, 0..32u8, any::<u8>()], 0..24),
    ) {
        if let Ok(packet) = Packet::decode(&bytes) {
            let again = encode(&packet.header, packet.messages);
            prop_assert_eq!(Packet::decode(&again), Ok(packet));
        }
    }
}

#[test]
fn the_interval_is_skipped() {
    let packet = Packet::decode(&[0x03, 0, 0, 1, 99, 7, 0, b'x']).unwrap();
    assert_eq!(packet.header.next_message, 7);
    assert_eq!(packet.messages.collect::<Vec<_>>(), [b"x"]);
}

#[test]
fn out_of_band_and_overfull_datagrams_are_refused() {
    assert_eq!(Packet::decode(&[0x80, 0, 0, 1]), Err(Malformed::OutOfBand));
    assert_eq!(Packet::decode(&[0; 4 + 2 * 256]).unwrap().message_count, 256);
    assert_eq!(Packet::decode(&[0; 4 + 2 * 257]), Err(Malformed::TooManyMessages));
}
