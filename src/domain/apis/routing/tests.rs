use percent_encoding::percent_decode_str;
use proptest::prelude::*;

use super::*;
use crate::domain::apis::Access;
use crate::domain::gateway::PathRules;

fn resources(lines: &[&str]) -> Resources {
    let mut resources = Resources::default();
    for line in lines {
        let words: Vec<_> = line.split(' ').collect();
        let method = words[0].parse().unwrap();
        let path = words[1].parse().unwrap();
        // Duplicate resources are skipped.
        let security = words.get(2).map(|name| Security::of(name.parse().unwrap()));
        let _ = resources.push(Resource::new(method, path, Access::Subscriber(security.unwrap_or_default())));
    }
    resources
}

fn scopes(resources: &Resources, method: &str, path: &str) -> Result<Vec<String>, RouteMismatch> {
    let route = resources.route(method, &RequestPath::parse(path).unwrap())?;
    Ok(route.requirements.iter().map(ToString::to_string).collect())
}

#[test]
fn the_most_specific_resource_of_the_method_decides() {
    let api = resources(&[
        "GET /stops/{id}",
        "GET /stops/secret read",
        "POST /stops/search write",
        "GET /files",
        "GET /files/* files",
        "HEAD /files/index",
        "HEAD /stops/*",
    ]);
    for (method, path, needed) in [
        ("GET", "/stops/search", ""),
        ("HEAD", "/stops/secret", "read"),
        ("HEAD", "/files/index", ""),
        ("GET", "/files/a/b", "files"),
        ("GET", "/files/", "files"),
        ("GET", "/files", ""),
    ] {
        assert_eq!(scopes(&api, method, path).unwrap().join(" "), needed, "{method} {path}");
    }
    assert_eq!(scopes(&api, "GET", "/Stops/1"), Err(RouteMismatch::Path));
    let allowed = Method::common().take(2).collect();
    assert_eq!(scopes(&api, "get", "/stops/1"), Err(RouteMismatch::Method { allowed }));
}

#[test]
fn no_spelling_slips_past_a_scope_into_an_open_resource() {
    let api = resources(&["GET /*", "GET /admin/* admin", "GET /admin/public", "GET /r%C3%A5d advice"]);
    for path in
        ["/%61dmin/x", "/%2561dmin/x", "/ADMIN/x", "/admin;a/x", "/admin", "/admin;a/Public", "/admın./x"]
    {
        assert_eq!(scopes(&api, "GET", path).unwrap(), ["admin"], "{path}");
    }
    for path in ["/råd", "/r%c3%a5d", "/ra%CC%8Ad", "/RÅD/"] {
        assert_eq!(scopes(&api, "GET", path).unwrap(), ["advice"], "{path}");
    }
    for path in ["/admin/public", "/admin/p%75blic", "/administer", "/"] {
        assert_eq!(scopes(&api, "GET", path).unwrap(), [""; 0], "{path}");
    }
}

#[test]
fn a_pattern_matches_just_what_it_says() {
    let api = resources(&[
        "GET /a/{id}:cancel cancel",
        "GET /f/{id} plain",
        "GET /f/{name}.json json",
        "GET /f/{name}.{type} typed",
        "GET /f/{a},{b} pair",
        "GET /files/{rest+} files",
        "GET /m/{a+}/x middle",
    ]);
    for (path, needed) in [
        ("/a/7:cancel", "cancel"),
        ("/a/7%3Acancel", "cancel"),
        ("/f/a", "plain"),
        ("/f/.json", "plain"),
        ("/f/a.json", "json"),
        ("/f/a.xml", "typed"),
        ("/f/a,b", "pair"),
        ("/f/a,b.json", "json pair"),
        ("/f/a.JSON", "json typed"),
        ("/f/a%2Ejson", "json typed plain"),
        ("/f/a;b.json", "json typed plain"),
        ("/f/a.json;b", "json typed"),
        ("/files/a", "files"),
        ("/files/a/b/", "files"),
        ("/m/1/x", "middle"),
    ] {
        assert_eq!(scopes(&api, "GET", path).unwrap().join(" "), needed, "{path}");
    }
    for path in ["/a/7:purge", "/a/7", "/a/:cancel", "/a/7:CANCEL", "/files", "/files/", "/m/1/2/x"] {
        assert_eq!(scopes(&api, "GET", path), Err(RouteMismatch::Path), "{path}");
    }
}

#[test]
fn a_trailing_slash_matters_only_where_both_paths_are_listed() {
    let api = resources(&[
        "GET /stops/{id} stop",
        "GET /lines/ lines",
        "GET /a one",
        "GET /a/ other",
        "GET /f/* files",
    ]);
    for (path, needed) in [("/stops/7/", "stop"), ("/lines", "lines"), ("/a", "one"), ("/a/", "other")] {
        assert_eq!(scopes(&api, "GET", path).unwrap(), [needed], "{path}");
    }
    for path in ["/stops/", "/f", "/"] {
        assert_eq!(scopes(&api, "GET", path), Err(RouteMismatch::Path), "{path}");
    }
    assert!(matches!(scopes(&api, "PUT", "/stops/7/"), Err(RouteMismatch::Method { .. })));
}

#[test]
fn a_path_with_hidden_slashes_needs_the_scopes_of_all_its_readings() {
    let api = resources(&[
        "GET /files/{id} read",
        "GET /files/{id}/keys keys",
        "GET /files/top top",
        "GET /o/*",
        "GET /o/admin/* admin",
    ]);
    let rules = PathRules { encoded_slashes: true, irregular: true };
    for (path, needed) in [
        ("/files/group%2Fproject", "read"),
        ("/files/https%3A%2F%2Fa.example%2Fb", "read"),
        ("/files/7%2Fkeys", "read keys"),
        ("/files/7%252FKEYS", "read keys"),
        ("/files/7%5Ckeys%2F", "read keys"),
        ("/files/%2Ftop", "read top"),
        ("/files/t%09op", "read top"),
        ("/o//admin/x", "admin"),
        ("/o/;a%2Fb/admin%2Fx", "admin"),
        ("/o/a//admin/x", ""),
    ] {
        let route = api.route("GET", &RequestPath::parse_by(rules, path).unwrap()).unwrap();
        assert_eq!(
            Vec::from_iter(route.requirements.iter().map(ToString::to_string)).join(" "),
            needed,
            "{path}"
        );
    }
}

#[test]
fn two_spellings_of_one_resource_clash() {
    assert_eq!(
        resources(&["GET /stops/{id}", "GET /stops/{name} read", "PUT /stops/{id}"]).iter().count(),
        2
    );
}

#[test]
fn an_api_without_resources_takes_any_method_but_an_echo_or_a_tunnel() {
    let takes = |method| scopes(&Resources::default(), method, "/a").is_ok();
    assert!(takes("PROPFIND"));
    assert!(!takes("TRACE"));
    assert!(!takes("trace"));
    assert!(!takes("CONNECT"));
}

/// Tries every template on a path that is already decoded. Literals win, then parameters.
fn naive<'a>(api: &'a Resources, path: &str) -> Option<&'a Resource> {
    let rank = |resource: &Resource| {
        let template = resource.path.to_string();
        let mut segments = path[1..].split('/');
        let mut rank = Vec::new();
        for part in template[1..].split('/') {
            match (part, segments.next()?) {
                ("*", _) => return Some([rank, vec![3]].concat()),
                ("{x}", segment) if !segment.is_empty() => rank.push(2),
                ("{x}.j", segment) if segment.len() > 2 && segment.ends_with(".j") => rank.push(1),
                (part, segment) if part == segment => rank.push(0),
                _ => return None,
            }
        }
        segments.next().is_none().then_some(rank)
    };
    api.iter()
        .filter_map(|resource| Some((rank(resource)?, resource)))
        .min_by_key(|(rank, _)| rank.clone())
        .map(|(_, found)| found)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, ..crate::domain::seeded() })]

    #[test]
    fn a_call_needs_the_scope_of_whatever_a_backend_takes_it_for(
        templates in prop::collection::vec("(/(a|b|\\{x\\}|\\{x\\}\\.j)){0,2}/(a|b|\\{x\\}|\\{x\\}\\.j|\\*)", 1..8),
        path in "(/(a|b|a|b|c|A|%61|%2562|a;v|B;v|a\\.j|a\\.J|a%2Ej|a%252Ej|a\\.j;v)){1,3}/?",
        (twice, strips, folds, trims) in any::<(bool, bool, bool, bool)>(),
    ) {
        let lines: Vec<_> = templates.iter().enumerate().map(|(at, path)| format!("GET {path} s{at}")).collect();
        let api = resources(&lines.iter().map(String::as_str).collect::<Vec<_>>());
        let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let route = api.route("GET", &RequestPath::parse(&path).unwrap()).ok();
        let mut read = decode(&path);
        let twin = read.strip_suffix('/').and_then(|twin| naive(&api, twin)).filter(|it| !it.path.is_open_ended());
        prop_assert_eq!(route.as_ref().and_then(|route| route.resource).map(Arc::as_ref), naive(&api, &read).or(twin));

        if twice { read = decode(&read) }
        if strips { read = read.replace(";v", "") }
        if folds { read = read.to_lowercase() }
        if let Some(route) = route {
            let trimmed = naive(&api, read.trim_end_matches('/')).filter(|_| trims);
            // A backend drops the trailing slash only if that finds a match other than a wildcard.
            let is_wildcard = |found: &&Resource| found.path.is_open_ended();
            let reached = naive(&api, &read).filter(|found| !is_wildcard(found));
            let reached = reached.or(trimmed.filter(|found| !is_wildcard(found))).or(naive(&api, &read));
            prop_assert!(reached.is_some() || twin.is_some());
            prop_assert!(reached.is_none_or(|it| route.requirements.contains(&it.access.security().unwrap())), "{read}");
        }
    }

    #[test]
    fn an_accepted_template_matches_its_own_instance(raw in "(/(a|B|%20|\\{x\\}|\\{y\\}\\.\\{z\\}|\\{y\\+\\}|\\*|\\{|\\{\\*x\\}|)){1,6}") {
        let instance = raw.replace(['{', '}', '*'], "v");
        if let (Ok(path), Ok(instance)) = (raw.parse(), RequestPath::parse(&instance)) {
            let mut api = Resources::default();
            api.push(Resource::new("GET".parse().unwrap(), path, Access::default())).unwrap();
            prop_assert!(api.route("GET", &instance).is_ok());
        }
    }
}
