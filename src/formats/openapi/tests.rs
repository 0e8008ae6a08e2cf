use super::*;
use crate::domain::values::Text;

fn parse(bytes: &[u8]) -> Result<Description, String> {
    let upload = Upload { bytes, root: None, max_bytes: 1 << 20 };
    let parsed = Description::parse(&upload, ImportOptions::default());
    parsed.map(|(description, _)| description).map_err(|problems| problems[0].to_string())
}

#[test]
fn a_path_is_made_a_template() {
    for (written, expected) in [
        ("/a/{id}.json", "/a/{id}.json"),
        ("/a#list", "/a"),
        ("/a?kind=b", "/a"),
        ("/a{?page,size}", "/a"),
        ("pets", "/pets"),
        ("/a b/å", "/a%20b/%C3%A5"),
        ("/a/*", "/a/*"),
        ("/a/*/b", "/a/%2A/b"),
        ("/v1/{name=projects/*}:get", "/v1/{name=projects__}:get"),
        ("/a/{}/{b", "/a/{_}/%7Bb"),
    ] {
        assert_eq!(operations::template(written).unwrap().as_str(), expected);
    }
}

#[test]
fn servers_suggest_a_context_and_an_endpoint() {
    for (head, context, endpoint) in [
        (
            "swagger: 2.0\nhost: b.example\nbasePath: /v2\nschemes: [http]",
            Some("/v2"),
            Some("http://b.example/v2"),
        ),
        ("swagger: 2.0\nbasePath: /", None, None),
        ("openapi: 3.0.0\nservers: [{url: /api/v3}]", Some("/api/v3"), None),
        (
            "openapi: 3.0.0\nservers: [{url: 'http://a.example'}, {url: 'https://b.example/x/'}]",
            Some("/x"),
            Some("https://b.example/x"),
        ),
        (
            "openapi: 3.0.0\nservers: [{url: '{root}/qod/v1', variables: {root: {default: 'http://b.example:9091'}}}]",
            Some("/qod/v1"),
            Some("http://b.example:9091/qod/v1"),
        ),
        ("openapi: 3.0.0\nservers: [{url: 'https://{unknown}/a'}, 7]", None, None),
    ] {
        let found = parse(format!("{head}\npaths: {{/a: {{get: {{}}}}}}").as_bytes()).unwrap().suggestions;
        assert_eq!(found.context.as_ref().map(Text::as_str), context, "{head}");
        assert_eq!(found.endpoint.as_ref().map(Text::as_str), endpoint, "{head}");
    }
}

#[test]
fn a_file_of_too_many_values_is_refused_before_it_is_parsed() {
    let refusal = parse(format!("{{\"a\": [{}0]}}", "0,".repeat(1_000_000)).as_bytes()).err().unwrap();
    assert!(refusal.contains("more than 1000000 values"), "{refusal}");
    let in_a_string = format!(
        r#"{{"openapi": "3.0.0", "a": "\"{}", "paths": {{"/a": {{"get": {{}}}}}}}}"#,
        ",".repeat(1_000_001)
    );
    assert_eq!(parse(in_a_string.as_bytes()).unwrap().resources.len(), 1);
}
