use serde_json::{Value, json};

use super::GATEKEEPERS;
use crate::manage::world;
use crate::support::Authority;

#[tokio::test]
async fn the_specifications_examples_work() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let path = "/apigkadm/apigks/feideapi";
    let mut sent = json!({
        "httpscertpinned": null, "descr": "The feide api", "expose": {"clientid": false, "userid": false, "scopes": false},
        "requireuser": false, "owner": "52a55f50-3b1f-4d25-8b14-d34ca715c30e", "updated": "2015-01-26T16:05:59Z",
        "endpoints": ["https://api.feide.no"], "name": "feide api", "created": "2015-01-23T13:50:09Z",
        "trust": {"token": "DiYpd5FbEPx5eFMG", "type": "bearer"}, "id": "feideapi", "status": null, "scopedef": null,
    });
    let made = dev.dataporten("POST", GATEKEEPERS, sent.clone()).await.with_status(201);
    assert!(made["created"].as_str() > Some("2020"));
    assert!(made["created"].as_str().unwrap().len() == 20);
    sent["owner"] = json!("4");
    sent["organization"] = json!(null);
    sent["created"] = made["created"].clone();
    sent["updated"] = made["created"].clone();
    assert_eq!(
        (&made, &dev.fetch(path).await.json, dev.fetch(GATEKEEPERS).await.json),
        (&sent, &sent, json!([sent]))
    );
    dev.dataporten("POST", GATEKEEPERS, sent.clone()).await.assert_says(409, "id is taken");
    assert_eq!(dev.edit_gatekeeper("feideapi", sent.clone()).await, sent);

    app.advance(1);
    let renamed = dev
        .edit_gatekeeper(
            "feideapi",
            json!({"name": "New gatekeeper name", "id": "X", "organization": "rival"}),
        )
        .await;
    assert!(renamed["updated"].as_str() > sent["updated"].as_str());
    sent["name"] = json!("New gatekeeper name");
    sent["updated"] = renamed["updated"].clone();
    assert_eq!(renamed, sent);
    let api = dev.get("/apis/feideapi").await.data();
    assert_eq!(
        json!([api["status"], api["context"], api["scopes"][0]["name"], api["needs_approval"]]),
        json!(["published", "/gk/feideapi", "gk_feideapi", true])
    );

    let guest = app.sign_in("guest").await;
    for method in ["GET", "PATCH", "DELETE"] {
        guest.dataporten(method, path, json!({})).await.assert_says(403, "managers");
        dev.dataporten(method, "/apigkadm/apigks/unknown", json!({})).await.assert_says(404, "no such");
        app.nobody().dataporten(method, path, json!({})).await.assert_says(401, "Bearer");
    }
    let exists = async |id| {
        let path = format!("{GATEKEEPERS}{id}/exists");
        [guest.fetch(&path).await.text, guest.dataporten("POST", &path, json!("a logo")).await.text]
    };
    assert_eq!(
        [exists("feideapi").await, exists("orgs").await, exists("free").await],
        [["true"; 2], ["true"; 2], ["false"; 2]]
    );
    assert_eq!(
        (dev.dataporten("DELETE", path, Value::Null).await.status, dev.fetch(GATEKEEPERS).await.json),
        (204, json!([]))
    );
}

#[tokio::test]
async fn a_malformed_attribute_is_named() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let [certificate, key] = Authority::new().issue("localhost");
    let cases = [
        ("id", json!(["ab", "a234567890123456", "1abc", "Abc", "a_b", " abc", "åbc", null])),
        ("name", json!(["", 1, null])),
        ("requireuser", json!(["true", null])),
        (
            "endpoints",
            json!([
                [],
                "https://a.example",
                ["ftp://a.example"],
                ["https://a.example/path"],
                ["https://a.example?b"],
                ["a.example"],
                null
            ]),
        ),
        ("expose", json!([true, {"userid": "yes"}, {"userid_sec": "feide"}])),
        (
            "trust",
            json!(["x", {}, {"type": "digest"}, {"type": "bearer"}, {"type": "basic", "password": "a"}, {"type": "token", "token": "a\nb"}]),
        ),
        ("status", json!(["public", [1]])),
        (
            "scopedef",
            json!([[], {"policy": {"auto": "yes"}}, {"subscopes": {"a b": {}}}, {"subscopes": ["read"]}, {"policy": [true]}, {"subscopes": {"a": null}}, {"subscopes": {"a": {"policy": [true]}}}]),
        ),
        (
            "httpscertpinned",
            json!([
                "text",
                key,
                format!("{certificate}{key}"),
                "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----"
            ]),
        ),
    ];
    for (field, values) in cases {
        for value in values.as_array().unwrap() {
            dev.try_gatekeeper("good", json!({field: value})).await.assert_says(400, field);
        }
    }
    dev.dataporten("POST", GATEKEEPERS, json!({}))
        .await
        .assert_says(400, "name is required; requireuser is required; endpoints is required");
    for id in ["owners", "orgs", "timetable"] {
        dev.try_gatekeeper(id, json!({})).await.assert_says(409, "taken");
    }
    dev.gatekeeper("a-2345678901234", json!({"endpoints": ["http://data.example.org:5001"]})).await;
    dev.dataporten("PATCH", "/apigkadm/apigks/a-2345678901234", json!({"endpoints": []}))
        .await
        .assert_says(400, "endpoints");
    dev.fetch("/apigkadm/nothing").await.assert_says(404, "no such route");
}

#[tokio::test]
async fn what_was_stored_comes_back_and_follows_changes_through_other_doors() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let optional = json!({
        "descr": "<b>å</b>", "status": ["public", "beta"], "httpscertpinned": Authority::new().pem(),
        "expose": {"userid_sec": ["feide"], "groups": false}, "trust": {"type": "basic", "username": "u", "passwords": "p"},
        "scopedef": {"title": "T", "policy": {"auto": true}, "subscopes": {"read": {"title": "R", "descr": "Reads"}}},
    });
    let made = dev.gatekeeper("foo", optional.clone()).await;
    assert!(optional.as_object().unwrap().iter().all(|(name, value)| made[name] == *value), "{made}");
    assert_eq!(app.home.apply(&app.home.run(&["export"]).await.ok()).await, "No changes.\n");
    let read = dev.get("/apis/foo").await.data();
    assert_eq!(dev.put("/apis/foo", read).await.status, 200);
    assert_eq!(dev.fetch("/apigkadm/apigks/foo").await.json, made);

    let edit = json!({"needs_approval": true, "scopes": [{"name": "gk_foo_write"}], "upstream_credential": {"type": "bearer", "secret": "hidden"}});
    dev.patch("/apis/foo", edit).await.data();
    let changed = dev.fetch("/apigkadm/apigks/foo").await.json;
    assert_eq!(
        changed["scopedef"],
        json!({"title": "T", "policy": {"auto": false}, "subscopes": {"write": {"policy": {"auto": true}}}})
    );
    assert_eq!(dev.edit_gatekeeper("foo", changed).await["trust"], json!({"type": "bearer"}));

    let cleared = dev
        .edit_gatekeeper(
            "foo",
            optional.as_object().unwrap().keys().map(|name| (name, Value::Null)).collect(),
        )
        .await;
    assert!(optional.as_object().unwrap().keys().all(|name| cleared[name].is_null()), "{cleared}");
}

#[tokio::test]
async fn lists_are_personal_an_organizations_or_everyones() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let boss = app.sign_in("boss").await;
    let root = app.sign_in("root").await;
    for organization in ["transit", "rival", "unknown"] {
        dev.try_gatekeeper("foo", json!({"organization": organization}))
            .await
            .assert_says(403, "administrator");
        dev.fetch(&format!("{GATEKEEPERS}?organization={organization}"))
            .await
            .assert_says(403, "administrator");
    }
    assert_eq!(
        boss.gatekeeper("shared", json!({"organization": "transit"})).await["organization"],
        "transit"
    );
    boss.gatekeeper("own", json!({})).await;
    assert_eq!(boss.fetch("/apigkadm/apigks?showAll=false").await.each("id"), json!(["own"]));
    assert_eq!(
        boss.fetch("/apigkadm/apigks/?organization=transit").await.each("id"),
        json!(["timetable", "fares", "shared"])
    );
    boss.fetch("/apigkadm/apigks/?showAll=true").await.assert_says(403, "administrator");
    assert_eq!(
        root.fetch("/apigkadm/apigks/?showAll=True").await.each("id"),
        json!(["timetable", "fares", "hello", "shared", "own"])
    );
}

#[tokio::test]
async fn the_public_list_needs_no_credential_and_shows_no_secret() {
    let app = world::start_with(&["--max-public-replies", "3"]).await;
    let ops = app.sign_in("ops").await;
    let dev = app.sign_in("dev").await;
    let public =
        |name| json!({"name": name, "status": ["public"], "trust": {"type": "token", "token": "secret"}});
    ops.gatekeeper("first", public("Åsas 100%")).await;
    for (id, name) in [("second", "a_b"), ("third", "axb"), ("fourth", "Fourth"), ("retired", "Åsa")] {
        dev.gatekeeper(id, public(name)).await;
    }
    dev.gatekeeper("private", json!({"name": "Åsa", "status": ["publicly"]})).await;
    dev.patch("/apis/retired", json!({"status": "retired"})).await.data();

    let all = app.get("/apigkadm/public").await;
    assert_eq!(
        all.json[0],
        json!({"id": "first", "name": "Åsas 100%", "descr": null, "expose": null, "scopedef": null, "owner": {"id": "p:3", "name": "Operations"}})
    );
    assert_eq!(all.json[1]["owner"], json!({"id": "p:4", "name": ""}));
    for (query, ids) in [
        ("max_replies=99", "first second third"),
        ("max_replies=1", "first"),
        ("max_replies=0", ""),
        ("query=%C3%A5S", "first"),
        ("query=%25", "first"),
        ("query=a_b", "second"),
        ("query=OURTH&max_replies=1", "fourth"),
    ] {
        assert_eq!(
            app.get(&format!("/apigkadm/public?{query}")).await.each("id"),
            json!(Vec::from_iter(ids.split_whitespace())),
            "{query}"
        );
    }
    app.get("/apigkadm/public?max_replies=-1").await.assert_says(400, "max_replies");
}

#[tokio::test]
async fn an_empty_value_and_null_are_told_apart() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let made = dev.gatekeeper("blank", json!({"descr": "", "expose": {}})).await;
    assert_eq!([&made["descr"], &made["expose"]], [&json!(""), &json!({})]);
    let changed = dev.edit_gatekeeper("blank", json!({"descr": null, "expose": null})).await;
    assert_eq!([&changed["descr"], &changed["expose"]], [&json!(null); 2]);
}

#[tokio::test]
async fn a_search_takes_either_small_sigma() {
    let app = world::start().await;
    app.sign_in("dev").await.gatekeeper("street", json!({"name": "ΟΔΟΣ", "status": ["public"]})).await;
    for query in ["οδοσ", "οδος", "Σ"] {
        assert_eq!(
            app.get(&format!("/apigkadm/public?query={query}")).await.json[0]["id"],
            "street",
            "{query}"
        );
    }
}
