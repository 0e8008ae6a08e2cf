//! The path of a resource, with its parameters.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use crate::domain::gateway::Segment;
use crate::domain::values::{ensure, label, text_type};

text_type!(
    /// A path below the context. `{name}` matches a segment or a part of one. A last `{name+}` or `*` matches
    /// the rest of the path.
    PathTemplate,
    |raw| {
        // No client sends a fragment. Some descriptions use one to list a path twice.
        let path = label(raw.split('#').next().unwrap_or_default(), 500)?;
        ensure(path.starts_with('/'), "must start with a slash")?;
        let plain = path.chars().all(|c| c.is_ascii_graphic() && !"?\\".contains(c));
        ensure(plain, "must be a percent-encoded path, without a query")?;
        let fixed = path.strip_suffix("/*").unwrap_or(&path);
        ensure(!fixed.contains('*'), "may have * only as its whole last segment")?;
        ensure(path.matches('{').count() <= 20, "may have at most 20 parameters")?;
        ensure(fixed.split('/').all(has_whole_parameters), "must have a name in each pair of braces, as in /stops/{id}.json")?;
        Ok(path)
    }
);

fn has_whole_parameters(segment: &str) -> bool {
    let mut pieces = segment.split('{');
    let is_closed = |piece: &str| {
        piece.split_once('}').is_some_and(|(name, rest)| !name.is_empty() && !rest.contains('}'))
    };
    pieces.next().is_some_and(|start| !start.contains('}')) && pieces.all(is_closed)
}

/// One segment of a template.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TemplateSegment<'a> {
    Literal(&'a str),
    Pattern(SegmentPattern<'a>),
    Parameter,
    /// `{name+}`: the rest of the path, which must not be empty.
    Greedy,
    /// `*`: the rest of the path.
    Wildcard,
}

/// A segment with parameters and other text, such as `{id}.json`. Each parameter matches at least one character.
#[derive(Clone, Copy, Eq)]
pub struct SegmentPattern<'a>(&'a str);

impl PartialEq for SegmentPattern<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.literals().eq(other.literals())
    }
}

impl<'a> SegmentPattern<'a> {
    /// The text before, between and after the parameters. Any of them may be empty.
    pub fn literals(self) -> impl Iterator<Item = &'a str> {
        self.0.split(['{', '}']).step_by(2)
    }

    fn matches(self, segment: &Segment<'_>) -> bool {
        let literals =
            Vec::from_iter(self.literals().map(|text| Cow::<[u8]>::from(percent_decode_str(text))));
        fits_between(&literals, &Cow::from(percent_decode_str(segment.raw)))
    }

    /// False if a backend could miss the pattern's text in the segment, since it is encoded or follows a `;`.
    fn is_plain_in(self, segment: &Segment<'_>) -> bool {
        fits_between(&Vec::from_iter(self.literals()), segment.raw.as_bytes())
            && fits_between(&Vec::from_iter(self.literals().map(Segment::folded)), segment.loose.as_bytes())
    }
}

/// Whether `text` is `literals` with at least one byte between each two. There must be two or more.
pub(super) fn fits_between(literals: &[impl AsRef<[u8]>], text: &[u8]) -> bool {
    let [first, middle @ .., last] = literals else { return false };
    let inner = text.strip_prefix(first.as_ref()).and_then(|rest| rest.strip_suffix(last.as_ref()));
    let rest = middle.iter().map(AsRef::as_ref).try_fold(inner.unwrap_or_default(), |rest, literal| {
        let rest = rest.get(1..)?;
        rest.get(memchr::memmem::find(rest, literal)? + literal.len()..)
    });
    rest.is_some_and(|rest| !rest.is_empty())
}

impl PathTemplate {
    pub fn parts(&self) -> impl Iterator<Item = TemplateSegment<'_>> + Clone {
        let mut segments = self.0.split('/').skip(1).peekable();
        std::iter::from_fn(move || {
            let segment = segments.next()?;
            let name = segment.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
            Some(match name.filter(|name| !name.contains('{')) {
                Some(name) if name.len() > 1 && name.ends_with('+') && segments.peek().is_none() => {
                    TemplateSegment::Greedy
                }
                Some(_) => TemplateSegment::Parameter,
                None if segment == "*" => TemplateSegment::Wildcard,
                None if segment.contains('{') => TemplateSegment::Pattern(SegmentPattern(segment)),
                None => TemplateSegment::Literal(segment),
            })
        })
    }

    pub fn parameter_names(&self) -> impl Iterator<Item = &str> {
        self.0.split(['{', '}']).skip(1).step_by(2)
    }

    /// The template without its parameters' names. Two templates of one shape match the same paths.
    pub fn shape(&self) -> String {
        let ending = if self.parts().last() == Some(TemplateSegment::Greedy) { "+" } else { "" };
        Vec::from_iter(self.0.split(['{', '}']).step_by(2)).join("{}") + ending
    }

    pub fn is_open_ended(&self) -> bool {
        matches!(self.parts().last(), Some(TemplateSegment::Greedy | TemplateSegment::Wildcard))
    }

    /// Letter case and a trailing slash are significant. `/files/*` matches `/files/`, and not `/files`.
    pub fn matches(&self, path: &[Segment<'_>]) -> bool {
        let mut segments = path.iter();
        for part in self.parts() {
            match (part, segments.next()) {
                (TemplateSegment::Wildcard, Some(_)) => return true,
                (TemplateSegment::Greedy, Some(segment)) => return !segment.raw.is_empty(),
                (TemplateSegment::Parameter, Some(segment)) if !segment.raw.is_empty() => {}
                (TemplateSegment::Pattern(pattern), Some(segment)) if pattern.matches(segment) => {}
                (TemplateSegment::Literal(text), Some(segment)) if segment.equals_decoded(text) => {}
                _ => return false,
            }
        }
        segments.next().is_none()
    }

    /// For a path that matches. False if a backend could take it for a template without the patterns.
    pub fn matches_plainly(&self, path: &[Segment<'_>]) -> bool {
        self.parts().zip(path).all(|(part, segment)| match part {
            TemplateSegment::Pattern(pattern) => pattern.is_plain_in(segment),
            _ => true,
        })
    }
}
