//! One table of calls, for every way in which Keyward guards an API.

use std::collections::HashMap;

use super::world::{STOP, World};
use crate::signed::key::Key;
use crate::support::Answer;
use crate::support::ids::gateway::{PLANNER_APP, PLANNER_TO_OPEN, PLANNER_TO_TIMETABLE};
use const_format::formatcp;
use serde_json::json;

/// The credentials, the method, what follows `/timetable/1.0`, the status and the code.
const TABLE: &str = "
planner          GET   /stops/1                     200
planner          HEAD  /stops/1                     200
planner          GET   /stops/%C3%85sa%20B          200
planner          GET   /stops/1?a=/../..//%2f       200
-                GET   /stops/1                     401 900902
basic            GET   /stops/1                     401 900902
-                GET   /stops/1?key=                401 900902
-                POST  /nothing                     401 900902
nonsense         GET   /stops/1                     401 900901
revoked          GET   /stops/1                     401 900901
-                GET   /stops/1?key=nonsense        401 900901
management       GET   /stops/1                     401 900901
key-as-token     GET   /stops/1                     401 900901
token-as-key     GET   /stops/1                     401 900901
planner+resource GET   /stops/1                     400 900900
planner          GET   /stops/1?key=colour          200
resource         GET   /stops/1?key=colour          200
-                GET   /stops/1?key=a&key=b         401 900901
resource         GET   /stops/1?key=guests-resource-key 400 900900
resource         GET   /stops/1?key=devs-resource-key 200
-                GET   /stops/1?key=devs-resource-key 200
pending          GET   /nothing                     403 900908
strangers        GET   /stops/1                     403 900908
other-apis-key   GET   /stops/1                     403 900908
sandbox          GET   /stops/1                     403 900908
blocked          GET   /nothing                     403 900907
planner          GET   /nothing                     404 900906
planner          GET   /stops/1/                    200
planner          GET   /stops/secret/               403 900910
planner          GET   /stops?x=/1                  405 900906
planner          PUT   /disruptions                 405 900906
planner          GET   /disruptions                 403 900910
planner          HEAD  /disruptions                 403
planner          POST  /stops                       403 900910
planner          GET   /stops/secret                403 900910
planner          GET   /stops/%73ecret              403 900910
planner          GET   /stops/SECRET;a              403 900910
scoped           GET   /disruptions                 200
scoped           POST  /stops                       200
scoped           GET   /export                      403 900910
subscription     POST  /stops                       200
subscription     GET   /export                      403 900910
resource         POST  /stops                       200
planner          GET   /stops/../disruptions        400 900900
planner          GET   /stops/%2e%2E/disruptions    400 900900
planner          GET   /stops/..;/disruptions       400 900900
planner          GET   /stops/%252e%252e            400 900900
planner          GET   /stops//1                    400 900900
planner          GET   /stops/..%2fdisruptions      400 900900
planner          GET   /stops/a%5Cb                 400 900900
planner          GET   /stops/a%2500                400 900900
tin              GET   /disruptions                 403 900910
tin              GET   /stops/1                     200
tin              GET   /stops/1                     429 900804
tin              GET   /disruptions                 403 900910
";

async fn credentials(world: &World) -> HashMap<&'static str, String> {
    let revoked = world.token("planner", "scope=device_old").await;
    world.revoke("planner", &revoked).await;
    let mut lines = HashMap::from([
        ("-", String::new()),
        ("basic", "authorization: Basic cGxhbm5lcjpwbGFubmVyLXNlY3JldA==".to_owned()),
        ("nonsense", "authorization: Bearer nonsense".to_owned()),
        ("revoked", format!("authorization: Bearer {revoked}")),
        ("scoped", world.bearer("planner", "read write export other").await),
        ("resource", "x-api-key: devs-resource-key".to_owned()),
        ("strangers", "x-api-key: guests-resource-key".to_owned()),
        ("management", "x-api-key: devs-management-key".to_owned()),
        ("key-as-token", "authorization: Bearer devs-resource-key".to_owned()),
        ("token-as-key", format!("x-api-key: {}", world.token("planner", "").await)),
        ("subscription", world.subscription_key(PLANNER_TO_TIMETABLE).await),
        ("other-apis-key", world.subscription_key(PLANNER_TO_OPEN).await),
    ]);
    for key in ["planner", "sandbox", "blocked", "pending", "tin"] {
        lines.insert(key, world.bearer(key, "").await);
    }
    lines
}

/// `call` takes a method, a target and header lines, and gives the answer that the client gets.
pub async fn check_table(world: &World, call: impl AsyncFn(&str, &str, &[&str]) -> Answer) {
    check_rows(world, &call).await;
    check_what_the_client_is_told(world, &call).await;
}

pub async fn check_rows(world: &World, call: impl AsyncFn(&str, &str, &[&str]) -> Answer) {
    let credentials = credentials(world).await;
    for row in TABLE.lines().skip(1) {
        let words: Vec<_> = row.split_whitespace().collect();
        let headers: Vec<_> = words[0].split('+').map(|name| credentials[name].as_str()).collect();
        let answer = call(words[1], &format!("/timetable/1.0{}", words[2]), &headers).await;
        assert_eq!(answer.status.to_string(), words[3], "{row}: {}", answer.text);
        let Some(code) = words.get(4) else { continue };
        answer.assert_refusal(answer.status, code);
        assert_eq!(answer.header("content-type"), "application/json", "{row}");
        let challenges = answer.headers.get_all("www-authenticate").iter().count();
        let (name, expected) = match (*code, answer.status) {
            ("900902", _) => ("www-authenticate", "Bearer realm=\"keyward\""),
            ("900901", _) => ("www-authenticate", "error=\"invalid_token\""),
            ("900910", _) => ("www-authenticate", "error=\"insufficient_scope\", scope="),
            ("900804", _) => ("retry-after", "60"),
            (_, 405) => ("allow", "T"),
            _ => continue,
        };
        assert!(answer.header(name).contains(expected), "{row}: {:?}", answer.headers);
        assert!(challenges <= 1, "{row}: {:?}", answer.headers);
    }
}

async fn check_what_the_client_is_told(world: &World, call: impl AsyncFn(&str, &str, &[&str]) -> Answer) {
    let [tin, planner] = [world.bearer("tin", "").await, world.bearer("planner", "").await];
    let silver = world.bearer("silver", "").await;
    let answer = call("GET", STOP, &[&silver, "origin: https://app.example"]).await;
    assert_eq!((answer.status, answer.rate_limit()), (200, ["10", "9", "60"]));
    assert_eq!(answer.header("access-control-allow-origin"), "https://app.example");
    assert_eq!(call("GET", STOP, &[&tin]).await.rate_limit(), ["1", "0", "60"]);
    let unlimited = call("GET", STOP, &[&planner]).await;
    assert!(!unlimited.headers.contains_key("ratelimit-limit"), "{:?}", unlimited.headers);
    call("GET", "/timetable/1.0", &[&silver]).await.assert_refusal(404, "900906");
    assert_eq!(call("GET", "/timetable/1.0x/stops/1", &[&silver]).await.status, 404);

    let requests = world.backend.requests();
    let preflight = ["access-control-request-method: POST", "access-control-request-headers: authorization"];
    let answer = call("OPTIONS", STOP, &[preflight[0], preflight[1], "origin: https://app.example"]).await;
    let allowed =
        ["origin", "methods", "headers"].map(|what| answer.header(&format!("access-control-allow-{what}")));
    assert_eq!((answer.status, allowed), (204, ["https://app.example", "POST", "authorization"]));
    let answer = call("OPTIONS", STOP, &[preflight[0], "origin: https://app.example.org"]).await;
    assert_eq!((answer.status, answer.header("access-control-allow-origin")), (403, ""));
    assert_eq!(world.backend.requests(), requests);
}

/// For a gateway that goes on to the backend.
pub async fn check_what_the_backend_gets(world: &World, call: impl AsyncFn(&str, &str, &[&str]) -> Answer) {
    let forged = [
        "x-keyward-user: forged",
        "X-Keyward-Scopes: forged",
        "x-keyward-application-id: forged",
        "x-keyward-claims: forged",
        "connection: x-keyward-client-id, X-Keyward-Api",
    ];
    let token = world.bearer("planner", "").await;
    let key = "x-api-key: devs-resource-key";
    let answer = call(
        "GET",
        "/timetable/1.0/stops/%C3%85sa%20B%3B%2C%40+?a=%2F&b",
        &[&forged[..], &[&token]].concat(),
    )
    .await;
    assert_eq!(answer.field("target"), "/stops/%C3%85sa%20B%3B%2C%40+?a=%2F&b");
    let seen = ["api", "client-id", "application", "application-id", "profile", "scopes", "key-type", "user"]
        .map(|name| answer.seen(&format!("x-keyward-{name}")).unwrap_or_default());
    assert_eq!(seen, ["timetable", "planner", "planner", "5", "Guldniv%C3%A5n", "", "production", ""]);
    assert!(!answer.text.contains("forged"), "{}", answer.text);
    assert!(!answer.text.contains(&token[22..]), "{}", answer.text);

    // Dropped on the way, or else refused by the check.
    let disguised = call("GET", STOP, &[&token, "X_Keyward_User: forged", "x-keyward_profile: forged"]).await;
    assert!(disguised.text.contains("could mislead") || disguised.seen("x-keyward-api").is_some());
    assert!(!disguised.text.contains("forged"), "{}", disguised.text);

    let answer = call("GET", STOP, &[key]).await;
    assert_eq!(
        (answer.seen("x-keyward-user"), answer.seen("x-keyward-scopes")),
        (Some("dev"), Some("read write"))
    );
    assert!(!answer.text.contains("resource-key"), "{}", answer.text);

    let prover = Key::new();
    let claims = json!({"claims": {"tenant": "north, {a}"}});
    world.sign_in("root").await.patch(formatcp!("/applications/{PLANNER_APP}"), claims).await.data();
    let bound = world.ask_with_proof("planner", &prover.proof(world.now())).await.token();
    let [scheme, proof] = prover.lines(world.now(), STOP, &bound);
    let answer = call("GET", STOP, &[&scheme, &proof]).await;
    assert_eq!(
        (answer.seen("x-keyward-claims"), answer.seen("dpop")),
        (Some(r#"{"tenant":"north, {a}"}"#), None)
    );
    call("GET", STOP, &[&scheme, &proof]).await.assert_refusal(401, "900901");

    let tunnel = call("GET", STOP, &[key, "connection: upgrade", "upgrade: h2c"]).await;
    assert_eq!(tunnel.seen("upgrade"), None);

    // Each of these is what some other gateway would say to Keyward.
    let claims = ["x-forwarded-method: GET", "x-original-method: GET"].map(str::to_owned);
    let claims =
        [claims, ["x-forwarded-uri", "x-original-uri"].map(|name| format!("{name}: {STOP}"))].concat();
    let headers: Vec<_> = claims.iter().chain([&token]).map(String::as_str).collect();
    call("POST", "/timetable/1.0/stops", &headers).await.assert_refusal(403, "900910");
}

#[tokio::test]
async fn the_proxy_gives_the_tables_verdicts() {
    let world = World::start().await;
    check_table(&world, async |method, target, headers| world.call(method, target, headers).await).await;
    check_what_the_backend_gets(&world, async |method, target, headers| {
        world.call(method, target, headers).await
    })
    .await;
}

#[tokio::test]
async fn the_forwarded_check_gives_the_tables_verdicts() {
    let world = World::start().await;
    check_table(&world, async |method, target, headers| world.check(method, target, headers).await).await;
}

#[tokio::test]
async fn the_envoy_check_gives_the_tables_verdicts() {
    let world = World::start().await;
    check_table(&world, async |method, target, headers| {
        world.call(method, &format!("/check/envoy{target}"), headers).await
    })
    .await;
}
