//! Validated text: the macros and checks behind every name, choice and secret that users type.

use std::borrow::Cow;
use std::str::FromStr;

/// Why a value was refused, worded to follow the field's name. Never includes a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(Cow<'static, str>);

impl Invalid {
    pub fn new(reason: impl Into<Cow<'static, str>>) -> Self {
        Self(reason.into())
    }
}

pub fn ensure(holds: bool, reason: impl Into<Cow<'static, str>>) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid::new(reason)) }
}

/// Defines a string type whose values have passed `$check`, a `fn(&str) -> Result<String, Invalid>`.
/// Parsing and deserializing both check. A type without `$check` implements `FromStr` elsewhere.
macro_rules! text_type {
    ($(#[$doc:meta])* $name:ident $(, $check:expr)?) => {
        $crate::domain::values::text_type!(@base $(#[$doc])* #[derive(PartialEq, Eq, PartialOrd, Ord, Hash)] $name $(, $check)?);

        impl std::borrow::Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }
    };
    (@base $(#[$meta:meta])* $name:ident $(, $check:expr)?) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, serde::Serialize)]
        pub struct $name(String);

        impl $crate::domain::values::Text for $name {
            fn stored(text: String) -> Self {
                Self(text)
            }

            fn as_str(&self) -> &str {
                &self.0
            }
        }

        $(impl std::str::FromStr for $name {
            type Err = $crate::domain::values::Invalid;

            fn from_str(raw: &str) -> Result<Self, Self::Err> {
                let check: fn(&str) -> Result<String, Self::Err> = $check;
                check(raw).map(Self)
            }
        })?

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <String as serde::Deserialize>::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}
pub(crate) use text_type;

pub trait Text {
    /// Wraps text that Keyward stored, unchecked, so that a stricter rule never makes old data unreadable.
    fn stored(text: String) -> Self;

    fn as_str(&self) -> &str;

    /// The form in which two spellings that differ only in case are equal.
    fn key(&self) -> String {
        self.as_str().to_lowercase()
    }
}

/// Defines a secret: redacted in `Debug`, wiped on drop, and with no `Display` or `Serialize`.
macro_rules! secret_type {
    ($(#[$doc:meta])* $name:ident $(, $lengths:expr)?) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $name(secrecy::SecretString);

        impl $crate::domain::values::Secret for $name {
            fn new(text: String) -> Self {
                Self(text.into())
            }

            fn expose(&self) -> &str {
                secrecy::ExposeSecret::expose_secret(&self.0)
            }
        }

        $(impl std::str::FromStr for $name {
            type Err = $crate::domain::values::Invalid;

            fn from_str(raw: &str) -> Result<Self, Self::Err> {
                $crate::domain::values::one_line(raw, $lengths).map(|()| Self(raw.into()))
            }
        })?
    };
}
pub(crate) use secret_type;

pub trait Secret {
    fn new(text: String) -> Self;

    fn expose(&self) -> &str;
}

pub fn one_line(text: &str, lengths: std::ops::RangeInclusive<usize>) -> Result<(), Invalid> {
    let (min, max) = lengths.into_inner();
    let length = text.chars().take(max + 1).count();
    ensure(length > 0 || min == 0, "must not be empty")?;
    if !(min..=max).contains(&length) {
        let (bound, count) = if length < min { ("least", min) } else { ("most", max) };
        return Err(Invalid::new(format!("must have at {bound} {count} characters")));
    }
    ensure(!text.contains(char::is_control), "must not contain line breaks or control characters")
}

/// Trimmed, not empty, bounded and free of control characters.
pub fn label(raw: &str, max: usize) -> Result<String, Invalid> {
    let text = raw.trim();
    one_line(text, 1..=max).map(|()| text.to_owned())
}

/// A label of ASCII letters, digits and the characters in `punctuation`.
pub fn identifier(raw: &str, max: usize, punctuation: &str) -> Result<String, Invalid> {
    let text = label(raw, max)?;
    let fits = text.chars().all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c));
    ensure(fits, format!("may contain only ASCII letters, digits and \"{punctuation}\""))?;
    Ok(text)
}

/// Text of several lines, which may be empty. Line ends become `\n`.
pub fn prose(raw: &str, max: usize) -> Result<String, Invalid> {
    let text = raw.trim().replace("\r\n", "\n");
    ensure(text.chars().count() <= max, format!("must have at most {max} characters"))?;
    let plain = !text.contains(|c: char| c.is_control() && !matches!(c, '\n' | '\t'));
    ensure(plain, "must not contain control characters")?;
    Ok(text)
}

/// Defines an enum that is parsed in any letter case, and stored and shown in the spelling given here.
macro_rules! choice_type {
    ($(#[$meta:meta])* $name:ident { $($(#[$vmeta:meta])* $variant:ident = $text:literal),* $(,)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        pub enum $name {
            $($(#[$vmeta])* #[serde(rename = $text)] $variant),*
        }

        impl $crate::domain::values::Choice for $name {
            const ALL: &'static [Self] = &[$(Self::$variant),*];

            fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text),*
                }
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::domain::values::Invalid;

            fn from_str(raw: &str) -> Result<Self, Self::Err> {
                $crate::domain::values::choose(raw)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad($crate::domain::values::Choice::as_str(*self))
            }
        }
    };
}
pub(crate) use choice_type;

pub trait Choice: Copy + FromStr<Err = Invalid> + 'static {
    const ALL: &'static [Self];

    fn as_str(self) -> &'static str;
}

pub fn choose<T: Choice>(raw: &str) -> Result<T, Invalid> {
    let found = T::ALL.iter().find(|choice| choice.as_str().eq_ignore_ascii_case(raw.trim()));
    found.copied().ok_or_else(|| {
        let names: Vec<_> = T::ALL.iter().map(|choice| choice.as_str()).collect();
        Invalid::new(format!("must be one of: {}", names.join(", ")))
    })
}

text_type!(
    /// What people call an organization, API, profile, application or key.
    Name,
    |raw| label(raw, 200)
);

text_type!(Description, |raw| prose(raw, 4000));

text_type!(Markdown, |raw| prose(raw, 100_000));

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::applications::{ConsumerSecret, KeyType};

    #[test]
    fn deserializing_checks_as_parsing_does() {
        assert_eq!(serde_json::from_str::<Name>("\" a \"").unwrap().as_str(), "a");
        assert_eq!(serde_json::from_str::<Name>("\"\"").unwrap_err().to_string(), "must not be empty");
    }

    #[test]
    fn names_are_trimmed_bounded_and_plain() {
        assert_eq!(" Guldnivån ".parse::<Name>().unwrap().as_str(), "Guldnivån");
        assert!("å".repeat(200).parse::<Name>().is_ok());
        for bad in ["", "  ", "a\nb", "a\0", "a\u{1b}[31m", &"a".repeat(201)] {
            assert!(bad.parse::<Name>().is_err(), "{bad:?}");
        }
    }

    #[test]
    fn choices_ignore_case_and_list_themselves() {
        assert_eq!(" SandBox".parse(), Ok(KeyType::Sandbox));
        let error = "live".parse::<KeyType>().unwrap_err();
        assert_eq!(error.to_string(), "must be one of: production, sandbox");
    }

    #[test]
    fn secrets_are_redacted_and_kept_as_typed() {
        let secret: ConsumerSecret = " hunter2 ".parse().unwrap();
        assert_eq!(secret.expose(), " hunter2 ");
        assert!(!format!("{secret:?}").contains("hunter2"));
    }
}
