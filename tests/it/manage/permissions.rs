//! Every route against every kind of caller.

use std::collections::BTreeSet;

use const_format::formatcp;
use serde_json::json;

use super::integration_keys;
use super::world::{self, User};
use crate::support::ids::manage::PLANNER_TO_TIMETABLE;
use crate::support::texts;
use crate::support::{Answer, TestApp};

/// The status that each caller gets. In `world.toml`, application 6, subscription 1 and key 1 are
/// dev's, and the API is ops's. All are in the organization that boss administers.
///
/// The callers are: guest, a stranger; dev; ops; boss; root, the administrator; dev by PIN; dev's
/// management key; and an integration key with the role Integration and every module. The last
/// column is for all those who may manage nothing: nobody, a resource key, a subscription key, an
/// integration key sent directly, a key pair, and an access token.
const TABLE: &str = r#"
                                                                gst dev ops bos rot pin mgt int oth
POST   /account/auth                                            200 200 200 200 200 200 200 200 200 {"username": "ops", "password": "ops-password"}
GET    /account/auth                                            200 200 200 200 200 200 200 200 200
DELETE /account/auth                                            204 204 204 204 204 204 403 204 401
POST   /account/forgot-password                                 202 202 202 202 202 202 202 202 202 {"username": "dev"}
POST   /account/set-password                                    400 400 400 400 400 400 400 400 400 {"token": "guess", "password": "new-password"}
GET    /account                                                 200 200 200 200 200 200 200 403 401
PUT    /account                                                 200 200 200 200 200 200 200 403 401 {"email": "dev@example.org"}
PATCH  /account                                                 200 200 200 200 200 403 403 403 401 {"email": "new@example.org"}
PUT    /account/password                                        400 204 400 400 400 403 403 403 401 {"current_password": "dev-password", "password": "new-password"}
PUT    /account/pin                                             400 204 400 400 400 403 403 403 401 {"current_password": "dev-password", "pin": "654321"}
DELETE /account/pin                                             204 204 204 204 204 403 403 403 401
GET    /accounts                                                403 403 403 403 200 403 403 403 401
POST   /accounts                                                403 403 403 403 201 403 403 403 401 {"username": "new"}
GET    /accounts/{account}                                      404 200 404 404 200 200 200 403 401
PUT    /accounts/{account}                                      404 403 404 404 200 403 403 403 401 {"username": "dev"}
PATCH  /accounts/{account}                                      404 403 404 404 200 403 403 403 401 {"roles": ["admin"]}
DELETE /accounts/{account}                                      404 403 404 404 204 403 403 403 401
POST   /accounts/{account}/reset                                404 403 404 404 200 403 403 403 401
GET    /organizations                                           200 200 200 200 200 200 200 200 401
POST   /organizations                                           403 403 403 403 201 403 403 403 401 {"id": "new", "name": "New"}
GET    /organizations/{organization}                            404 200 200 200 200 200 200 200 401
PUT    /organizations/{organization}                            404 403 403 200 200 403 403 403 401 {"name": "New"}
PATCH  /organizations/{organization}                            404 403 403 200 200 403 403 403 401 {"name": "New"}
DELETE /organizations/{organization}                            404 403 403 403 409 403 403 403 401
GET    /organizations/{organization}/members                    404 200 200 200 200 200 200 200 401
GET    /organizations/{organization}/members/{account}          404 200 200 200 200 200 200 200 401
PUT    /organizations/{organization}/members/{account}          404 403 403 200 200 403 403 403 401 {"admin": true}
DELETE /organizations/{organization}/members/{account}          404 204 403 204 204 204 204 403 401
GET    /apis                                                    200 200 200 200 200 200 200 200 401
POST   /apis                                                    201 201 201 201 201 201 201 403 401 {"id": "new"}
GET    /apis/{api}                                              200 200 200 200 200 200 200 200 401
PUT    /apis/{api}                                              403 403 200 200 200 403 403 403 401 {"organization": "transit"}
PATCH  /apis/{api}                                              403 403 200 200 200 403 403 403 401 {"name": "New"}
DELETE /apis/{api}                                              403 403 204 204 204 403 403 403 401
GET    /apis/{api}/openapi                                      403 403 200 200 200 403 403 200 401
PUT    /apis/{api}/openapi                                      403 403 200 200 200 403 403 403 401 {"swagger": "2.0", "paths": {"/new": {"get": {}}}}
POST   /apis/{api}/openapi                                      403 403 200 200 200 403 403 403 401
POST   /apis/{api}/versions                                     403 403 201 201 201 403 403 403 401 {"id": "next", "version": "2"}
GET    /apis/{api}/introspectors                                403 403 200 200 200 403 403 200 401
GET    /apis/{api}/endpoints                                    403 403 200 200 200 403 403 200 401
PUT    /apis/{api}/introspectors/{application}                  403 403 404 204 204 403 403 403 401
DELETE /apis/{api}/introspectors/{application}                  403 403 204 204 204 403 403 403 401
GET    /apis/{api}/blocks                                       403 403 200 200 200 403 403 200 401
DELETE /apis/{api}/blocks/{block}                               403 403 204 204 204 403 403 204 401
GET    /apis/{api}/profiles                                     200 200 200 200 200 200 200 200 401
POST   /apis/{api}/profiles                                     403 403 201 201 201 403 403 201 401 {"name": "New"}
GET    /apis/{api}/profiles/{profile}                           200 200 200 200 200 200 200 200 401
PUT    /apis/{api}/profiles/{profile}                           403 403 200 200 200 403 403 200 401 {"name": "New"}
PATCH  /apis/{api}/profiles/{profile}                           403 403 200 200 200 403 403 200 401 {"name": "New"}
DELETE /apis/{api}/profiles/{profile}                           403 403 204 204 204 403 403 204 401
GET    /applications                                            200 200 200 200 200 200 200 200 401
POST   /applications                                            201 201 201 201 201 201 201 403 401 {"name": "new"}
GET    /applications/{application}                              404 200 404 200 200 200 200 200 401
PUT    /applications/{application}                              404 200 404 200 200 200 200 403 401 {"name": "new", "organization": "transit"}
PATCH  /applications/{application}                              404 200 404 200 200 200 200 403 401 {"name": "new"}
DELETE /applications/{application}                              404 204 404 204 204 204 204 403 401
GET    /applications/{application}/keys/{key_type}              404 200 404 200 200 200 200 200 401
POST   /applications/{application}/keys/{key_type}              404 409 404 409 409 409 409 409 401
PUT    /applications/{application}/keys/{key_type}              404 200 404 200 200 200 200 200 401 {"jwks_uri": "https://client.example/keys"}
PATCH  /applications/{application}/keys/{key_type}              404 403 404 403 200 403 403 403 401 {"workload": {"issuer": "https://ci.example", "subject": "job"}}
DELETE /applications/{application}/keys/{key_type}/secret       404 409 404 409 409 409 409 409 401
DELETE /applications/{application}/keys/{key_type}              404 204 404 204 204 204 204 204 401
POST   /applications/{application}/keys/{key_type}/rotate       404 200 404 200 200 200 200 200 401
DELETE /applications/{application}/keys/{key_type}/previous     404 204 404 204 204 204 204 204 401
GET    /applications/{application}/tokens                       404 200 404 200 200 200 200 200 401
POST   /applications/{application}/tokens                       404 201 404 201 201 201 201 201 401
DELETE /applications/{application}/tokens                       404 204 404 204 204 204 204 204 401
GET    /applications/{application}/tokens/{token}               404 200 404 200 200 200 200 200 401
DELETE /applications/{application}/tokens/{token}               404 204 404 204 204 204 204 204 401
GET    /subscriptions                                           200 200 200 200 200 200 200 200 401
POST   /subscriptions                                           400 201 400 201 201 201 201 201 401 {"application_id": 6, "api": "fares"}
GET    /subscriptions/{subscription}                            404 200 200 200 200 200 200 200 401
PATCH  /subscriptions/{subscription}                            404 403 200 200 200 403 403 200 401 {"profile": "Gold"}
DELETE /subscriptions/{subscription}                            404 204 403 204 204 204 204 204 401
POST   /subscriptions/{subscription}/requests                   404 200 403 200 200 200 200 200 401 {"profile": "Gold"}
GET    /subscriptions/{subscription}/key                        404 200 200 200 200 200 200 200 401
POST   /subscriptions/{subscription}/key                        404 201 201 201 201 201 201 201 401
DELETE /subscriptions/{subscription}/key                        404 204 204 204 204 204 204 204 401
GET    /usage                                                   200 200 200 200 200 200 200 200 401
GET    /api-keys                                                200 200 200 200 200 200 200 403 401
POST   /api-keys                                                201 201 201 201 201 403 403 403 401 {"kind": "management", "name": "new"}
GET    /api-keys/{key}                                          404 200 404 404 200 200 200 403 401
PATCH  /api-keys/{key}                                          404 200 404 404 200 200 200 403 401 {"name": "new"}
DELETE /api-keys/{key}                                          404 204 404 404 204 204 204 403 401
GET    /api-keys/{key}/secret                                   404 200 404 404 200 403 403 403 401
POST   /api-keys/{key}/renew                                    404 200 404 404 200 403 403 403 401
POST   /api-keys/{key}/rotate                                   404 201 404 404 201 403 403 403 401
POST   /api-keys/{key}/revoke                                   404 200 404 404 200 200 200 403 401
POST   /api-keys/{key}/restore                                  404 200 404 404 200 403 403 403 401
GET    /audit                                                   200 200 200 200 200 200 200 200 401
GET    /apigkadm/apigks/                                        200 200 200 200 200 200 401 403 401
POST   /apigkadm/apigks/                                        201 201 201 201 201 201 401 403 401 {"id": "new", "name": "New", "requireuser": false, "endpoints": ["https://a.example"]}
GET    /apigkadm/apigks/{gatekeeper}                            403 403 200 200 200 403 401 200 401
PATCH  /apigkadm/apigks/{gatekeeper}                            403 403 200 200 200 403 401 403 401 {"name": "New"}
DELETE /apigkadm/apigks/{gatekeeper}                            403 403 204 204 204 403 401 403 401
GET    /apigkadm/apigks/{gatekeeper}/exists                     200 200 200 200 200 200 401 200 401
GET    /apigkadm/apigks/{gatekeeper}/logo                       200 200 200 200 200 200 200 200 200
POST   /apigkadm/apigks/{gatekeeper}/logo                       403 403 400 400 400 403 401 403 401 no picture
GET    /apigkadm/apigks/owners/{owner}/clients/                 403 403 200 403 200 403 401 403 401
GET    /apigkadm/apigks/orgs/{organization}/clients/            403 403 403 200 200 403 401 200 401
GET    /apigkadm/public                                         200 200 200 200 200 200 200 200 200
GET    /clientadm/clients/                                      200 200 200 200 200 200 401 403 401
POST   /clientadm/clients/                                      201 201 201 201 201 201 401 403 401 {"name": "new"}
GET    /clientadm/clients/{client}                              403 200 403 200 200 200 401 403 401
PATCH  /clientadm/clients/{client}                              403 200 403 200 200 200 401 403 401 {"name": "new"}
DELETE /clientadm/clients/{client}                              403 204 403 204 204 204 401 403 401
PATCH  /clientadm/clients/{client}/gkscopes                     403 403 200 200 200 403 401 200 401 {"scopes_remove": ["gk_timetable"]}
POST   /openid/api/token/key_list/                              401 401 401 401 401 401 200 401 401
POST   /openid/api/token/create_key/                            401 401 401 401 401 401 200 401 401
POST   /openid/api/token/status/                                401 401 401 401 401 401 200 401 401 {"resource_key": "RESOURCE_KEY", "revoked": true}
POST   /openid/api/token/renew/                                 401 401 401 401 401 401 200 401 401 {"resource_key": "RESOURCE_KEY", "revoked": true}
POST   /openid/api/token/revoke/                                401 401 401 401 401 401 200 401 401 {"resource_key": "RESOURCE_KEY", "revoked": true}
POST   /openid/api/token/rotate/                                401 401 401 401 401 401 200 401 401 {"resource_key": "RESOURCE_KEY", "revoked": true}
GET    /openid/authkey/introspect/                              401 401 401 401 401 401 401 401 401
"#;

/// The table has these dialects' paths in full, and the rest from below `/api/v2`.
const DIALECTS: [&str; 3] = ["/apigkadm/", "/clientadm/", "/openid/"];

fn is_dialects(path: &str) -> bool {
    DIALECTS.iter().any(|prefix| path.starts_with(prefix))
}

const IDS: [(&str, &str); 13] = [
    ("{block}", "3"),
    ("{gatekeeper}", "timetable"),
    ("{owner}", "3"),
    ("{client}", "6"),
    ("{account}", "4"),
    ("{organization}", "transit"),
    ("{api}", "timetable"),
    ("{profile}", "2"),
    ("{application}", "6"),
    ("{key_type}", "production"),
    ("{token}", "1"),
    ("{subscription}", "1"),
    ("{key}", "1"),
];

struct Row {
    method: &'static str,
    path: &'static str,
    statuses: Vec<u16>,
    body: String,
}

fn rows() -> Vec<Row> {
    let read = |line: &'static str| {
        let words: Vec<_> = line.split_whitespace().collect();
        Row {
            method: words[0],
            path: words[1],
            statuses: words[2..11].iter().map(|word| word.parse().unwrap()).collect(),
            body: words[11..].join(" "),
        }
    };
    TABLE.lines().skip(2).map(read).collect()
}

/// Each with its column, and then the integration key and the resource key.
async fn callers(app: &TestApp) -> (Vec<(usize, User)>, [String; 2]) {
    let dev = app.sign_in("dev").await;
    let dev = app.with(
        dev.put("/account/pin", json!({"current_password": "dev-password", "pin": "123456"}))
            .await
            .header("authorization"),
    );
    let boss = app.sign_in("boss").await;
    let management = dev.make_key("management").await;
    let resource = dev.make_key("resource").await;
    let integration = integration_keys::make(&boss, json!({})).await.data();
    let subscription =
        dev.post(formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}/key"), json!({})).await.data();
    boss.upload("/apis/timetable/openapi", r#"{"swagger": "2.0", "paths": {"/": {"get": {}}}}"#).await.data();
    let ops = app.sign_in("ops").await;
    let blocked = ops.start_again("timetable").await;
    ops.patch(&blocked.path, json!({"status": "blocked"})).await.data();
    let managers = [
        app.sign_in("guest").await,
        dev,
        app.sign_in("ops").await,
        boss,
        app.sign_in("root").await,
        app.sign_in_with("dev", "123456").await,
        app.with_key(&management),
        app.sign_in_with_key(&integration).await,
    ];
    let others = [
        app.nobody(),
        app.with_key(&resource),
        app.with_key(&subscription),
        app.with_key(&integration),
        app.with("Basic cGxhbm5lcjpwbGFubmVyLXNlY3JldA=="),
        app.with(&format!("Bearer {}", app.token("planner", "").await)),
    ];
    (
        managers.into_iter().enumerate().chain(others.map(|user| (8, user))).collect(),
        [integration, resource].map(|made| made["key"].as_str().unwrap().to_owned()),
    )
}

#[tokio::test]
async fn every_route_is_in_the_table() {
    let spec = world::start().await.get("/openapi.json").await.json;
    let mut served = BTreeSet::new();
    for (path, item) in spec["paths"].as_object().unwrap() {
        let Some(path) =
            path.strip_prefix("/api/v2").or(Some(path.as_str()).filter(|path| is_dialects(path)))
        else {
            continue;
        };
        served.extend(
            item.as_object().unwrap().keys().map(|method| format!("{} {path}", method.to_uppercase())),
        );
    }
    assert_eq!(served, rows().iter().map(|row| format!("{} {}", row.method, row.path)).collect());
}

#[tokio::test]
async fn every_caller_gets_what_the_table_says_and_a_refusal_changes_nothing() {
    let app = world::start().await;
    let (callers, [integration_key, resource_key]) = callers(&app).await;
    let restore = app.home.snapshot().await;
    let database = app.home.database().await;
    let mut wrong = Vec::new();
    let count_events = async || texts(&database, "SELECT CAST(count(*) AS TEXT) FROM audit_event").await;
    for row in rows() {
        let mut path = IDS.iter().fold(row.path.to_owned(), |path, (name, id)| path.replace(name, id));
        if (row.method, row.path) == ("GET", "/account/auth") {
            path += &format!("?apiKeyId={integration_key}");
        }
        let path = if is_dialects(&path) { path } else { format!("/api/v2{path}") };
        for (column, caller) in &callers {
            let events = count_events().await;
            let answer = Answer::to(
                caller
                    .request_at(row.method.parse().unwrap(), &path)
                    .body(row.body.replace("RESOURCE_KEY", &resource_key)),
            )
            .await;
            if answer.status != row.statuses[*column] {
                wrong.push(format!(
                    "{} {path}, column {column}: {} {:.200}",
                    row.method, answer.status, answer.text
                ));
            } else if answer.status >= 400 {
                assert!(
                    [&answer.json[0]["code"], &answer.json["message"], &answer.json["detail"]]
                        .iter()
                        .any(|part| part.is_string()),
                    "{} {path}",
                    row.method
                );
                assert!(count_events().await == events, "{} {path}", row.method);
            }
            if answer.status < 400 && row.method != "GET" {
                app.home.execute(&restore).await;
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
