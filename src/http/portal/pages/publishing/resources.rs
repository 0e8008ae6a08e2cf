//! An API's resources, one on each line of a text.

use std::collections::HashSet;

use axum::Router;

use super::{import, managed_listing, managed_page, managed_url, save};
use crate::domain::apis::{Access, Resource, Security};
use crate::domain::values::{Invalid, RESOURCES};
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::get_and_post;
use crate::http::portal::ui::*;
use crate::service::apis::edit::{ApiEdit, ResourceEdit};

/// How many of the resources that would stop are named.
const NAMED: usize = 5;

/// It goes first, where it cannot be taken for a scope.
const PUBLIC: &str = "public";

/// Stands between alternatives. A scope of this name is written in quotes, which no name contains.
const OR: &str = "|";

pub fn routes() -> Router<App> {
    Router::new().route("/publishing/apis/{api}/resources", get_and_post(resources, save_resources))
}

fn line(resource: &Resource) -> String {
    let name = resource.name();
    let alternative = |scopes: &Vec<_>| {
        Vec::from_iter(
            scopes
                .iter()
                .map(ToString::to_string)
                .map(|name| if name == OR { format!("\"{name}\"") } else { name }),
        )
        .join(" ")
    };
    match resource.access.security() {
        Some(security) => {
            format!("{name} {}", Vec::from_iter(security.alternatives().iter().map(alternative)).join(" | "))
        }
        None if resource.access.is_public() => format!("{PUBLIC} {name}"),
        None => name.to_string(),
    }
}

fn parse(line: &str) -> Result<Resource, Invalid> {
    let part = |name: &'static str| move |reason| Invalid::new(format!("the {name} {reason}"));
    let words = Vec::from_iter(line.split_whitespace());
    let is_public = matches!(words[..], [first, method, ..] if first.eq_ignore_ascii_case(PUBLIC) && !method.starts_with('/'));
    let [method, path, scopes @ ..] = &words[usize::from(is_public)..] else {
        return Err(Invalid::new("must be a method, a path and perhaps scopes, with spaces between"));
    };
    let alternative = |names: &[&str]| names.iter().map(|name| name.trim_matches('"').parse()).collect();
    let alternatives =
        scopes.split(|word| *word == OR).map(alternative).collect::<Result<_, _>>().map_err(part("scope"))?;
    let security = Security::checked(alternatives).map_err(part("line"))?;
    let access = Access::from_fields(None, Some(security), is_public)
        .map_err(|_| Invalid::new("a public resource cannot need a scope"))?;
    Ok(Resource::new(method.parse().map_err(part("method"))?, path.parse().map_err(part("path"))?, access))
}

async fn resources(request: PortalRequest) -> Reply {
    let listing = managed_listing(&request).await?;
    let api = &listing.api;
    let lines = Vec::from_iter(api.resources.iter().map(line));
    let field = Field::code("resources", "Resources", lines.len().clamp(6, 24) as u8 + 2).value(lines.join("\n")).hint(
        "One on each line: a method, a path and the scopes that it needs, such as GET /stops/{id} or POST /files/* write. \
         DELETE /stops/{id} read write | admin needs the first two, or else admin. \
         public GET /status needs no credential. With no lines, every call is passed on.",
    );
    let form = Form::new(managed_url(&api.slug, "/resources"), "Save").field(field);
    let review = request.services().apis.review_file(request.actor()?, &api.slug).await?;
    let columns = [
        element("div", "card wide", [form.on(&request)]),
        element("div", "stack", [import::replace_card(&request, &api.slug).html()]),
    ];
    let unenforced = import::unenforced_card(&api.slug, "The imported file asks for more", &review);
    managed_page(&request, &listing).with(unenforced).with(element("div", "columns", columns)).show()
}

async fn save_resources(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let mut form = request.form_reader();
    let wanted = form.list_of("resources", RESOURCES, parse);
    let wanted = form.finish(wanted)?;
    let kept: HashSet<_> = wanted.iter().map(line).collect();
    let lost = Vec::from_iter(api.resources.iter().map(line).filter(|old| !kept.contains(old)));
    let consequence = match (&lost[..], wanted.is_empty()) {
        ([], false) if api.resources.is_empty() => {
            "Calls to any other method or path than these are refused from this moment.".to_owned()
        }
        ([], _) => String::new(),
        (_, true) => {
            "With no resources, every call is passed on to the backend, and none needs a scope.".to_owned()
        }
        (lost, false) => format!(
            "Calls may be refused from this moment, since {} removed or changed: {}{}.",
            wording::count(lost.len() as u64, "line is", "lines are"),
            wording::listed(lost.iter().take(NAMED)),
            if lost.len() > NAMED { " and more" } else { "" }
        ),
    };
    if api.status.is_callable() && !consequence.is_empty() {
        Confirmation {
            title: "Save these resources?",
            consequence: &consequence,
            yes: "Save",
            back: &managed_url(&api.slug, "/resources"),
        }
        .require(&request)?;
    }
    let edit = ApiEdit {
        resources: Some(wanted.into_iter().map(ResourceEdit::from).collect()),
        ..ApiEdit::default()
    };
    save(&request, request.form_reader().input(edit), "/resources", "The resources are saved.").await
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn whatever_parses_reads_back_from_its_line(typed in r#"(public )?(get|POST|public)[ \t]+/[a/*{}]{0,5}([ \t]+([a:|]{1,2}|"\|")){0,4}"#) {
            if let Ok(resource) = parse(&typed) {
                prop_assert_eq!(parse(&line(&resource)), Ok(resource));
            }
        }
    }
}
