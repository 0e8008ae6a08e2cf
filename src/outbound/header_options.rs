//! How HTTP/1.1 headers are read and written, toward clients and toward other servers alike.

/// hyper takes this many without allocating.
const DEFAULT_MAX_LINES: usize = 100;

#[derive(Clone, Copy)]
pub struct HeaderOptions {
    pub max_lines: usize,
    /// Names keep the case in which they came, and Keyward's own are capitalised.
    pub preserve_case: bool,
}

impl HeaderOptions {
    /// None if hyper's own limit is the right one.
    pub fn custom_max_lines(self) -> Option<usize> {
        Some(self.max_lines).filter(|lines| *lines != DEFAULT_MAX_LINES)
    }
}
