use const_format::formatcp;
use reqwest::Method;
use serde_json::{Value, json};

use crate::gateway::world::{STOP, World};
use crate::support::ids::gateway::{DEV_ACCOUNT, GUEST_ACCOUNT, PLANNER_TO_TIMETABLE};
use crate::support::{Answer, Client};

const DEV: &str = "devs-management-key";
const KEY: &str = "devs-resource-key";
const NO_ACCESS: &str = "No access permissions or invalid resource key";
const DAY: i64 = 86_400;

impl Client {
    pub async fn djam(&self, management_key: &str, call: &str, body: Value) -> Answer {
        let request = self.request(Method::POST, &format!("/openid/api/token/{call}/"));
        Answer::to(request.header("authorization", format!("Token {management_key}")).json(&body)).await
    }
}

impl Answer {
    #[track_caller]
    fn assert_detail(&self, status: u16, detail: &str) {
        assert_eq!((self.status, &self.json), (status, &json!({"detail": detail})));
    }
}

fn in_days(world: &World, days: i64) -> String {
    let time = chrono::DateTime::from_timestamp(world.now_millis() / 1000 + days * DAY, 0).unwrap();
    time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
}

async fn works(world: &World, key: &str) -> bool {
    world.call("GET", &format!("{STOP}?authkey={key}"), &[]).await.status == 200
}

async fn roots_key(world: &World) -> String {
    world.sign_in("root").await.make_key("management").await["key"].as_str().unwrap().to_owned()
}

#[tokio::test]
async fn the_specifications_examples_work() {
    let world = World::start().await;
    let made = world.djam(DEV, "create_key", json!({"revoked": "False"})).await;
    let key = made.field("token");
    assert_eq!(made.json, json!({"username": "dev", "token": key, "id": 4, "created": "success"}));
    for path in ["/openid/api/token/key_list/", "/openid/api/token/key_list"] {
        let request = world.request(Method::POST, path).header("authorization", format!("Token {DEV}"));
        assert_eq!(
            Answer::to(request.header("content-type", "application/json")).await.json,
            json!({"tokens of dev": [KEY, key]})
        );
    }
    let status = json!({"username": "dev", "key": key, "id": 4, "revoked": false, "expiration date": in_days(&world, 30)});
    assert_eq!(world.djam(DEV, "status", json!({"resource_key": key})).await.json, status);
    assert_eq!(
        world
            .djam(&roots_key(&world).await, "status", json!({"account_id": DEV_ACCOUNT, "resource_key": key}))
            .await
            .json,
        status
    );

    let later = in_days(&world, 50);
    let renewed = world
        .djam(
            DEV,
            "renew",
            json!({"resource_key": key, "expiry": later.replace('Z', ".000Z"), "account_id": null}),
        )
        .await;
    assert_eq!(renewed.json, json!({"username": "dev", "key": key, "id": 4, "New expiration date": later}));
    for (sent, shown, is_live) in [
        (json!("True"), "True", false),
        (json!("fALSE"), "False", true),
        (json!(true), "True", false),
        (json!(false), "False", true),
    ] {
        let answer = world.djam(DEV, "revoke", json!({"resource_key": key, "revoked": sent})).await;
        assert_eq!(
            (answer.json, works(&world, &key).await),
            (json!({"username": "dev", "key": key, "id": 4, "new revoked value": shown}), is_live)
        );
    }
    let rotated = world.djam(DEV, "rotate", json!({"resource_key": key, "short_expiry": "True"})).await;
    let message = format!("The old key: {key} with id: 4 is revoked and extended for 3 days");
    assert_eq!(
        rotated.json,
        json!({"message": message, "username": "dev", "new_key": rotated.field("new_key"), "id": 6})
    );
    assert_eq!(
        world.sign_in("dev").await.get("/api-keys?kind=resource").await.column("id"),
        json!([1, 4, 6])
    );
}

#[tokio::test]
async fn only_a_live_management_key_gets_in() {
    let world = World::start().await;
    for header in ["", "Token", "Bearer devs-management-key"] {
        let answer =
            world.call("POST", "/openid/api/token/key_list/", &[&format!("authorization: {header}")]).await;
        answer.assert_detail(401, "Invalid token header. No credentials provided.");
    }
    let dev = world.sign_in("dev").await;
    let root = world.sign_in("root").await;
    let brief = dev
        .post("/api-keys", json!({"kind": "management", "name": "a", "validity": "00:00:01"}))
        .await
        .data();
    let brief = brief["key"].as_str().unwrap();
    let revoked = dev.make_key("management").await;
    dev.post(&format!("/api-keys/{}/revoke", revoked["id"]), json!({})).await.data();
    world.advance(1);
    for key in ["unknown", KEY, revoked["key"].as_str().unwrap()] {
        world.djam(key, "key_list", json!({})).await.assert_detail(401, "Invalid token.");
    }
    world
        .djam(brief, "key_list", json!({}))
        .await
        .assert_detail(401, "Permissions error: Your token as been expired. Please renew it !");
    assert!(!works(&world, DEV).await);
    root.patch(formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"disabled": true})).await.data();
    for key in [DEV, brief] {
        world.djam(key, "key_list", json!({})).await.assert_detail(401, "Invalid token.");
    }
    assert!(world.get("/openid/api/token/status/").await.json["detail"].is_string());
    assert!(world.get("/openid/other").await.json["detail"].is_string());
}

#[tokio::test]
async fn anothers_key_and_an_unknown_one_get_the_same_refusal() {
    let world = World::start().await;
    let root = roots_key(&world).await;
    for call in ["status", "renew", "revoke", "rotate"] {
        for (caller, key, account) in [
            (DEV, json!("guests-resource-key"), json!(null)),
            (DEV, json!("guests-resource-key"), json!(4)),
            (DEV, json!("an-unknown-resource-key"), json!(null)),
            (DEV, json!(DEV), json!(null)),
            (DEV, json!(""), json!(null)),
            (DEV, json!(null), json!(null)),
            (&root, json!(KEY), json!(null)),
            (&root, json!(KEY), json!(4)),
            (&root, json!(KEY), json!(99)),
        ] {
            world
                .djam(caller, call, json!({"resource_key": key, "account_id": account, "revoked": true}))
                .await
                .assert_detail(403, NO_ACCESS);
        }
    }
    for call in ["key_list", "create_key"] {
        world.djam(DEV, call, json!({"account_id": GUEST_ACCOUNT})).await.assert_detail(403, NO_ACCESS);
    }
    assert_eq!(
        world.djam(&root, "create_key", json!({"account_id": GUEST_ACCOUNT})).await.field("username"),
        "guest"
    );
    assert_eq!(
        world.djam(&root, "key_list", json!({"account_id": GUEST_ACCOUNT})).await.json["tokens of guest"][0],
        "guests-resource-key"
    );

    world
        .djam(&root, "revoke", json!({"resource_key": KEY, "account_id": DEV_ACCOUNT, "revoked": true}))
        .await
        .field("key");
    world
        .djam(DEV, "revoke", json!({"resource_key": KEY, "revoked": false}))
        .await
        .assert_detail(403, NO_ACCESS);
}

#[tokio::test]
async fn a_boolean_is_never_guessed() {
    let world = World::start().await;
    world
        .djam(DEV, "revoke", json!({"resource_key": KEY}))
        .await
        .assert_detail(400, "Please set a revoked value");
    for value in [json!("yes"), json!(1), json!(""), json!(null)] {
        for (call, field) in [("revoke", "revoked"), ("create_key", "revoked"), ("rotate", "short_expiry")] {
            let answer = world.djam(DEV, call, json!({"resource_key": KEY, field: value})).await;
            answer.assert_detail(400, &format!("{field} must be true, false, \"True\" or \"False\""));
        }
    }
    assert!(works(&world, KEY).await);
    assert!(
        !works(&world, &world.djam(DEV, "create_key", json!({"revoked": "TRUE"})).await.field("token")).await
    );
}

#[tokio::test]
async fn an_expiry_lies_within_180_days_and_a_renewal_never_shortens_unasked() {
    let world = World::start().await;
    for expiry in
        [json!(in_days(&world, 0)), json!(in_days(&world, 181)), json!("next week"), json!(""), json!(7)]
    {
        for call in ["create_key", "renew"] {
            world
                .djam(DEV, call, json!({"resource_key": KEY, "expiry": expiry}))
                .await
                .assert_detail(403, "Invalid format or expiration date.");
        }
    }
    let renew = async |expiry: Value| {
        world
            .djam(DEV, "renew", json!({"resource_key": KEY, "expiry": expiry}))
            .await
            .field("New expiration date")
    };
    let fractional = renew(in_days(&world, 9).replace('Z', ".520290+00:00").into()).await;
    assert_eq!(renew(fractional.clone().into()).await, fractional);
    assert_eq!(
        [renew(in_days(&world, 180).into()).await, renew(json!(null)).await],
        [in_days(&world, 180), in_days(&world, 180)]
    );
    world.advance(180 * DAY);
    assert!(!works(&world, KEY).await);
    assert_eq!((renew(json!(null)).await, works(&world, KEY).await), (in_days(&world, 30), true));
    world.djam(DEV, "revoke", json!({"resource_key": KEY, "revoked": true})).await.field("key");
    renew(json!(null)).await;
    assert!(!works(&world, KEY).await);
}

#[tokio::test]
async fn a_rotation_gives_three_days_or_none_and_revives_nothing() {
    let world = World::start().await;
    let rotate = async |key: &str, grace: bool| {
        world.djam(DEV, "rotate", json!({"resource_key": key, "short_expiry": grace})).await.field("new_key")
    };
    let second = world.djam(DEV, "rotate", json!({"resource_key": KEY})).await;
    assert_eq!(second.field("message"), format!("The old key: {KEY} with id: 1 is revoked"));
    let second = second.field("new_key");
    rotate(KEY, true).await;
    assert!(!works(&world, KEY).await);

    // With one day left, it still gets three.
    world.advance(29 * DAY);
    let third = rotate(&second, true).await;
    world.advance(3 * DAY - 1);
    assert!(works(&world, &second).await);
    world.advance(1);
    rotate(&second, true).await;
    assert!(!works(&world, &second).await);

    let fourth = rotate(&third, true).await;
    world.djam(DEV, "revoke", json!({"resource_key": third, "revoked": "True"})).await.field("key");
    assert!(!works(&world, &third).await);
    assert!(works(&world, &fourth).await);
}

#[tokio::test]
async fn geoserver_learns_whose_key_it_is_and_a_backend_never_sees_the_key() {
    let world = World::start().await;
    for path in ["introspect/", "introspect"] {
        let answer = world.get(&format!("/openid/authkey/{path}?authkey={KEY}&format=json")).await;
        assert_eq!(answer.json, json!({"username": "dev", "groups": ["editor"]}));
    }
    let subscription_key = world.subscription_key(PLANNER_TO_TIMETABLE).await.replace("x-api-key: ", "");
    for key in ["", "unknown", DEV, &subscription_key] {
        world
            .get(&format!("/openid/authkey/introspect/?authkey={key}"))
            .await
            .assert_detail(401, "Invalid token.");
    }
    assert_eq!(
        world.call("GET", &format!("{STOP}?authkey={KEY}&a=1"), &[]).await.field("target"),
        "/stops/1?a=1"
    );
    world.advance(30 * DAY);
    assert_eq!(world.get(&format!("/openid/authkey/introspect/?authkey={KEY}")).await.status, 401);
}

#[tokio::test]
async fn its_swagger_ui_shows_these_calls_behind_the_management_key() {
    let world = World::start().await;
    assert!(
        world
            .get("/openid/api/schema/swagger-ui/")
            .await
            .text
            .contains("<base href=\"/openid/api/schema/swagger-ui/\">")
    );
    assert!(
        world
            .get("/openid/api/schema/swagger-ui/swagger-initializer.js")
            .await
            .text
            .contains("\"/openid/api/schema/\"")
    );
    let spec = world.get("/openid/api/schema/").await.json;
    assert_eq!(spec["paths"].as_object().unwrap().len(), 7);
    assert_eq!(
        spec["paths"]["/openid/api/token/rotate/"]["post"]["security"],
        json!([{"management_key": []}])
    );
    assert_eq!(spec["components"]["securitySchemes"]["management_key"]["name"], "Authorization");
}
