//! Turns a file's bytes into text, however an editor saved it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the file is neither UTF-8 nor UTF-16; save it as UTF-8")]
pub struct UnknownEncoding {
    pub line: usize,
}

/// Accepts UTF-8 and UTF-16, with or without a byte-order mark, and any line ends. A legacy code
/// page is refused, since guessing one would silently change names and secrets.
pub fn decode(bytes: &[u8]) -> Result<String, UnknownEncoding> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // UTF-32 reads as UTF-16 with NULs in between.
    match text.find(|c| c == '\0' || (damaged && c == char::REPLACEMENT_CHARACTER)) {
        Some(at) => Err(UnknownEncoding { line: text[..at].matches('\n').count() + 1 }),
        None => Ok(text.trim_start_matches('\u{feff}').to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_legacy_code_page_is_refused_at_its_line() {
        assert_eq!(decode(b"a = 1\r\nname = \"Guldniv\xe5n\""), Err(UnknownEncoding { line: 2 }));
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn every_way_of_saving_reads_the_same(text in "[a-z#][a-zå€😀 \n]{0,40}") {
            for saved in [text.clone(), format!("\u{feff}{text}"), text.replace('\n', "\r\n")] {
                let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [saved.into_bytes(), little, big] {
                    prop_assert_eq!(decode(&bytes), Ok(text.clone()));
                }
            }
        }
    }
}
