//! Forms. A refused form shows the submitted values again, with each field's errors beside it.

use std::fmt::Display;

use askama::Template;

use super::html::{Html, card, link, paragraph};
use super::{Page, wording};
use crate::crypto::public_key::IS_PRIVATE;
use crate::domain::values::Choice;
use crate::http::portal::form_data::{FILE, FormData};
use crate::http::portal::page_error::PageError;
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::{FORM_TOKEN, ORIGIN, PortalRequest};
use crate::service::shared::FieldError;

/// The most errors shown for one field. More would hide the field itself.
const MISTAKES_SHOWN: usize = 10;

const CONFIRMED: &str = "_confirmed";

enum Control {
    /// An `<input>`, with its `type` and `autocomplete` attributes.
    Line(&'static str, &'static str),
    /// A `<textarea>`, with its number of rows and whether it holds code.
    Area(u8, bool),
    Select,
    /// Checkboxes or radio buttons, with their `type` attribute.
    Boxes(&'static str),
    Flag,
    /// A file input, with its `accept` attribute and its size limit in bytes.
    File(&'static str, usize),
}

#[derive(Template)]
#[template(path = "ui/field.html")]
pub struct Field {
    name: &'static str,
    label: String,
    control: Control,
    id: String,
    hint: String,
    /// Each option's value and label.
    options: Vec<(String, String)>,
    values: Vec<String>,
    is_required: bool,
    /// A value, and the warning that is shown while the field holds it.
    warning: Option<(&'static str, &'static str)>,
    /// Another field's name, and the values of that field for which this one applies.
    condition: Option<(&'static str, String)>,
    mistakes: Vec<String>,
    has_focus: bool,
}

impl askama::filters::HtmlSafe for Field {}

impl Field {
    fn new(name: &'static str, label: &str, control: Control) -> Self {
        Self {
            name,
            label: label.to_owned(),
            control,
            id: String::new(),
            hint: String::new(),
            options: Vec::new(),
            values: Vec::new(),
            is_required: false,
            warning: None,
            condition: None,
            mistakes: Vec::new(),
            has_focus: false,
        }
    }

    pub fn line(name: &'static str, label: &str) -> Self {
        Self::typed(name, label, "text", "off")
    }

    pub fn typed(name: &'static str, label: &str, kind: &'static str, autocomplete: &'static str) -> Self {
        Self::new(name, label, Control::Line(kind, autocomplete))
    }

    pub fn password(name: &'static str, label: &str, autocomplete: &'static str) -> Self {
        Self::typed(name, label, "password", autocomplete)
    }

    pub fn search(name: &'static str, label: &str) -> Self {
        Self::typed(name, label, "search", "off")
    }

    pub fn prose(name: &'static str, label: &str) -> Self {
        Self::new(name, label, Control::Area(3, false))
    }

    pub fn code(name: &'static str, label: &str, rows: u8) -> Self {
        Self::new(name, label, Control::Area(rows, true))
    }

    /// A text area with one item on each line.
    pub fn lines(name: &'static str, label: &str, items: impl IntoIterator<Item = impl Display>) -> Self {
        let lines = Vec::from_iter(items.into_iter().map(|item| item.to_string()));
        Self::code(name, label, lines.len().clamp(1, 20) as u8 + 1).value(lines.join("\n"))
    }

    pub fn select(name: &'static str, label: &str) -> Self {
        Self::new(name, label, Control::Select)
    }

    pub fn boxes(name: &'static str, label: &str) -> Self {
        Self::new(name, label, Control::Boxes("checkbox"))
    }

    pub fn radios(name: &'static str, label: &str) -> Self {
        Self::new(name, label, Control::Boxes("radio"))
    }

    pub fn flag(name: &'static str, label: &str, is_set: bool) -> Self {
        Self::new(name, label, Control::Flag).values(is_set.then_some("on"))
    }

    pub fn file(label: &str, accept: &'static str, max_bytes: usize) -> Self {
        Self::new(FILE, label, Control::File(accept, max_bytes)).required()
    }

    pub fn options(mut self, options: impl IntoIterator<Item = (impl Display, impl Display)>) -> Self {
        self.options.extend(options.into_iter().map(|(value, label)| (value.to_string(), label.to_string())));
        self
    }

    pub fn choices<T: Choice>(self) -> Self {
        self.options(T::ALL.iter().map(|choice| (choice.as_str(), wording::label(*choice))))
    }

    pub fn value(self, value: impl Display) -> Self {
        self.values([value])
    }

    pub fn values(self, values: impl IntoIterator<Item = impl Display>) -> Self {
        Self { values: values.into_iter().map(|value| value.to_string()).collect(), ..self }
    }

    pub fn hint(self, hint: impl Display) -> Self {
        Self { hint: hint.to_string(), ..self }
    }

    pub fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub fn focused(self) -> Self {
        Self { has_focus: true, ..self }
    }

    pub fn warning(self, value: &'static str, warning: &'static str) -> Self {
        Self { warning: Some((value, warning)), ..self }
    }

    /// Makes the field apply only while the field `other` has one of the space-separated `values`.
    pub fn only_if(self, other: &'static str, values: impl Display) -> Self {
        Self { condition: Some((other, values.to_string())), ..self }
    }

    fn text(&self) -> &str {
        self.values.first().map_or("", String::as_str)
    }

    fn holds(&self, value: &str) -> bool {
        self.values.iter().any(|held| held.trim() == value)
    }

    /// Restores the submitted value, unless it is a password or private key, and takes this field's errors.
    fn refill(&mut self, sent: &FormData, field_errors: &mut Vec<FieldError>) {
        if !matches!(self.control, Control::Line("password", _)) {
            self.values = sent.all(self.name).map(str::to_owned).collect();
        }
        let is_own = |field_error: &mut FieldError| {
            field_error.key.as_deref().and_then(|key| key.split('[').next()) == Some(self.name)
        };
        let own: Vec<_> = field_errors.extract_if(.., is_own).collect();
        if own.iter().any(|field_error| field_error.message.ends_with(IS_PRIVATE)) {
            self.values.clear();
        }
        for FieldError { key, message, .. } in own.iter().take(MISTAKES_SHOWN) {
            let index = key.as_deref().and_then(|key| key.split(['[', ']']).nth(1)?.parse().ok());
            self.mistakes.push(match index.and_then(|index| sent.items(self.name).nth(index)) {
                Some(item) => format!("“{item:.80}”: {message}."),
                None if matches!(self.control, Control::Flag) => {
                    wording::sentence(&format!("this {message}"))
                }
                None => wording::sentence(&format!("{} {message}", self.label)),
            });
        }
    }
}

#[derive(Template)]
#[template(path = "ui/form.html")]
pub struct Form {
    action: PortalUrl,
    is_query: bool,
    class: &'static str,
    submit: String,
    submit_class: &'static str,
    hidden: Vec<(String, String)>,
    fields: Vec<Field>,
    beside: Html,
}

impl Form {
    pub fn new(action: impl Display, submit: impl Display) -> Self {
        Self {
            action: PortalUrl::new(action),
            is_query: false,
            class: "stack",
            submit: submit.to_string(),
            submit_class: "primary",
            hidden: Vec::new(),
            fields: Vec::new(),
            beside: Html::default(),
        }
    }

    /// A form that consists of one button.
    pub fn button(action: impl Display, submit: impl Display) -> Self {
        Self { class: "single", ..Self::new(action, submit).plain() }
    }

    /// A GET form, which changes only the page's query.
    pub fn query(action: impl Display, submit: impl Display) -> Self {
        Self { is_query: true, class: "filters", ..Self::new(action, submit).plain() }
    }

    pub fn field(self, field: Field) -> Self {
        self.fields([field])
    }

    pub fn fields(mut self, fields: impl IntoIterator<Item = Field>) -> Self {
        self.fields.extend(fields);
        self
    }

    pub fn hidden(mut self, name: &str, value: impl Display) -> Self {
        self.hidden.push((name.to_owned(), value.to_string()));
        self
    }

    pub fn plain(self) -> Self {
        Self { submit_class: "", ..self }
    }

    pub fn primary(self) -> Self {
        Self { submit_class: "primary", ..self }
    }

    pub fn danger(self) -> Self {
        Self { submit_class: "danger", ..self }
    }

    pub fn beside(self, beside: Html) -> Self {
        Self { beside, ..self }
    }

    pub fn cancel(self, back: impl Display) -> Self {
        self.beside(link(back, "Cancel").button())
    }

    pub fn on(mut self, request: &PortalRequest) -> Html {
        let action = self.action.without_query();
        for field in &mut self.fields {
            field.id = format!("{action}-{}", field.name)
                .replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
        }
        if self.is_query {
            return self.into();
        }
        if let Some(refusal) = request.refusal.as_ref().filter(|refusal| refusal.action == action) {
            self.fields
                .iter_mut()
                .for_each(|field| field.refill(request.form_data(), &mut refusal.field_errors.lock()));
            if let Some(first) = self.fields.iter().position(|field| !field.mistakes.is_empty()) {
                self.fields
                    .iter_mut()
                    .enumerate()
                    .for_each(|(index, field)| field.has_focus = index == first);
            }
        }
        let origin = if request.is_post { request.form_page() } else { request.url.clone() };
        self.hidden(FORM_TOKEN, request.form_token()).hidden(ORIGIN, origin.route()).into()
    }

    fn has_file(&self) -> bool {
        self.fields.iter().any(|field| matches!(field.control, Control::File(..)))
    }
}

/// A page that asks for confirmation before a destructive action.
pub struct Confirmation<'a> {
    pub title: &'a str,
    /// What will stop working.
    pub consequence: &'a str,
    pub yes: &'a str,
    pub back: &'a PortalUrl,
}

impl Confirmation<'_> {
    /// Ok once the user has confirmed. Until then it shows the confirmation, which resends the form's fields.
    pub fn require(self, request: &PortalRequest) -> Result<(), PageError> {
        if request.is_post && request.form_data().value(CONFIRMED).is_some() {
            return Ok(());
        }
        let sent =
            request.form_data().fields.iter().filter(|(name, _)| request.is_post && !name.starts_with('_'));
        let form =
            sent.fold(Form::new(&request.url, self.yes), |form, (name, value)| form.hidden(name, value));
        let form = form.hidden(CONFIRMED, "yes").danger().cancel(self.back).on(request);
        Err(PageError::Show(
            Page::dialog(self.title).with(card("").with(paragraph(self.consequence)).with(form)).into(),
        ))
    }
}
