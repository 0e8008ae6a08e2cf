//! The operator's branding of the portal: the name, the logo and the accent colour.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;

use crate::domain::values::{Invalid, Name, encoding};
use crate::formats::logo;

pub struct Brand {
    pub name: Name,
    pub logo: Option<Logo>,
    pub accent: Accent,
}

#[derive(Clone)]
pub struct Logo {
    pub content_type: &'static str,
    pub bytes: Bytes,
}

impl Logo {
    pub fn svg(text: impl Into<Bytes>) -> Self {
        Self { content_type: "image/svg+xml", bytes: text.into() }
    }

    /// Unlike an API's logo, this one may be SVG, since it comes from the operator.
    pub fn read(file: &[u8]) -> Result<Self, Invalid> {
        match encoding::decode(file).ok().filter(|text| text.trim_start().starts_with('<')) {
            // Drop the XML prolog, which may name an encoding that the decoded text no longer has.
            Some(text) => match text.find("<svg") {
                Some(start) if file.len() <= logo::MAX_BYTES => Ok(Self::svg(text[start..].to_owned())),
                _ => Err(Invalid::new("must be a picture of at most 5 MB")),
            },
            None => Ok(Self { content_type: "image/png", bytes: logo::to_png(file)?.into() }),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Accent([u8; 3]);

/// WCAG requires 4.5 for text. The margin is for links on tinted backgrounds.
const CONTRAST: f64 = 5.5;

// The stylesheet's `--surface` colour, in the light and the dark scheme.
const LIGHT_SURFACE: Accent = Accent([0xff, 0xff, 0xff]);
const DARK_SURFACE: Accent = Accent([0x1a, 0x1e, 0x25]);

impl Accent {
    /// CSS that sets the accent to the nearest shade that is readable, in both the light and the dark scheme.
    pub fn css(self) -> String {
        let light = self.readable_on(LIGHT_SURFACE, 0);
        let dark = self.readable_on(DARK_SURFACE, 255);
        format!(":root {{ --accent: light-dark({light}, {dark}); }}\n")
    }

    fn readable_on(self, ground: Self, towards: u8) -> Self {
        let mixed =
            |percent: u32| {
                Self(self.0.map(|own| {
                    ((u32::from(own) * (100 - percent) + u32::from(towards) * percent) / 100) as u8
                }))
            };
        (0..100).map(mixed).find(|shade| shade.contrast(ground) >= CONTRAST).unwrap_or(Self([towards; 3]))
    }

    fn contrast(self, other: Self) -> f64 {
        let a = self.luminance() + 0.05;
        let b = other.luminance() + 0.05;
        a.max(b) / a.min(b)
    }

    fn luminance(self) -> f64 {
        let [red, green, blue] = self.0.map(|part| match f64::from(part) / 255.0 {
            part @ ..=0.04045 => part / 12.92,
            part => ((part + 0.055) / 1.055).powf(2.4),
        });
        0.2126 * red + 0.7152 * green + 0.0722 * blue
    }
}

/// The `#` may be left out, since a shell would take it for a comment.
impl FromStr for Accent {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        let raw = raw.trim();
        let digits: Option<Vec<_>> = raw
            .strip_prefix('#')
            .unwrap_or(raw)
            .chars()
            .map(|digit| digit.to_digit(16).map(|digit| digit as u8))
            .collect();
        match digits.unwrap_or_default()[..] {
            [red, green, blue] => Ok(Self([red, green, blue].map(|digit| digit * 17))),
            [r1, r2, g1, g2, b1, b2] => Ok(Self([r1 * 16 + r2, g1 * 16 + g2, b1 * 16 + b2])),
            _ => Err(Invalid::new("must be a colour in hexadecimal, such as #2757c8")),
        }
    }
}

impl fmt::Display for Accent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{:02x}{:02x}{:02x}", self.0[0], self.0[1], self.0[2])
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn contrast_is_wcags() {
        let grey: Accent = "767676".parse().unwrap();
        assert_eq!(format!("{:.2}", grey.contrast("#FFF".parse().unwrap())), "4.54");
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn any_accent_becomes_readable_and_a_readable_one_stays(accent in any::<[u8; 3]>().prop_map(Accent)) {
            prop_assert_eq!(accent.to_string().parse(), Ok(accent));
            for (ground, towards) in [(LIGHT_SURFACE, 0), (DARK_SURFACE, 255)] {
                let shade = accent.readable_on(ground, towards);
                prop_assert!(shade.contrast(ground) >= CONTRAST);
                prop_assert_eq!(shade.readable_on(ground, towards), shade);
            }
        }
    }
}
