//! Random bytes, and random strings for credentials.

use super::CryptoError;

pub fn bytes<const N: usize>() -> Result<[u8; N], CryptoError> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes)?;
    Ok(bytes)
}

/// Letters and digits need no escaping in a URL, header or shell. Each character has 5.95 bits of entropy.
pub fn alphanumeric(length: usize) -> Result<String, CryptoError> {
    let mut text = String::with_capacity(length);
    while text.len() < length {
        let usable = bytes::<64>()?.into_iter().map(|byte| byte & 0x7f).filter(u8::is_ascii_alphanumeric);
        text.extend(usable.take(length - text.len()).map(char::from));
    }
    Ok(text)
}
