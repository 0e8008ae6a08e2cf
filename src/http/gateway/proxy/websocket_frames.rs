//! Where the frames of a WebSocket begin and end (RFC 6455 §5.2), so that a close frame can go between two.
//! The bytes themselves pass unchanged, whatever extensions the two ends have agreed on.

const CLOSE: u8 = 0x8;
const FINAL: u8 = 0x80;
const MASKED: u8 = 0x80;

/// Tracks the frame boundaries in one direction of a WebSocket.
#[derive(Default)]
pub struct FrameTracker {
    /// The bytes of the next frame's header that have been seen so far.
    header: Vec<u8>,
    payload_left: u64,
    /// Whether a close frame has been seen. No frame may follow one.
    pub has_closed: bool,
}

impl FrameTracker {
    pub fn is_between_frames(&self) -> bool {
        self.header.is_empty() && self.payload_left == 0
    }

    /// The number of further bytes that are certain to belong to the current frame.
    pub fn rest_of_frame(&self) -> usize {
        usize::try_from(self.payload_left).unwrap_or(usize::MAX).max(1)
    }

    pub fn advance(&mut self, mut bytes: &[u8]) {
        while let Some(first) = bytes.first() {
            let taken = self.rest_of_frame().min(bytes.len());
            if self.payload_left > 0 {
                self.payload_left -= taken as u64;
            } else {
                self.header.push(*first);
                if let Some(length) = payload_length(&self.header) {
                    self.has_closed |= self.header[0] & 0x0f == CLOSE;
                    self.payload_left = length;
                    self.header.clear();
                }
            }
            bytes = &bytes[taken..];
        }
    }
}

/// None until the header is whole.
fn payload_length(header: &[u8]) -> Option<u64> {
    let [_, second, rest @ ..] = header else { return None };
    let rest = &rest[..rest.len().checked_sub(if second & MASKED == 0 { 0 } else { 4 })?];
    match second & !MASKED {
        126 => Some(u16::from_be_bytes(rest.try_into().ok()?).into()),
        127 => Some(u64::from_be_bytes(rest.try_into().ok()?)),
        short => Some(short.into()),
    }
}

/// A frame to a server needs a mask. `reason` has at most 123 bytes.
pub fn close_frame(code: u16, reason: &str, mask: Option<[u8; 4]>) -> Vec<u8> {
    let payload = [&code.to_be_bytes(), reason.as_bytes()].concat();
    let mut frame = vec![FINAL | CLOSE, payload.len() as u8 | mask.map_or(0, |_| MASKED)];
    frame.extend(mask.iter().flatten());
    frame.extend(payload.iter().zip(mask.unwrap_or_default().iter().cycle()).map(|(byte, mask)| byte ^ mask));
    frame
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tokio_tungstenite::tungstenite::protocol::frame::Frame;
    use tokio_tungstenite::tungstenite::protocol::frame::coding::{Data, OpCode};

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn it_finds_the_ends_of_another_librarys_frames_however_they_are_cut(
            frames in prop::collection::vec((prop::sample::select(vec![0, 1, 125, 126, 300, 65_535, 65_536]), any::<bool>()), 1..5),
            cuts in prop::collection::vec(prop_oneof![1..16usize, 1..40_000usize], 1..20),
        ) {
            let mut bytes = Vec::new();
            let mut ends = Vec::new();
            for (length, is_masked) in frames {
                let mut frame = Frame::message(vec![0x88; length], OpCode::Data(Data::Binary), true);
                frame.header_mut().mask = is_masked.then_some([0, 0x7e, 0x7f, 0xff]);
                frame.format(&mut bytes).unwrap();
                ends.push(bytes.len());
            }
            let mut tracker = FrameTracker::default();
            let mut at = 0;
            for cut in cuts.into_iter().chain([bytes.len()]) {
                let next = bytes.len().min(at + cut);
                tracker.advance(&bytes[at..next]);
                at = next;
                prop_assert_eq!(tracker.is_between_frames(), ends.contains(&at));
                prop_assert!(ends.contains(&at) || !ends.iter().any(|end| (at + 1..at + tracker.rest_of_frame()).contains(end)));
            }
            prop_assert!(!tracker.has_closed);
            tracker.advance(&close_frame(1008, "why", Some([1, 2, 3, 4])));
            prop_assert!(tracker.has_closed);
            prop_assert!(tracker.is_between_frames());
        }
    }
}
