//! Tables, and the parts around a list: the search box, the pager and the empty state.

use std::fmt::Display;

use askama::Template;

use super::html::{Html, link};
use super::{Field, Form, wording};
use crate::domain::values::PageRequest;
use crate::http::portal::request::PortalRequest;

#[derive(Template)]
#[template(path = "ui/table.html")]
pub struct Table {
    /// An empty heading marks a column of buttons.
    headings: Vec<&'static str>,
    rows: Vec<Vec<Html>>,
    numbers: std::ops::Range<usize>,
}

impl Table {
    pub fn new<const N: usize>(
        headings: [&'static str; N],
        rows: impl IntoIterator<Item = [Html; N]>,
    ) -> Self {
        Self { headings: headings.into(), rows: rows.into_iter().map(Vec::from).collect(), numbers: 0..0 }
    }

    /// Marks these columns as numeric, which aligns them to the right.
    pub fn numbers(self, numbers: std::ops::Range<usize>) -> Self {
        Self { numbers, ..self }
    }

    pub fn or(self, empty: Html) -> Html {
        if self.rows.is_empty() { empty } else { self.into() }
    }

    fn class(&self, column: usize) -> &'static str {
        match self.headings[column] {
            "" => "buttons",
            _ if self.numbers.contains(&column) => "number",
            _ => "",
        }
    }
}

#[derive(Template)]
#[template(path = "ui/empty.html")]
struct Empty {
    title: String,
    advice: String,
    next: Option<Html>,
}

/// The placeholder for an empty list. `advice` tells the user what to do next.
pub fn empty(title: impl Display, advice: impl Display, next: Option<Html>) -> Html {
    Empty { title: title.to_string(), advice: advice.to_string(), next }.into()
}

/// The placeholder for a list that its search or page number left empty. None if the URL has neither.
pub fn no_match(request: &PortalRequest) -> Option<Html> {
    let all = link(request.url.with("q", "").with("page", ""), "Show all").button();
    match (request.url.parameter("q"), request.url.parameter("page")) {
        (Some(search), _) => Some(empty(
            format!("Nothing matches “{search}”"),
            "Check the spelling, or try a shorter part of the name.",
            Some(all),
        )),
        (None, page) => {
            page.map(|_| empty("The list ends before this page", "Go back to its beginning.", Some(all)))
        }
    }
}

/// `kept` names the page's other query parameters that a search preserves.
pub fn search_box(request: &PortalRequest, label: &str, kept: &[&'static str]) -> Html {
    let field = Field::search("q", label).value(request.url.parameter("q").unwrap_or_default());
    let form = Form::query(request.url.without_query(), "Search").field(field);
    kept.iter()
        .filter_map(|name| Some((name, request.url.parameter(name)?)))
        .fold(form, |form, (name, value)| form.hidden(name, value))
        .on(request)
}

#[derive(Template)]
#[template(path = "ui/pager.html")]
struct Pager {
    position: String,
    previous: Option<Html>,
    next: Option<Html>,
}

pub fn pager(request: &PortalRequest, page: &PageRequest, total: u64) -> Html {
    let first = page.offset() + 1;
    let last = total.min(page.offset() + u64::from(page.size));
    if total <= u64::from(page.size) || first > total {
        return Html::default();
    }
    let to = |number: u32, label| link(request.url.with("page", number), label).button();
    Pager {
        position: format!(
            "{} to {} of {}",
            wording::number(first),
            wording::number(last),
            wording::number(total)
        ),
        previous: (page.number > 1).then(|| to(page.number - 1, "Previous")),
        next: (last < total).then(|| to(page.number + 1, "Next")),
    }
    .into()
}
