//! Random descriptions, with the gateway's verdicts compared to a reading of OpenAPI that shares no code with it.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use super::{Published, file};

const SCOPES: [&str; 3] = ["read", "write", "admin"];
const METHODS: [&str; 3] = ["get", "delete", "query"];

/// Each with its rank: where several match a call, those of the lowest rank describe it.
const TEMPLATES: [(&str, u8); 9] = [
    ("/a", 0),
    ("/a#again", 0),
    ("/a/me", 0),
    ("/a/{id}.json", 1),
    ("/a/{id}:cancel", 1),
    ("/a/{x},{y}", 1),
    ("/a/{id}", 2),
    ("/a/{name}", 2),
    ("/a/{rest+}", 3),
];
const PATHS: [&str; 9] =
    ["/a", "/a/me", "/a/7", "/a/7.json", "/a/7:cancel", "/a/7:purge", "/a/1,2.json", "/a/7/8", "/b"];

fn random_security(random: &mut Rng) -> Value {
    let alternative = |random: &mut Rng| {
        let scheme = |random: &mut Rng| {
            let name = random.choice(["o", "o", "o", "p", "jwt", "key", "basic"]).unwrap();
            let count = if ["key", "basic"].contains(&name) { 0 } else { random.usize(..3) };
            (name, json!(random.choose_multiple(SCOPES, count)))
        };
        let count = random.choice([0, 1, 1, 1, 1, 1, 1, 1, 2, 2]).unwrap();
        Value::from_iter((0..count).map(|_| scheme(random)))
    };
    let count = random.choice([0, 1, 1, 1, 2, 2, 3]).unwrap();
    (0..count).map(|_| alternative(random)).collect()
}

fn random_file(random: &mut Rng) -> Value {
    let mut paths = json!({"/z": {"get": {}}});
    for (template, _) in TEMPLATES {
        for method in METHODS {
            match random.u8(..8) {
                0 => paths[template][method] = json!({}),
                1..4 => paths[template][method] = json!({"security": random_security(random)}),
                _ => {}
            }
        }
    }
    let mut file = file(paths);
    if random.bool() {
        file["security"] = random_security(random);
    }
    file
}

fn matches(template: &str, path: &str) -> bool {
    let Some((literal, rest)) = template.split_once('{') else { return template == path };
    let (name, rest) = rest.split_once('}').unwrap();
    let Some(path) = path.strip_prefix(literal) else { return false };
    (1..=path.len())
        .any(|end| (name.ends_with('+') || !path[..end].contains('/')) && matches(rest, &path[end..]))
}

struct Reading<'a> {
    file: &'a Value,
    lists_mean_any: bool,
    is_open: bool,
}

impl Reading<'_> {
    /// `token` has the scopes of the caller's token, if there is one.
    fn allows(&self, method: &str, path: &str, token: Option<&[&str]>) -> bool {
        let mut by_rank = BTreeMap::<u8, Vec<&Value>>::new();
        for (template, rank) in TEMPLATES {
            let operation = &self.file["paths"][template][method];
            if operation.is_object() && matches(template.split('#').next().unwrap(), path) {
                by_rank.entry(rank).or_default().push(operation);
            }
        }
        by_rank
            .values()
            .next()
            .is_some_and(|operations| operations.iter().all(|operation| self.meets(operation, token)))
    }

    fn meets(&self, operation: &Value, token: Option<&[&str]>) -> bool {
        let Some(security) = operation.get("security").or(self.file.get("security")) else {
            return token.is_some();
        };
        let alternatives =
            Vec::from_iter(security.as_array().unwrap().iter().map(|it| it.as_object().unwrap()));
        if alternatives.is_empty() || alternatives.iter().any(|schemes| schemes.is_empty()) {
            return self.is_open || token.is_some();
        }
        let Some(held) = token else { return false };
        let is_token = |(name, scopes): (&String, &Value)| {
            name == "o" || name == "p" || (name == "jwt" && *scopes != json!([]))
        };
        let has_scopes = |scopes: &Value| {
            let has = Vec::from_iter(
                scopes.as_array().unwrap().iter().map(|scope| held.contains(&scope.as_str().unwrap())),
            );
            !has.contains(&false) || (self.lists_mean_any && has.contains(&true))
        };
        // A token stands in for another scheme only where the file offers it nothing better.
        let mut usable = Vec::from_iter(alternatives.iter().filter(|schemes| schemes.iter().all(is_token)));
        if usable.is_empty() {
            usable.extend(alternatives.iter().filter(|schemes| schemes.iter().any(is_token)));
        }
        usable.is_empty() || usable.iter().any(|schemes| schemes.values().all(has_scopes))
    }
}

#[tokio::test]
async fn the_gateway_agrees_with_a_plain_reading_of_each_description() {
    let api = Published::start().await;
    api.import("", file(json!({"/z": {"get": {}}})).to_string()).await.data();
    let mut callers = vec![(None, String::new())];
    for set in 0..8 {
        let scopes = Vec::from_iter((0..3).filter(|bit| set >> bit & 1 == 1).map(|bit| SCOPES[bit]));
        let token = api.app.token("planner", &format!("scope={}", scopes.join(" "))).await;
        callers.push((Some(scopes), token));
    }

    let mut random = Rng::with_seed(320);
    let mut verdicts = [0, 0];
    for _ in 0..40 {
        let file = random_file(&mut random);
        let reading = Reading { file: &file, lists_mean_any: random.bool(), is_open: random.bool() };
        let lists = if reading.lists_mean_any { "any" } else { "all" };
        let public = if reading.is_open { "open" } else { "subscribers" };
        let query = format!("scope_lists={lists}&public={public}");
        api.import(&query, file.to_string()).await.data();
        for (method, path) in METHODS.into_iter().flat_map(|method| PATHS.map(|path| (method, path))) {
            for (scopes, token) in [&callers[0]].into_iter().chain(random.choose_multiple(&callers[1..], 3)) {
                let mut request = api
                    .app
                    .request(method.to_uppercase().parse().unwrap(), &format!("/check/envoy/gk/doc{path}"));
                if scopes.is_some() {
                    request = request.bearer_auth(token);
                }
                let passes = request.send().await.unwrap().status() == 200;
                let expected = reading.allows(method, path, scopes.as_deref());
                assert_eq!(passes, expected, "{method} {path} with {scopes:?}, ?{query}: {file}");
                verdicts[usize::from(passes)] += 1;
            }
        }
    }
    assert!(verdicts.iter().all(|count| *count > 1000), "{verdicts:?}");
}
