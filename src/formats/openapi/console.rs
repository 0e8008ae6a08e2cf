//! The OpenAPI document that the portal's console shows. Its one server is the gateway, whatever a file says.

use serde_json::{Map, Value, json};

use super::document;
use crate::domain::apis::{Api, Method, Resource, TemplateSegment};
use crate::domain::values::{Choice, Text};

const ANY_PATH: &str = "path";

/// `base` is the API's path at the gateway.
pub fn document(api: &Api, file: Option<&str>, base: &str) -> String {
    let file = file.and_then(|file| serde_json::from_str(file).ok());
    let mut root = file.map_or_else(|| generated_from_resources(api), sanitized);
    if root["openapi"].is_null() {
        root["swagger"] = "2.0".into();
        root["basePath"] = base.into();
    } else {
        root["servers"] = json!([{"url": base}]);
    }
    root.to_string()
}

/// Keeps only what describes the calls. Servers, security schemes and extensions may reveal backends.
fn sanitized(file: Value) -> Value {
    const ROOT: [&str; 8] =
        ["openapi", "info", "tags", "consumes", "produces", "definitions", "parameters", "responses"];
    const COMPONENTS: [&str; 6] =
        ["schemas", "responses", "parameters", "examples", "requestBodies", "headers"];
    const OPERATION: [&str; 10] = [
        "tags",
        "summary",
        "description",
        "operationId",
        "parameters",
        "requestBody",
        "responses",
        "deprecated",
        "consumes",
        "produces",
    ];

    let mut root = only(&file, &ROOT);
    // YAML parses `openapi: 3.0` as a number, which Swagger UI does not accept.
    if let Some(version) = crate::formats::openapi::scalar(&root["openapi"]) {
        root["openapi"] = if version.matches('.').count() < 2 { "3.0.3".to_owned() } else { version }.into();
        root["components"] = only(&file["components"], &COMPONENTS);
    }
    // References can make many paths share one large item, so it is copied only once.
    let mut paths = Map::new();
    let mut first_use = std::collections::HashMap::new();
    for (path, item) in super::members(&file["paths"]).filter(|(path, _)| path.starts_with('/')) {
        let Some(item) = document::resolve(&file, item) else { continue };
        let first = *first_use.entry(std::ptr::from_ref(item)).or_insert(path);
        let mut kept = json!({"$ref": format!("#/paths/{}", first.replace('~', "~0").replace('/', "~1"))});
        if first == path {
            kept = only(item, &["summary", "description", "parameters"]);
            for method in Method::ALL
                .iter()
                .map(|method| method.as_str().to_lowercase())
                .filter(|method| item[method].is_object())
            {
                kept[&method] = only(&item[&method], &OPERATION);
            }
        }
        paths.insert(path.clone(), kept);
    }
    root["paths"] = paths.into();
    link_pictures(&mut root);
    root
}

/// Turns images in descriptions into links, since showing an image would send a request to another host.
fn link_pictures(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(link_pictures),
        Value::Object(members) => {
            if let Some(Value::String(text)) = members.get_mut("description") {
                *text = text.replace("![", "[").replace("<img", "&lt;img");
            }
            members.values_mut().for_each(link_pictures);
        }
        _ => {}
    }
}

fn only(object: &Value, names: &[&str]) -> Value {
    names.iter().filter_map(|name| Some((*name, object.get(name)?.clone()))).collect()
}

fn generated_from_resources(api: &Api) -> Value {
    let everything = [Method::Get, Method::Post, Method::Put, Method::Patch, Method::Delete]
        .map(|method| Resource { method, path: Text::stored("/*".to_owned()), scope: None });
    let mut resources: Vec<&Resource> = api.resources.iter().collect();
    if resources.is_empty() {
        resources.extend(&everything);
    }
    let mut paths = json!({});
    for resource in resources {
        let path = resource.path.as_str().replace('*', &format!("{{{ANY_PATH}}}"));
        paths[path][resource.method.as_str().to_lowercase()] = operation(api, resource);
    }
    json!({"openapi": "3.0.3", "info": {"title": api.name, "version": api.version}, "paths": paths})
}

fn operation(api: &Api, Resource { method, path, scope }: &Resource) -> Value {
    let names = path.as_str().split('/').skip(1).zip(path.parts()).filter_map(|(segment, part)| match part {
        TemplateSegment::Literal(_) => None,
        TemplateSegment::Parameter => Some(segment.trim_matches(['{', '}'])),
        TemplateSegment::Rest => Some(ANY_PATH),
    });
    let mut parameters = Vec::from_iter(
        names.map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}})),
    );
    if api.builtin.is_none() {
        let description = "The query's parameters, as a JSON object.";
        parameters.push(json!({"name": "query", "in": "query", "description": description, "schema": {"type": "object"}, "example": {}}));
    }
    let mut operation = json!({
        "tags": ["Resources"],
        "summary": scope.as_ref().map(|scope| format!("Needs the scope {scope}")).unwrap_or_default(),
        "parameters": parameters,
        "responses": {"default": {"description": "The API's answer, or the gateway's refusal."}},
    });
    if matches!(method, Method::Post | Method::Put | Method::Patch) {
        operation["requestBody"] =
            json!({"content": {"application/json": {"schema": {"type": "object"}, "example": {}}}});
    }
    operation
}
