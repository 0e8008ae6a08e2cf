//! The parts of a file that are never enforced: its texts, and where its API is served.

use serde_json::Value;

use super::{Object, SpecVersion, Warning, Warnings, items, members, scalar};
use crate::domain::apis::{Context, EndpointUrl, Version};
use crate::domain::values::{Markdown, Name, Text};

pub struct Info {
    pub title: Option<Name>,
    pub version: Option<Version>,
    pub documentation: Option<Markdown>,
}

impl Info {
    pub(super) fn read(root: &Value, warnings: &mut Warnings) -> Self {
        let info = Object::or_null(root, &root["info"]);
        let text = |field| {
            scalar(Object::or_null(root, info.get(field)).value()).filter(|text| !text.trim().is_empty())
        };
        let one_line = |text: String| Vec::from_iter(text.split_whitespace()).join(" ");
        Self {
            title: text("title").and_then(|text| fitted(&one_line(text), "the title", warnings)),
            version: text("version").and_then(|text| fitted(&one_line(text), "the version", warnings)),
            documentation: text("description").and_then(|text| fitted(&text, "the description", warnings)),
        }
    }
}

/// As much of `text` as `T` can hold, without control characters.
pub(super) fn fitted<T: std::str::FromStr>(text: &str, name: &str, warnings: &mut Warnings) -> Option<T> {
    let plain =
        String::from_iter(text.trim().chars().filter(|c| !c.is_control() || matches!(c, '\n' | '\t')));
    plain.parse().ok().or_else(|| {
        let ends = Vec::from_iter(plain.char_indices().map(|(at, _)| at).skip(1).take(1 << 17));
        let fitting = ends.partition_point(|end| plain[..*end].parse::<T>().is_ok());
        let shortened = plain[..ends[fitting.checked_sub(1)?]].parse().ok();
        warnings.add(Warning::Shortened, name);
        shortened
    })
}

/// What `basePath` or `servers` says. An import sets neither, since each needs its own checks.
#[derive(Clone, Default)]
pub struct Suggestions {
    pub context: Option<Context>,
    pub endpoint: Option<EndpointUrl>,
}

impl Suggestions {
    pub(super) fn read(root: &Value, spec_version: SpecVersion) -> Self {
        let urls = match spec_version {
            SpecVersion::Swagger2 => vec![swagger_url(root)],
            SpecVersion::OpenApi3 => {
                // Twilio's files, among others, name their server in each path.
                let of_first_path = members(&root["paths"]).take(1).map(|(_, item)| &item["servers"]);
                let lists = [&root["servers"]].into_iter().chain(of_first_path);
                lists
                    .flat_map(|list| items(Object::or_null(root, list).value()))
                    .take(10)
                    .filter_map(server_url)
                    .collect()
            }
        };
        // A server's last slash means nothing in OpenAPI, where every path begins with one.
        let endpoints =
            urls.iter().filter_map(|url| url.trim().trim_end_matches('/').parse::<EndpointUrl>().ok());
        let endpoints = Vec::from_iter(endpoints);
        let endpoint = endpoints.iter().find(|url| url.as_str().starts_with("https:")).or(endpoints.first());
        let path = endpoint.map(|url| url.parts().path).or(urls.first().map(String::as_str));
        Self { context: path.and_then(|path| path.parse().ok()), endpoint: endpoint.cloned() }
    }
}

fn swagger_url(root: &Value) -> String {
    let path = root["basePath"].as_str().unwrap_or_default();
    let is_plain = items(&root["schemes"]).any(|scheme| scheme == "http")
        && items(&root["schemes"]).all(|scheme| scheme != "https");
    match root["host"].as_str() {
        Some(host) => format!("{}://{host}{path}", if is_plain { "http" } else { "https" }),
        None => path.to_owned(),
    }
}

/// With each variable at its default.
fn server_url(server: &Value) -> Option<String> {
    let template = server["url"].as_str().filter(|url| url.len() <= 2000)?;
    let mut pieces = template.split('{');
    let mut url = pieces.next()?.to_owned();
    for piece in pieces {
        let (name, rest) = piece.split_once('}')?;
        url += &format!("{:.2000}{rest}", scalar(&server["variables"][name]["default"])?);
    }
    Some(if url.starts_with("//") { format!("https:{url}") } else { url })
}
