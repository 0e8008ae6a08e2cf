//! The OpenAPI document that the portal's console shows. Its one server is the gateway, whatever a file says.

use std::collections::{BTreeSet, HashMap};

use serde_json::{Map, Value, json};

use super::archive::BUNDLED;
use super::operations::{self, ADDITIONAL, METHODS};
use super::{Object, references, scalar};
use crate::domain::apis::{Access, Api, Method, Resource};
use crate::domain::values::Text;

const ANY_PATH: &str = "path";

const ROOT: [&str; 8] =
    ["openapi", "info", "tags", "consumes", "produces", "definitions", "parameters", "responses"];
const COMPONENTS: [&str; 7] =
    ["schemas", "responses", "parameters", "examples", "requestBodies", "headers", "mediaTypes"];
const PATH_ITEM: [&str; 3] = ["summary", "description", "parameters"];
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

/// `base` is the API's path at the gateway.
pub fn document(api: &Api, file: Option<&str>, base: &str) -> String {
    let file = file.and_then(|file| serde_json::from_str(file).ok());
    let mut root = file.map_or_else(|| generated_from_resources(api), |file| sanitized(api, &file));
    if root["openapi"].is_null() {
        root["swagger"] = "2.0".into();
        root["basePath"] = base.into();
    } else {
        root["servers"] = json!([{"url": base}]);
    }
    root.to_string()
}

/// Keeps only what describes the calls. Servers, security schemes and extensions may reveal backends.
fn sanitized(api: &Api, file: &Value) -> Value {
    let mut root = only(file, &Object::or_null(file, file), &ROOT);
    // YAML parses `openapi: 3.0` as a number, which Swagger UI does not accept.
    if let Some(version) = scalar(&root["openapi"]) {
        root["openapi"] = if version.matches('.').count() < 2 { "3.0.3".to_owned() } else { version }.into();
        root["components"] = only(file, &Object::or_null(file, &file["components"]), &COMPONENTS);
    }
    root["paths"] = paths(api, file).into();
    keep_what_is_referred_to(&mut root, file);
    link_pictures(&mut root);
    root
}

fn paths(api: &Api, file: &Value) -> Map<String, Value> {
    let enforced: HashMap<_, _> =
        api.resources.iter().map(|it| ((it.method.key(), it.path.shape()), &it.access)).collect();
    // References can make many paths share one large item or operation, so each is copied only once.
    let mut first_use = HashMap::new();
    let mut earlier_use = |object: &Object<'_>, pointer: String| {
        let first: &String =
            first_use.entry(std::ptr::from_ref(object.value())).or_insert_with(|| pointer.clone());
        (*first != pointer).then(|| json!({"$ref": first}))
    };
    let mut paths = Map::new();
    for (path, item) in
        Object::or_null(file, &file["paths"]).members().filter(|(path, _)| path.starts_with('/'))
    {
        let item = Object::or_null(file, item);
        let pointer = format!("#/paths/{}", path.replace('~', "~0").replace('/', "~1"));
        if let Some(reference) = earlier_use(&item, pointer.clone()) {
            paths.insert(path.clone(), reference);
            continue;
        }
        let shape = operations::template(path).map(|path| path.shape()).unwrap_or_default();
        let mut copy = |method: &str, pointer: String, operation: &Value| {
            let operation = Object::or_null(file, operation);
            earlier_use(&operation, pointer).unwrap_or_else(|| {
                let mut kept = only(file, &operation, &OPERATION);
                if let Some(need) =
                    enforced.get(&(method.to_lowercase(), shape.clone())).and_then(|access| need(access))
                {
                    kept["description"] =
                        format!("{need}.\n\n{}", kept["description"].as_str().unwrap_or_default())
                            .trim()
                            .into();
                }
                kept
            })
        };
        let mut kept = only(file, &item, &PATH_ITEM);
        for method in METHODS
            .into_iter()
            .filter(|method| Method::may_be_forwarded(method) && item.get(method).is_object())
        {
            kept[method] = copy(method, format!("{pointer}/{method}"), item.get(method));
        }
        for (method, operation) in Object::or_null(file, item.get(ADDITIONAL)).members() {
            kept[ADDITIONAL][method] = copy(method, format!("{pointer}/{ADDITIONAL}/{method}"), operation);
        }
        paths.insert(path.clone(), kept);
    }
    paths
}

/// Of a zip's other files, copies only the parts that `root` refers to. A reference to anywhere else becomes a
/// note, since the browser would fetch it.
fn keep_what_is_referred_to(root: &mut Value, file: &Value) {
    let mut indexes = HashMap::new();
    let mut parts: Vec<Value> = Vec::new();
    // Parts may lie inside each other, so what is copied is limited to a multiple of the whole.
    let mut room = 4 * size(file);
    let mut redirect = |object: &mut Value, parts: &mut Vec<Value>| {
        let reference = object["$ref"].as_str().unwrap_or_default().to_owned();
        if reference.starts_with('#') && !reference.starts_with(&format!("#/{BUNDLED}/")) {
            return;
        }
        let index = *indexes.entry(reference.clone()).or_insert_with(|| {
            let part = references::target(file, &reference).filter(|_| room > 0)?;
            room = room.saturating_sub(size(part));
            parts.push(part.clone());
            Some(parts.len() - 1)
        });
        match index {
            Some(index) => object["$ref"] = format!("#/{BUNDLED}/{index}").into(),
            None => *object = json!({"description": "This is described in another file."}),
        }
    };
    references::visit_all(root, &mut |object| redirect(object, &mut parts));
    let mut next = 0;
    while let Some(mut part) = parts.get_mut(next).map(Value::take) {
        references::visit_all(&mut part, &mut |object| redirect(object, &mut parts));
        parts[next] = part;
        next += 1;
    }
    if !parts.is_empty() {
        root[BUNDLED] = parts.into();
    }
}

/// Roughly the bytes of its JSON.
fn size(value: &Value) -> usize {
    8 + match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(size).sum(),
        Value::Object(members) => members.iter().map(|(name, member)| name.len() + size(member)).sum(),
        _ => 0,
    }
}

/// Turns images in descriptions into links, since showing an image would send a request to another host.
fn link_pictures(value: &mut Value) {
    match value {
        Value::String(text) if text.contains("![") || text.contains("<img") => {
            *text = text.replace("![", "[").replace("<img", "&lt;img");
        }
        Value::Array(items) => items.iter_mut().for_each(link_pictures),
        Value::Object(members) => members.values_mut().for_each(link_pictures),
        _ => {}
    }
}

fn only(file: &Value, object: &Object<'_>, names: &[&str]) -> Value {
    let member = |name: &str| match (name, object.all(name).next()?) {
        // Swagger UI follows no reference in these.
        ("info" | "tags", member) => Some(Object::or_null(file, member).value().clone()),
        (_, member) => Some(member.clone()),
    };
    names.iter().filter_map(|name| Some((*name, member(name)?))).collect()
}

fn need(access: &Access) -> Option<String> {
    match access {
        Access::Public => Some("Needs no credential".to_owned()),
        Access::Subscriber(_) => access.security().map(|security| format!("Needs {}", security.in_words())),
    }
}

fn generated_from_resources(api: &Api) -> Value {
    let everything = ["GET", "POST", "PUT", "PATCH", "DELETE"].map(|method| {
        Resource::new(Text::stored(method.to_owned()), Text::stored("/*".to_owned()), Access::default())
    });
    let mut resources: Vec<&Resource> = api.resources.iter().collect();
    if resources.is_empty() {
        resources.extend(&everything);
    }
    let mut paths = json!({});
    let mut version = "3.0.3";
    for resource in resources {
        let item = &mut paths[resource.path.as_str().replace('*', &format!("{{{ANY_PATH}}}"))];
        if !Method::COMMON.contains(&resource.method.as_str()) {
            version = "3.2.0";
        }
        match resource.method.key() {
            method if METHODS.contains(&method.as_str()) => item[method] = operation(api, resource),
            _ => item[ADDITIONAL][resource.method.as_str()] = operation(api, resource),
        }
    }
    json!({"openapi": version, "info": {"title": api.name, "version": api.version}, "paths": paths})
}

fn operation(api: &Api, Resource { method, path, access, .. }: &Resource) -> Value {
    let mut seen = BTreeSet::new();
    let names = path
        .parameter_names()
        .chain(path.as_str().ends_with('*').then_some(ANY_PATH))
        .filter(|name| seen.insert(*name));
    let mut parameters = Vec::from_iter(
        names.map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}})),
    );
    if api.builtin.is_none() {
        let description = "The query's parameters, as a JSON object.";
        parameters.push(json!({"name": "query", "in": "query", "description": description, "schema": {"type": "object"}, "example": {}}));
    }
    let mut operation = json!({
        "tags": ["Resources"],
        "summary": need(access).unwrap_or_default(),
        "parameters": parameters,
        "responses": {"default": {"description": "The API's answer, or the gateway's refusal."}},
    });
    if matches!(method.as_str(), "POST" | "PUT" | "PATCH" | "QUERY") {
        operation["requestBody"] =
            json!({"content": {"application/json": {"schema": {"type": "object"}, "example": {}}}});
    }
    operation
}
