//! A gatekeeper's attributes, as they take effect.

use const_format::formatcp;
use serde_json::{Value, json};

use super::clients::token;
use crate::gateway::backend::Backend;
use crate::gateway::tls::backend_with;
use crate::manage::world::{self, User};
use crate::support::ids::manage::{DEV_ACCOUNT, DEV_DEFAULT_APP};
use crate::support::{Authority, Home, TestApp};

const OPEN_LOOPBACK: [&str; 2] = ["--allowed-upstreams", "127.0.0.1=organization:transit"];

struct Scene {
    app: TestApp,
    _backend: Backend,
    ops: User,
    /// The header lines of a client's token, and of dev's resource key.
    bearer: String,
    key: String,
}

impl Scene {
    async fn with(flags: &[&str]) -> Self {
        let app = world::start_with(&[&OPEN_LOOPBACK, flags].concat()).await;
        let backend = Backend::start().await;
        let ops = app.sign_in("ops").await;
        let dev = app.sign_in("dev").await;
        let auto = json!({"policy": {"auto": true}});
        ops.gatekeeper("foo", json!({"endpoints": [backend.url], "scopedef": {"policy": {"auto": true}, "subscopes": {"read": auto, "write": auto}}})).await;
        let bearer = format!(
            "authorization: Bearer {}",
            token(&app, &dev.client("example", &["gk_foo"]).await, "gk_foo gk_foo_read").await.token()
        );
        dev.post("/subscriptions", json!({"application_id": DEV_DEFAULT_APP, "api": "foo"})).await.data();
        let key = format!("x-api-key: {}", dev.make_key("resource").await["key"].as_str().unwrap());
        Self { app, _backend: backend, ops, bearer, key }
    }

    /// The identity headers that have a value, but for those that say nothing of the caller.
    async fn identity(&self, credential: &str) -> Value {
        let forged =
            ["x-dataporten-userid: forged", "X_Dataporten_ClientID: forged", "x-dataporten-auth: forged"];
        let mut seen =
            self.app.call("GET", "/gk/foo/a", &[&forged[..], &[credential]].concat()).await.with_status(200)
                ["headers"]
                .take();
        let is_identity = |name: &str| {
            name.contains("dataporten")
                || name.contains("keyward") && !name.ends_with("api") && !name.ends_with("type")
        };
        seen.as_object_mut().unwrap().retain(|name, value| is_identity(name) && value != "");
        seen
    }
}

#[tokio::test]
async fn expose_decides_what_the_backend_learns_under_either_name() {
    let scene = Scene::with(&[]).await;
    let ids = json!({"secondary_ids": ["feide:dev@example.org", "nin:1"]});
    scene.app.sign_in("root").await.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), ids).await.data();
    let bearer = scene.bearer.as_str();
    let key = scene.key.as_str();
    for (expose, credential, expected) in [
        (json!(null), key, json!({})),
        (json!({"clientid": false, "userid": false, "scopes": false, "userid_sec": false}), key, json!({})),
        (
            json!({"clientid": true}),
            bearer,
            json!({"x-dataporten-clientid": "9", "x-keyward-client-id": "9", "x-keyward-application": "example", "x-keyward-application-id": "9"}),
        ),
        (json!({"userid": true}), key, json!({"x-dataporten-userid": "4", "x-keyward-user": "dev"})),
        (json!({"userid": true, "userid_sec": true}), bearer, json!({})),
        (json!({"userid_sec": true}), key, json!({"x-dataporten-userid-sec": "feide:dev@example.org,nin:1"})),
        (json!({"userid_sec": ["nin", "other"]}), key, json!({"x-dataporten-userid-sec": "nin:1"})),
        (
            json!({"scopes": true}),
            bearer,
            json!({"x-dataporten-scopes": "read", "x-keyward-scopes": "gk_foo gk_foo_read"}),
        ),
        (
            json!({"scopes": true}),
            key,
            json!({"x-dataporten-scopes": "read,write", "x-keyward-scopes": "gk_foo gk_foo_read gk_foo_write"}),
        ),
    ] {
        scene.ops.edit_gatekeeper("foo", json!({"expose": expose})).await;
        assert_eq!(scene.identity(credential).await, expected, "{expose}");
    }
    let checked = scene.app.check("GET", "/gk/foo/a", &[key]).await;
    assert_eq!(
        (checked.status, checked.header("x-keyward-user"), checked.header("x-keyward-application-id")),
        (200, "", "")
    );
    scene
        .app
        .check("GET", "/gk/foo/a", &[key, "x-dataporten-userid: forged"])
        .await
        .assert_refusal(400, "900900");
}

#[tokio::test]
async fn trust_is_sent_and_requireuser_takes_only_a_resource_key() {
    let scene = Scene::with(&[]).await;
    for (trust, name, value) in [
        (json!({"type": "bearer", "token": "t"}), "authorization", "Bearer t"),
        (json!({"type": "basic", "username": "u", "password": "p"}), "authorization", "Basic dTpw"),
        (json!({"type": "basic", "username": "u", "passwords": "q"}), "authorization", "Basic dTpx"),
        (json!({"type": "token", "token": "t"}), "x-dataporten-auth", "t"),
    ] {
        assert_eq!(scene.ops.edit_gatekeeper("foo", json!({"trust": trust})).await["trust"], trust);
        assert_eq!(
            scene
                .app
                .call("GET", "/gk/foo/a", &[&scene.bearer, "x-dataporten-auth: forged"])
                .await
                .seen(name),
            Some(value)
        );
    }
    scene.ops.edit_gatekeeper("foo", json!({"requireuser": true})).await;
    scene.app.call("GET", "/gk/foo/a", &[&scene.bearer]).await.assert_refusal(403, "900908");
    scene.app.check("GET", "/gk/foo/a", &[&scene.bearer]).await.assert_refusal(403, "900908");
    assert_eq!(scene.app.call("GET", "/gk/foo/a", &[&scene.key]).await.status, 200);
}

#[tokio::test]
async fn a_pinned_certificate_is_the_only_one_trusted() {
    let files = Home::new();
    let usual = Authority::new();
    let other = Authority::new();
    files.write("ca.pem", usual.pem());
    let scene = Scene::with(&["--ca-certs", files.path("ca.pem").to_str().unwrap()]).await;
    let trusted = usual.issue("127.0.0.1");
    let private = other.issue("127.0.0.1");
    let backends = [backend_with(&trusted).await, backend_with(&private).await];
    // Each row finds the connections of the rows before it in the pool.
    for (pinned, expected) in [
        (json!(null), [200, 502]),
        (json!(private[0]), [502, 200]),
        (json!(other.pem()), [502, 200]),
        (json!(other.issue("127.0.0.1")[0]), [502, 502]),
        (json!(null), [200, 502]),
    ] {
        for (backend, status) in backends.iter().zip(expected) {
            let edit = json!({"httpscertpinned": pinned, "endpoints": [format!("https://127.0.0.1:{}", backend.port)]});
            scene.ops.edit_gatekeeper("foo", edit).await;
            assert_eq!(
                scene.app.call("GET", "/gk/foo/a", &[&scene.bearer]).await.status,
                status,
                "{expected:?}"
            );
        }
    }
}

#[tokio::test]
async fn at_its_own_host_every_path_is_the_gatekeepers() {
    let scene = Scene::with(&["--gateway-domain", "gk.example"]).await;
    let call = async |host: &str, path| {
        scene
            .app
            .call("GET", path, &[&format!("host: {host}"), &scene.bearer, "x-answer-set-cookie: a=1"])
            .await
    };
    for path in ["/", "/token?a=1", "/healthz", "/api/v2/account", "/portal", "/gk/foo/a"] {
        let answer = call("FOO.gk.example:8080", path).await;
        assert_eq!((answer.field("target").as_str(), answer.header("set-cookie")), (path, "a=1; Path=/"));
    }
    call("foo.gk.example", "/../timetable/a").await.assert_refusal(400, "900900");
    for host in ["unknown.gk.example", "a.foo.gk.example"] {
        call(host, "/healthz").await.assert_refusal(404, "900906");
    }
    assert_eq!(call("gk.example", "/healthz").await.json["status"], "ok");
    let flags = [
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--issuer",
        "http://auth.example.org",
        "--gateway-domain",
        "example.org",
    ];
    Home::new().run(&flags).await.fails_with("anyone's API could take its place");
}

#[tokio::test]
async fn one_gatekeeper_is_made_limited_called_and_closed_through_five_doors() {
    let app = world::start_with(&OPEN_LOOPBACK).await;
    let backend = Backend::start().await;
    let ops = app.sign_in("ops").await;
    let dev = app.sign_in("dev").await;
    ops.gatekeeper("foo", json!({"endpoints": [backend.url], "expose": {"clientid": true, "userid": true}}))
        .await;
    app.party("ops")
        .post("apis/foo/profiles", json!({"Name": "Silver", "RateLimit": {"Month": 5000, "Minute": 10}}))
        .await
        .wrapped();

    let client = dev.client("example", &["gk_foo"]).await;
    let bearer = format!("authorization: Bearer {}", token(&app, &client, "").await.token());
    let call =
        async |query: &str, header: &str| app.call("GET", &format!("/gk/foo/a?{query}"), &[header]).await;
    call("", &bearer).await.assert_refusal(403, "900908");
    ops.grant(&client, json!({"scopes_add": ["gk_foo"]})).await.with_status(200);
    let answer = call("", &bearer).await;
    assert_eq!(
        (answer.seen("x-dataporten-clientid"), answer.rate_limit()),
        (client["id"].as_str(), ["10", "9", "60"])
    );

    let own = dev
        .dataporten(
            "PATCH",
            formatcp!("/clientadm/clients/{DEV_DEFAULT_APP}"),
            json!({"scopes_requested": ["gk_foo"]}),
        )
        .await
        .with_status(200);
    ops.grant(&own, json!({"scopes_add": ["gk_foo"]})).await.with_status(200);
    let made =
        app.djam(dev.make_key("management").await["key"].as_str().unwrap(), "create_key", json!({})).await;
    let query = format!("authkey={}", made.field("token"));
    assert_eq!(call(&query, "").await.seen("x-dataporten-userid"), Some("4"));

    let subscription = ops
        .get(&format!("/subscriptions?application_id={}", client["id"].as_str().unwrap()))
        .await
        .column("id")[0]
        .take();
    ops.patch(&format!("/subscriptions/{subscription}"), json!({"status": "blocked"})).await.data();
    dev.post(&format!("/api-keys/{}/revoke", made.json["id"]), json!({})).await.data();
    call("", &bearer).await.assert_refusal(403, "900907");
    call(&query, "").await.assert_refusal(401, "900901");
    assert_eq!(backend.requests(), 2);
}
