//! What both halves have in common.

use const_format::formatcp;
use reqwest::Method;
use serde_json::json;

use super::world::{self, EXPORT};
use crate::support::Answer;
use crate::support::ids::trafiklab::{SOLO_ACCOUNT, TRAFIKLAB_EXPORT_API_SILVER_PROFILE};

const UNAUTHORIZED: &str = "Valid authorization header required";
const PROFILES: &str = "apis/TrafiklabExportAPI/profiles";

#[tokio::test]
async fn every_method_needs_a_password_and_reaches_only_the_callers_apis() {
    let app = world::start().await;
    let key = app.transit().create(EXPORT, "23134", &["42"]).await;
    let body = json!({"Name": "New", "RateLimit": {"Month": 1, "Minute": 1}, "Note": "", "Project": {"Id": "23134", "Name": "New"}});
    let spec = app.get("/openapi.json").await.json;
    let events = app.home.count("audit_event").await;
    let mut methods = 0;
    for (template, item) in
        spec["paths"].as_object().unwrap().iter().filter(|(path, _)| path.contains("/v1/apikeys/"))
    {
        let path = [("{api}", EXPORT), ("{profile}", "2"), ("{key}", &key), ("{user}", "42")]
            .iter()
            .fold(template.clone(), |path, (name, id)| path.replace(name, id));
        for method in
            item.as_object().unwrap().keys().map(|method| method.to_uppercase().parse::<Method>().unwrap())
        {
            methods += 1;
            let answer = Answer::to(app.request(method.clone(), &path).json(&body)).await;
            answer.assert_message(401, UNAUTHORIZED);
            assert!(answer.header("www-authenticate").starts_with("Basic "));
            for stranger in ["rival", "dev"] {
                let answer = Answer::to(app.party(stranger).request(method.clone(), &path).json(&body)).await;
                match template.rsplit('/').next().unwrap() {
                    "contacts" => answer
                        .assert_message(410, "The contact list was withdrawn in version 1.12 of the Key API"),
                    "{user}" => answer.assert_message(403, "Access not allowed to the provided user"),
                    _ => answer.assert_message(403, "Access not allowed to the provided API"),
                }
            }
        }
    }
    assert_eq!((methods, app.home.count("audit_event").await), (14, events));
    // Also one that the management API would not admit to.
    app.transit().get("apis/Rivals/keys").await.assert_message(403, "Access not allowed to the provided API");
}

#[tokio::test]
async fn only_an_accounts_current_password_will_do() {
    let app = world::start().await;
    let solo = app.sign_in("solo").await;
    let root = app.sign_in("root").await;
    let session = solo.authorization.clone().unwrap();
    let key = solo.make_key("management").await;
    solo.put("/account/pin", json!({"current_password": "solo-password", "pin": "123456"})).await;
    let status = async |password| app.party_with("SOLO", password).get("apis/solos/keys").await.status;
    assert_eq!(
        [status("solo-password").await, status("123456").await, status("").await, status("wrong").await],
        [200, 401, 401, 401]
    );
    for header in [
        &session,
        &format!("Token {}", key["key"].as_str().unwrap()),
        "Basic !",
        "Basic c29sbw==",
        "Basic /zr/",
    ] {
        let request =
            app.request(Method::GET, "/trafiklab/v1/apikeys/apis/Solos/keys").header("authorization", header);
        Answer::to(request).await.assert_message(401, UNAUTHORIZED);
    }

    let change = json!({"current_password": "solo-password", "password": "nytt lösen:ord"});
    assert_eq!(app.sign_in("solo").await.put("/account/password", change).await.status, 204);
    assert_eq!([status("solo-password").await, status("nytt lösen:ord").await], [401, 200]);
    root.patch(formatcp!("/accounts/{SOLO_ACCOUNT}"), json!({"disabled": true})).await.data();
    assert_eq!(status("nytt lösen:ord").await, 401);
}

#[tokio::test]
async fn a_remembered_password_is_no_way_around_the_throttle() {
    let app = world::start_with(world::WORLD, &["--max-wrong-passwords", "2"]).await;
    let mut statuses = Vec::new();
    for password in ["ThePassword", "wrong", "worse", "ThePassword"] {
        statuses.push(app.party_with("TheUsername", password).get(PROFILES).await.status);
    }
    assert_eq!(statuses, [200, 401, 401, 429]);
    app.advance(60);
    app.transit().get(PROFILES).await.wrapped();
}

#[tokio::test]
async fn a_body_is_json_however_it_was_saved() {
    let app = world::start_with(world::WORLD, &["--max-json-bytes", "1000"]).await;
    let send = async |media_type: &str, body: Vec<u8>| {
        Answer::to(
            app.transit().request(Method::POST, PROFILES).header("content-type", media_type).body(body),
        )
        .await
    };
    let body = |name| {
        format!(
            "\u{feff}{{\r\n\"name\": \"{name}\", \"ratelimit\": {{\"MONTH\": 1, \"Minute\": 2}}, \"Id\": 7, \"Api\": \"Rivals\", \"Extra\": [1]\r\n}}"
        )
    };
    let utf_16 = body("Två").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (media_type, bytes, name) in [
        ("application/json; charset=utf-8", body("Guldnivån").into(), "Guldnivån"),
        ("Application/JSON", utf_16, "Två"),
    ] {
        let made = send(media_type, bytes).await.wrapped();
        assert_eq!(
            (&made["Name"], &made["Api"], &made["RateLimit"]),
            (&json!(name), &json!(EXPORT), &json!({"Month": 1, "Minute": 2}))
        );
    }
    send("application/json", vec![b' '; 1001])
        .await
        .assert_message(413, "The body is larger than 1000 bytes, the server's --max-json-bytes");
    send("application/json", b"{\"Name\": \"\xe5\"}".to_vec())
        .await
        .assert_message(400, "Incorrectly formatted body");

    let key = format!("keys/{}", app.transit().create(EXPORT, "1", &[]).await);
    for (method, path) in [
        (Method::POST, PROFILES),
        (Method::PUT, formatcp!("profiles/{TRAFIKLAB_EXPORT_API_SILVER_PROFILE}")),
        (Method::POST, "apis/Realtid/keys"),
        (Method::PUT, &key),
    ] {
        for media_type in ["", "text/plain", "application/jsonp", "application/x-www-form-urlencoded"] {
            let answer = Answer::to(
                app.transit().request(method.clone(), path).header("content-type", media_type).body("{}"),
            )
            .await;
            answer.assert_message(400, "Content-type header not set to application/json");
        }
        for body in ["", "{", "[]", "null", "{\"Name\": 1, \"Note\": 1}", &"[".repeat(900)] {
            let request =
                app.transit().request(method.clone(), path).header("content-type", "application/json");
            Answer::to(request.body(body.to_owned())).await.assert_message(400, "Incorrectly formatted body");
        }
    }
}

#[tokio::test]
async fn whatever_is_unknown_gets_the_specifications_400_or_else_a_404() {
    let app = world::start().await;
    let transit = app.transit();
    let profile = json!({"Name": "a", "RateLimit": {"Month": 1, "Minute": 1}});
    for api in ["Unknown", "%FF", "a%20b"] {
        transit
            .post(&format!("apis/{api}/profiles"), &profile)
            .await
            .assert_message(400, "A profile needs to be connected to a valid API");
        transit
            .try_create(api, "1", &[])
            .await
            .assert_message(400, "A key needs to be connected to a valid API");
        transit
            .system(&format!("apis/{api}/profiles/refresh"))
            .await
            .assert_message(400, "The API does not exist");
        for path in [
            format!("apis/{api}/profiles"),
            format!("apis/{api}/keys"),
            format!("/system/v1/apikeys/apis/{api}/Projects"),
        ] {
            transit.get(&path).await.assert_message(404, "There is no such API");
        }
    }
    for path in ["profiles/TrafiklabExportAPI_Platinum", "profiles/99", "profiles/99999999999999999999"] {
        transit.put(path, &profile).await.assert_message(404, "There is no such profile");
        transit.delete(path).await.assert_message(404, "There is no such profile");
    }
    let other_kind = app.sign_in("root").await.make_key("resource").await;
    for key in ["730a655dd2ae44bb94c9c244a01cca2b", other_kind["key"].as_str().unwrap()] {
        let root = app.party("root");
        let path = format!("keys/{key}");
        for answer in [root.get(&path).await, root.put(&path, "{}").await, root.delete(&path).await] {
            answer.assert_message(404, "There is no such key");
        }
        root.system(&format!("{path}/refresh")).await.assert_message(400, "The key does not exist");
    }
    transit.get("nothing").await.assert_message(404, "There is no such method; /openapi.json lists them");
    let answer = transit.delete(PROFILES).await;
    assert!(answer.json["StatusCode"] == 405, "{answer:?}");
    assert!(answer.header("allow").contains("POST"), "{answer:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_burst_gets_no_extra_guesses_at_a_password_that_is_remembered() {
    let app = crate::support::TestApp::with(crate::cluster::WORLD, &[]).await;
    let send = async |password: &str| {
        let login = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, format!("ops:{password}"));
        let head = format!(
            "GET /trafiklab/v1/apikeys/apis/timetable/keys HTTP/1.1\r\nhost: a\r\nconnection: close\r\nauthorization: Basic {login}\r\n\r\n"
        );
        crate::connections::send(&app, &head).await
    };
    let status =
        async |mut stream| crate::connections::read_until_closed(&mut stream).await[9..12].to_owned();
    assert_eq!(status(send("ops-password").await).await, "200");
    let mut guesses = futures_util::stream::FuturesUnordered::new();
    for number in 0..40 {
        guesses.push(status(send(&format!("guess-{number}")).await));
    }
    // The allowance is spent while the first ten are still waiting for their hashes.
    let mut hashed = 0;
    while futures_util::StreamExt::next(&mut guesses).await.unwrap() != "429" {
        hashed += 1;
    }
    assert!(hashed < 10);
    assert_eq!(status(send("ops-password").await).await, "429");
}
