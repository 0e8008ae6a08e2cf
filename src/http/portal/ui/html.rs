//! HTML that only templates can produce, and helpers for small elements.

use std::fmt::{self, Display};

use askama::Template;

use super::wording;
use crate::domain::values::{Choice, Timestamp};

#[derive(Clone, Default)]
pub struct Html(pub(super) String);

impl askama::filters::HtmlSafe for Html {}

impl Display for Html {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Rendering fails only if a `Display` does.
impl<T: Template> From<T> for Html {
    fn from(template: T) -> Self {
        Self(template.render().unwrap_or_default())
    }
}

impl FromIterator<Self> for Html {
    fn from_iter<I: IntoIterator<Item = Self>>(pieces: I) -> Self {
        Self(pieces.into_iter().map(|piece| piece.0).collect::<Vec<_>>().join("\n"))
    }
}

impl Html {
    pub fn is_empty(&self) -> bool {
        self.0.trim().is_empty()
    }
}

#[derive(Template)]
#[template(source = "{{ text }}", ext = "html")]
struct Escaped {
    text: String,
}

pub fn text(text: impl Display) -> Html {
    Escaped { text: text.to_string() }.into()
}

#[derive(Template)]
#[template(
    source = r#"<{{ tag }}{% if !class.is_empty() %} class="{{ class }}"{% endif %}>{{ content }}</{{ tag }}>"#,
    ext = "html"
)]
struct Element<'a> {
    tag: &'static str,
    class: &'a str,
    content: Html,
}

pub fn element(tag: &'static str, class: &str, content: impl IntoIterator<Item = Html>) -> Html {
    Element { tag, class, content: content.into_iter().collect() }.into()
}

pub fn code(content: impl Display) -> Html {
    element("code", "", [text(content)])
}

pub fn muted(content: impl Display) -> Html {
    element("span", "muted", [text(content)])
}

pub fn paragraph(content: impl Display) -> Html {
    element("p", "", [text(content)])
}

/// Something that the reader should know before going on.
pub fn caution(content: impl Display) -> Html {
    element("p", "callout caution", [text(content)])
}

/// Lays the items out side by side, as far as there is room.
pub fn row(items: impl IntoIterator<Item = Html>) -> Html {
    element("div", "row", items)
}

/// A name, with a smaller line under it.
pub fn captioned(name: impl Into<Html>, caption: impl Display) -> Html {
    element("div", "", [name.into(), element("div", "caption", [text(caption)])])
}

/// The stylesheet gives each status its colour.
pub fn badge(status: impl Choice) -> Html {
    element("span", &format!("badge {}", status.as_str()), [text(wording::label(status))])
}

pub fn tag(content: impl Display) -> Html {
    element("span", "badge", [text(content)])
}

pub fn time(at: Timestamp) -> Html {
    element("span", "nowrap", [text(wording::time(at))])
}

#[derive(Clone, Template)]
#[template(path = "ui/link.html")]
pub struct Link {
    href: String,
    label: String,
    class: &'static str,
    is_current: bool,
}

impl askama::filters::HtmlSafe for Link {}

pub fn link(href: impl Display, label: impl Display) -> Link {
    Link { href: href.to_string(), label: label.to_string(), class: "", is_current: false }
}

impl Link {
    pub fn button(self) -> Html {
        Self { class: "button", ..self }.into()
    }

    pub fn primary(self) -> Html {
        Self { class: "button primary", ..self }.into()
    }

    /// Styles a link that leads to the confirmation of a destructive action.
    pub fn danger(self) -> Html {
        Self { class: "button danger", ..self }.into()
    }

    pub fn current(self, is_current: bool) -> Self {
        Self { is_current, ..self }
    }
}

#[derive(Template)]
#[template(path = "ui/card.html")]
pub struct Card {
    title: String,
    lead: String,
    actions: Vec<Html>,
    body: Vec<Html>,
}

pub fn card(title: impl Display) -> Card {
    Card { title: title.to_string(), lead: String::new(), actions: Vec::new(), body: Vec::new() }
}

impl Card {
    pub fn lead(self, lead: impl Display) -> Self {
        Self { lead: lead.to_string(), ..self }
    }

    pub fn action(mut self, action: Html) -> Self {
        self.actions.push(action);
        self
    }

    pub fn with(mut self, part: impl Into<Html>) -> Self {
        self.body.push(part.into());
        self
    }

    pub fn html(self) -> Html {
        self.into()
    }
}

#[derive(Template)]
#[template(path = "ui/facts.html")]
struct Facts {
    facts: Vec<(&'static str, Html)>,
}

/// A fact with no value is left out.
pub fn facts(facts: impl IntoIterator<Item = (&'static str, Html)>) -> Html {
    Facts { facts: facts.into_iter().filter(|(_, value)| !value.is_empty()).collect() }.into()
}

#[derive(Template)]
#[template(path = "ui/copyable.html")]
struct Copyable<'a> {
    name: &'a str,
    value: &'a str,
    is_secret: bool,
}

/// `name` tells a screen reader what the buttons are for.
pub fn copyable(name: &str, value: &str) -> Html {
    Copyable { name, value, is_secret: false }.into()
}

/// Like `copyable`, but the value is hidden until the user reveals it.
pub fn secret(name: &str, value: &str) -> Html {
    Copyable { name, value, is_secret: true }.into()
}
