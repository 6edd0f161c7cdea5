//! The frame format: a version byte, then a MessagePack array. `[sender, [packet, …]]` is a batch, and `[sender,
//! number, total, offset, bytes]` is a fragment of a long packet. Every length is checked before use.

use bytes::Bytes;
use rmp::{decode, encode};
use smallvec::SmallVec;

use crate::cluster::{MAX_PACKET_BYTES, MESSAGE_VERSION, PeerId};

pub const MAX_FRAME_BYTES: usize = 256 << 10;
/// At most this much of a frame is not packets and their headers.
pub const FRAME_OVERHEAD: usize = 40;
pub const PACKET_OVERHEAD: usize = 5;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    Batch { from: PeerId, packets: SmallVec<[Bytes; 4]> },
    Fragment(Fragment),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fragment {
    pub from: PeerId,
    /// Tells the sender's long packets apart.
    pub number: u64,
    pub total: usize,
    pub offset: usize,
    pub bytes: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameError {
    Malformed,
    Oversized,
    Version,
}

pub fn batch(from: PeerId, packets: &[Bytes]) -> Bytes {
    let mut frame = start_frame(2, from, packets.iter().map(|packet| packet.len() + PACKET_OVERHEAD).sum());
    // Writing to a vector cannot fail.
    let _ = encode::write_array_len(&mut frame, packets.len() as u32);
    for packet in packets {
        let _ = encode::write_bin(&mut frame, packet);
    }
    frame.into()
}

pub fn fragment(fragment: &Fragment) -> Bytes {
    let mut frame = start_frame(5, fragment.from, fragment.bytes.len() + PACKET_OVERHEAD);
    for number in [fragment.number, fragment.total as u64, fragment.offset as u64] {
        let _ = encode::write_uint(&mut frame, number);
    }
    let _ = encode::write_bin(&mut frame, &fragment.bytes);
    frame.into()
}

fn start_frame(fields: u32, from: PeerId, content_bytes: usize) -> Vec<u8> {
    let mut frame = Vec::with_capacity(FRAME_OVERHEAD + content_bytes);
    frame.push(MESSAGE_VERSION);
    let _ = encode::write_array_len(&mut frame, fields);
    let _ = encode::write_uint(&mut frame, from.0);
    frame
}

/// The packets are slices of `frame`.
pub fn parse(frame: &Bytes) -> Result<Frame, FrameError> {
    let mut rest = match frame.split_first() {
        _ if frame.len() > MAX_FRAME_BYTES => return Err(FrameError::Oversized),
        Some((&MESSAGE_VERSION, rest)) => rest,
        Some(_) => return Err(FrameError::Version),
        None => return Err(FrameError::Malformed),
    };
    let parsed = parse_fields(frame, &mut rest).filter(|_| rest.is_empty()).ok_or(FrameError::Malformed)?;
    match &parsed {
        Frame::Fragment(part) if part.total > MAX_PACKET_BYTES => Err(FrameError::Oversized),
        Frame::Fragment(part) if !(1..=part.total.saturating_sub(part.offset)).contains(&part.bytes.len()) => {
            Err(FrameError::Malformed)
        }
        _ => Ok(parsed),
    }
}

fn parse_fields(frame: &Bytes, rest: &mut &[u8]) -> Option<Frame> {
    let binary = |rest: &mut &[u8]| {
        let length = decode::read_bin_len(rest).ok()? as usize;
        rest.split_off(..length).map(|bytes| frame.slice_ref(bytes))
    };
    let (count, from) = (decode::read_array_len(rest).ok()?, PeerId(decode::read_int(rest).ok()?));
    match count {
        2 => {
            let mut packets = SmallVec::new();
            for _ in 0..decode::read_array_len(rest).ok()? {
                packets.push(binary(rest)?);
            }
            Some(Frame::Batch { from, packets })
        }
        5 => Some(Frame::Fragment(Fragment {
            from,
            number: decode::read_int(rest).ok()?,
            total: decode::read_int(rest).ok()?,
            offset: decode::read_int(rest).ok()?,
            bytes: binary(rest)?,
        })),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nats::transport::fuzz::{FRAMES, reencode};

    const BATCH: &[u8] = b"\x06\x92\xcf\x01\x02\x03\x04\x05\x06\x07\x08\x92\xc4\x02hi\xc4\x00";
    const FRAGMENT: &[u8] = b"\x06\x95\x07\x09\xce\x00\x10\x00\x00\xcd\x01\x00\xc4\x03abc";

    #[test]
    fn the_bytes_of_version_5_never_change() {
        let packets = ["hi".into(), Bytes::new()].into_iter().collect();
        let part = Fragment { from: PeerId(7), number: 9, total: 1 << 20, offset: 256, bytes: "abc".into() };
        let frames = [Frame::Batch { from: PeerId(0x0102_0304_0506_0708), packets }, Frame::Fragment(part)];
        for (frame, bytes) in frames.into_iter().zip([BATCH, FRAGMENT]) {
            assert_eq!(reencode(&frame), bytes);
            assert_eq!(parse(&bytes.into()), Ok(frame));
        }
    }

    #[test]
    fn the_overhead_allowed_for_is_enough() {
        let (from, total, bytes) = (PeerId(u64::MAX), MAX_PACKET_BYTES, Bytes::from(vec![0; 70_000]));
        let frame = fragment(&Fragment { from, number: u64::MAX, total, offset: total / 2, bytes: bytes.clone() });
        assert!(frame.len() <= FRAME_OVERHEAD + PACKET_OVERHEAD + bytes.len());
    }

    /// The fuzz target's random mutants seldom spell a huge length or count, so this tries each at every position.
    #[test]
    fn a_frame_with_a_huge_length_is_refused_or_read_as_what_it_now_says() {
        for (frame, marker) in
            [BATCH, FRAGMENT].into_iter().flat_map(|frame| [0xc6, 0xce, 0xcf, 0xdd].map(|byte| (frame, byte)))
        {
            for at in 0..frame.len() {
                let length = [frame.len() as u8 + 4];
                (FRAMES.check)(&[&length, &frame[..at], &[marker, 0xff, 0xff, 0xff, 0xff], &frame[at + 1..]].concat());
            }
        }
    }
}
