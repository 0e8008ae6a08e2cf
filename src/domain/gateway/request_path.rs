//! The path of a call, and the ways in which a backend might read it.
//!
//! A path is forwarded unchanged, so any path that a backend could read as a different one is refused. An API may
//! allow some of those, and the call then needs what each reading of its path needs.

use std::borrow::Cow;

use icu_normalizer::ComposingNormalizerBorrowed;
use percent_encoding::{percent_decode, percent_decode_str};

use crate::domain::values::{Invalid, ensure};

const MAX_BYTES: usize = 8192;

/// The most layers of nested encoding that a segment may have.
const MAX_LAYERS: usize = 6;

/// A call is matched once for each alias of its path.
const MAX_ALIASES: usize = 64;

/// What an API allows in a path. Nothing allows a dot segment.
#[derive(Clone, Copy, Debug, Default)]
pub struct PathRules {
    pub encoded_slashes: bool,
    /// Doubled slashes, backslashes, and encoded control characters other than NUL.
    pub irregular: bool,
}

#[derive(Clone, Debug)]
pub struct Segment<'a> {
    pub raw: &'a str,
    /// The segment as the most lenient backend would read it: fully decoded, in lower case, and without
    /// `;parameters` or the trailing dots and spaces that Windows drops.
    pub loose: Cow<'a, str>,
}

impl<'a> Segment<'a> {
    /// For a segment of a path template, which may contain characters that are refused in a request.
    pub fn unchecked(raw: &'a str) -> Self {
        Self::unwrapped(raw, decode_fully(raw).unwrap_or(raw.into()))
    }

    /// Sets `has_aliases` if a backend could find other segments in the path because of this one.
    fn checked(
        raw: &'a str,
        is_last: bool,
        rules: PathRules,
        has_aliases: &mut bool,
    ) -> Result<Self, Invalid> {
        // Fast path: every backend reads these characters in the same way.
        if !raw.is_empty() && raw.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'))
        {
            return Ok(Self { raw, loose: raw.into() });
        }
        let escapes_are_whole = raw.split('%').skip(1).all(|escape| hex(escape.as_bytes(), 2).is_some());
        ensure(escapes_are_whole, "has a % that two hex digits do not follow")?;
        ensure(!raw.contains([' ', '#']), "has a space or a # that is not percent-encoded")?;
        let text = decode_fully(raw)?;
        ensure(
            !text.contains('\0') && !raw.contains(|c: char| c.is_ascii_control()),
            "has a NUL, or a control character that is not percent-encoded",
        )?;
        ensure(!text.split(SLASHES).any(is_dot_segment), "has a . or .. segment")?;
        let encoded_slashes = (rules.encoded_slashes, "allow_encoded_slashes");
        let irregular = (rules.irregular, "allow_irregular_paths");
        for (is_there, what, (is_allowed, setting)) in [
            (text.matches(SLASHES).count() > raw.matches('\\').count(), "an encoded slash", encoded_slashes),
            (raw.contains('\\'), "a backslash", irregular),
            (text.contains(|c: char| c.is_ascii_control()), "a control character", irregular),
            (!is_last && (text.is_empty() || text.starts_with(';')), "a doubled slash", irregular),
        ] {
            if is_there && !is_allowed {
                return Err(Invalid::new(format!("has {what}, which an API takes only with {setting}")));
            }
            *has_aliases |= is_there;
        }
        Ok(Self::unwrapped(raw, text))
    }

    fn unwrapped(raw: &'a str, text: Cow<'a, str>) -> Self {
        let bare = text.split(';').next().unwrap_or_default().trim_end_matches(['.', ' ']).trim();
        let is_unchanged = bare.len() == text.len() && !bare.contains(char::is_uppercase);
        let loose = if is_unchanged && bare.is_ascii() { text } else { fold_case(bare).into() };
        Self { raw, loose }
    }

    /// A piece of a path template, fully decoded and in lower case.
    pub fn folded(piece: &str) -> String {
        fold_case(&decode_fully(piece).unwrap_or(piece.into()))
    }

    /// The segment in lower case, after each amount of decoding that a backend might do.
    pub fn readings(&self) -> Vec<Cow<'_, str>> {
        let mut readings = vec![Cow::from(self.loose.as_ref())];
        if self.loose != self.raw {
            let once = percent_decode_str(self.raw).decode_utf8_lossy();
            readings.extend([Self::folded(self.raw), fold_case(&once), fold_case(self.raw)].map(Cow::from));
            readings.dedup();
        }
        readings
    }

    /// Whether the segment equals `other` after one round of percent-decoding, which every backend does.
    pub fn equals_decoded(&self, other: &str) -> bool {
        self.raw == other || percent_decode_str(self.raw).eq(percent_decode_str(other))
    }
}

/// Converts to upper case first, as some backends do when comparing, so that `ı` becomes `i`.
fn fold_case(text: &str) -> String {
    text.to_uppercase().to_lowercase()
}

/// A path with no dot segments, however a backend decodes or normalizes it.
#[derive(Debug)]
pub struct RequestPath<'a> {
    text: &'a str,
    segments: Vec<Segment<'a>>,
    /// The other paths that a backend may take it for. Empty unless `PathRules` allowed something in it.
    aliases: Vec<String>,
    /// Whether the call ended at the context. `text` is then a slash, which the call did not have.
    is_bare: bool,
}

impl<'a> RequestPath<'a> {
    /// `text` must not include the query.
    pub fn parse(text: &'a str) -> Result<Self, Invalid> {
        Self::parse_by(PathRules::default(), text)
    }

    pub fn parse_by(rules: PathRules, text: &'a str) -> Result<Self, Invalid> {
        if text.len() > MAX_BYTES {
            return Err(Invalid::new(format!("is longer than {MAX_BYTES} bytes")));
        }
        let mut raw =
            text.strip_prefix('/').ok_or(Invalid::new("must start with a slash"))?.split('/').peekable();
        let mut segments = Vec::with_capacity(8);
        let mut has_aliases = false;
        while let Some(segment) = raw.next() {
            segments.push(Segment::checked(segment, raw.peek().is_none(), rules, &mut has_aliases)?);
        }
        let aliases = if has_aliases { aliases_of(text)? } else { Vec::new() };
        Ok(Self { text, segments, aliases, is_bare: false })
    }

    /// The rest of the path after `context`. None if the path is not under `context`.
    pub fn below(mut self, context: &str) -> Option<Self> {
        match self.text.strip_prefix(context)? {
            "" => Self::parse("/").ok().map(|root| Self { is_bare: true, ..root }),
            text if text.starts_with('/') => {
                self.segments.drain(..context.matches('/').count());
                // A context has only plain characters, so every alias begins with it too.
                self.aliases.iter_mut().for_each(|alias| drop(alias.drain(..context.len())));
                Some(Self { text, ..self })
            }
            _ => None,
        }
    }

    pub fn as_str(&self) -> &'a str {
        self.text
    }

    /// Like `as_str`, but empty for a call that ended at the context.
    pub fn as_sent(&self) -> &'a str {
        if self.is_bare { "" } else { self.text }
    }

    pub fn segments(&self) -> &[Segment<'a>] {
        &self.segments
    }

    /// The segments of each other path that a backend may take this one for.
    pub fn aliases(&self) -> impl Iterator<Item = Vec<Segment<'_>>> {
        self.aliases.iter().map(|alias| alias.split('/').skip(1).map(Segment::unchecked).collect())
    }

    /// The path's own segments, and then those of each alias.
    pub fn readings(&self) -> impl Iterator<Item = Cow<'_, [Segment<'_>]>> {
        std::iter::once(Cow::from(self.segments())).chain(self.aliases().map(Cow::from))
    }
}

/// What backends do to a path before they route it. Each may do any of these, in any order.
const NORMALIZATIONS: [fn(&str) -> String; 7] = [
    |path| percent_decode_str(path).decode_utf8_lossy().into_owned(),
    |path| decode_fully(path).unwrap_or(path.into()).into_owned(),
    |path| path.replace('\\', "/"),
    |path| path.replace(SLASHES, "/"),
    |path| path.replace(|c: char| c.is_ascii_control(), ""),
    |path| {
        Vec::from_iter(path.split('/').map(|segment| segment.split(';').next().unwrap_or_default())).join("/")
    },
    |path| {
        let mut characters = Vec::from_iter(path.chars());
        characters.dedup_by(|next, kept| (*next, *kept) == ('/', '/'));
        String::from_iter(characters)
    },
];

/// Each alias has its `%` encoded, so that matching, which decodes once, sees what the backend sees.
fn aliases_of(path: &str) -> Result<Vec<String>, Invalid> {
    let mut found = vec![path.to_owned()];
    let mut next = 0;
    while let Some(path) = found.get(next) {
        for alias in NORMALIZATIONS.map(|normalize| normalize(path)) {
            if !found.contains(&alias) {
                // Removing a control character can put an escape together.
                ensure(!alias.split(SLASHES).any(is_dot_segment), "has a . or .. segment")?;
                found.push(alias);
            }
        }
        ensure(found.len() <= MAX_ALIASES, "can be read in too many ways")?;
        next += 1;
    }
    Ok(found.iter().skip(1).map(|alias| alias.replace('%', "%25")).collect())
}

/// Includes the Unicode look-alikes that Windows converts to real slashes.
const SLASHES: [char; 4] = ['/', '\\', '\u{2215}', '\u{2216}'];

fn is_dot_segment(text: &str) -> bool {
    let name = text.split([';', '?', '#']).next().unwrap_or_default();
    // A backend may read a plus as a space, and may skip bytes that are not UTF-8.
    let kept = || name.chars().filter(|c| !c.is_whitespace() && !matches!(c, '+' | '\u{fffd}' | '\u{feff}'));
    kept().all(|c| c == '.') && matches!(kept().count(), 1 | 2)
}

/// Undoes every layer of percent-encoding, and Unicode's compatibility forms, such as a full-width dot.
fn decode_fully(raw: &str) -> Result<Cow<'_, str>, Invalid> {
    if raw.is_ascii() && !raw.contains('%') {
        return Ok(raw.into());
    }
    let mut bytes = raw.as_bytes().to_vec();
    for _ in 0..MAX_LAYERS {
        let mut next: Vec<u8> = percent_decode(&decode_wide(&bytes)).collect();
        if next == bytes {
            ensure(!has_overlong_form(&bytes), "has an overlong UTF-8 sequence")?;
            let text = String::from_utf8_lossy(&bytes);
            let text = ComposingNormalizerBorrowed::new_nfkc().normalize(&text).into_owned();
            if text.as_bytes() == bytes {
                return Ok(text.into());
            }
            next = text.into_bytes();
        }
        bytes = next;
    }
    Err(Invalid::new("is encoded too many times over"))
}

/// Decodes IIS's `%uXXXX` escapes, such as `%u002e`.
fn decode_wide(mut rest: &[u8]) -> Vec<u8> {
    let mut decoded = Vec::with_capacity(rest.len());
    while let [first, after @ ..] = rest {
        rest = after;
        if let (b'%', [b'u' | b'U', digits @ ..]) = (first, after)
            && let Some(wide) = hex(digits, 4).and_then(char::from_u32)
        {
            decoded.extend(wide.encode_utf8(&mut [0; 4]).bytes());
            rest = &digits[4..];
        } else {
            decoded.push(*first);
        }
    }
    decoded
}

fn hex(bytes: &[u8], digits: usize) -> Option<u32> {
    bytes.get(..digits)?.iter().try_fold(0, |sum, digit| Some(sum * 16 + char::from(*digit).to_digit(16)?))
}

/// Overlong UTF-8 can hide a character: a lenient decoder reads `C0 AE` as a dot.
fn has_overlong_form(bytes: &[u8]) -> bool {
    bytes.windows(2).any(|pair| {
        matches!(pair, [0xc0 | 0xc1, _] | [0xe0, 0x80..=0x9f] | [0xf0 | 0xf8 | 0xfc, 0x80..=0x83])
    })
}

#[cfg(test)]
mod tests {
    use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_disguise_is_refused_by_its_cause() {
        let cases: [(&str, &[&str]); 7] = [
            (
                "segment",
                &[
                    ".%09.",
                    "..%2fa",
                    "a%5C.",
                    ".",
                    "..",
                    "%2e",
                    ".%2E",
                    "%252e%252e",
                    "%25%32%65",
                    "..;",
                    "..;a=b",
                    "..%3Bx",
                    ".;",
                ],
            ),
            (
                "segment",
                &["..%20", "%20..", "..+", "..%3f", "..%23", ".%ff.", "%25u002e", "．．", "%E2%80%A5"],
            ),
            (
                "slash",
                &["", ";", ";a", "%3b", "a%2fb", "a%2F", "a\\b", "%5c", "%255C", "%25%32%66", "%EF%BC%8F"],
            ),
            ("control", &["%00", "a%2500", "a%0d%0a", "%7f", "\t"]),
            ("overlong", &["%c0%ae%c0%ae", "%C0%AF", "%c1%9c", "%e0%80%af", "%25c0%25af", "%f0%80%80%ae"]),
            ("hex digits", &["%", "%2", "%zz", "%u002e", "%%32%65", "%+1"]),
            ("too many", &["%25252525252525252e"]),
        ];
        for (cause, segments) in cases {
            for segment in segments {
                let refusal = RequestPath::parse(&format!("/a/{segment}/b")).unwrap_err().to_string();
                assert!(refusal.contains(cause), "{segment}: {refusal}");
            }
        }
        for path in ["", "*", "a/b", "http://a/b", "//a", "/a//", "/a/..", "/a b", "/a#b", &"/a".repeat(4097)]
        {
            assert!(RequestPath::parse(path).is_err(), "{path}");
        }
    }

    #[test]
    fn ordinary_paths_pass() {
        for path in
            ["/", "/a/", "/%C3%85sa%20B", "/Åsa", "/%E5", "/100%25", "/a%2520b", "/.well-known/a..b/..."]
        {
            assert_eq!(RequestPath::parse(path).unwrap().as_str(), path);
        }
        for path in
            ["/a;v=1/b", "/%23rust/x", "/a%3Fb", "/%20/a", "/a+b/@:,=", "/a/;id=1", "/1%C2%BD/%E2%80%A6"]
        {
            assert_eq!(RequestPath::parse(path).unwrap().as_str(), path);
        }
    }

    #[test]
    fn a_context_ends_at_a_whole_segment() {
        let below = |path| RequestPath::parse(path).unwrap().below("/t/1.0");
        assert!(below("/t/1.0x").is_none());
        assert!(below("/t").is_none());
        for (path, rest, segments) in [("/t/1.0", "/", 1), ("/t/1.0/", "/", 1), ("/t/1.0/a/b", "/a/b", 2)] {
            let found = below(path).unwrap();
            assert_eq!((found.as_str(), found.segments().len()), (rest, segments));
        }
    }

    /// Applies one of the normalizations that some backends perform on a path.
    fn tidy(path: &str, step: u8) -> String {
        match step {
            0 => percent_decode_str(path).decode_utf8_lossy().into_owned(),
            1 => path.replace('\\', "/"),
            2 => path.split('/').map(|part| part.split(';').next().unwrap()).collect::<Vec<_>>().join("/"),
            _ => path.replace('．', ".").replace('／', "/"),
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 20_000, ..crate::domain::seeded() })]

        #[test]
        fn no_backend_can_tidy_an_accepted_path_into_another(
            path in prop::string::string_regex("(/(a|\\.|\\.|%2e|%25|%252|2e|2f|f|5c|00|;|%3b|%5c|．|／){0,4}){1,3}").unwrap(),
            steps in prop::collection::vec(0..4u8, 0..6),
        ) {
            if let Ok(accepted) = RequestPath::parse(&path) {
                let read = steps.into_iter().fold(path.clone(), |path, step| tidy(&path, step));
                prop_assert!(!read.contains("//"), "{read}");
                prop_assert!(!read.contains('\0'), "{read}");
                prop_assert!(read.split('/').all(|part| part != "." && part != ".."), "{read}");
                prop_assert_eq!(read.matches('/').count(), accepted.segments().len());
            }
        }

        #[test]
        fn with_everything_allowed_no_backend_finds_a_dot_segment_or_a_path_that_is_no_alias(
            path in prop::string::string_regex("(/(a|a|\\.|%2e|%25|2f|%2F|;|%3b|%5c|\\\\|／){0,4}){1,3}").unwrap(),
            steps in prop::collection::vec(0..3u8, 0..6),
        ) {
            let rules = PathRules { encoded_slashes: true, irregular: true };
            if let Ok(accepted) = RequestPath::parse_by(rules, &path) {
                let read = steps.into_iter().fold(path.clone(), |path, step| tidy(&path, step));
                prop_assert!(read.split('/').all(|part| part != "." && part != ".."), "{read}");
                let loosely = |segments: &[Segment<'_>]| Vec::from_iter(segments.iter().map(|it| it.loose.to_string()));
                let read = loosely(&Vec::from_iter(read.split('/').skip(1).map(Segment::unchecked)));
                prop_assert!(accepted.readings().any(|reading| loosely(&reading) == read), "{read:?}");
            }
        }

        #[test]
        fn any_encoded_name_passes(name in prop::string::string_regex("[a-zåäöéßñжλ日本][a-zA-Z0-9åäöéßñжλ日本 .,;:'&+#?-]{0,12}").unwrap()) {
            let path = format!("/{}/x", utf8_percent_encode(&name, NON_ALPHANUMERIC));
            prop_assert!(RequestPath::parse(&path).is_ok());
        }
    }
}
