//! A new version undoes no decision.

use serde_json::json;

use super::start;

#[tokio::test]
async fn blocks_and_denials_carry_over_with_or_without_the_subscriptions() {
    for copies in [false, true] {
        let app = start().await;
        let root = app.sign_in("root").await;
        let ops = app.sign_in("ops").await;
        let [ann, bob, eve] = [app.sign_in("ann").await, app.sign_in("bob").await, app.sign_in("eve").await];
        let blocked = eve.start_again("open").await;
        root.set_status(&blocked, "blocked").await.data();
        eve.remove(&blocked.application_path()).await;
        let lowered = ann.start_again("open").await;
        let decision =
            json!({"profile": "Small", "scopes": [{"name": "gk_open_read", "status": "rejected"}]});
        root.patch(&lowered.path, decision).await.data();
        let keyless = bob.start_again("open").await;
        root.remove(&format!("{}/key", keyless.path)).await;

        let version = json!({"id": "next", "version": "2", "copy_subscriptions": copies});
        assert_eq!(
            ops.post("/apis/open/versions", version).await.data()["scopes"][0]["name"],
            "gk_next_read"
        );

        let again = eve.start_again("next").await;
        assert_eq!(again.status, "pending");
        ops.set_status(&again, "active").await.assert_errors(403, &["status outranked"]);
        let again = ann.get(&ann.start_again("next").await.path).await.data();
        assert_eq!((&again["profile"], &again["scopes"][0]["status"]), (&json!("Small"), &json!("rejected")));
        if !copies {
            bob.post("/subscriptions", json!({"application_id": keyless.application, "api": "next"}))
                .await
                .data();
        }
        let id = &bob.get("/subscriptions?api=next").await.column("id")[0];
        bob.post(&format!("/subscriptions/{id}/key"), json!({})).await.assert_errors(403, &["outranked"]);
        ops.delete("/apis/next").await.assert_errors(403, &["outranked"]);
    }
}

#[tokio::test]
async fn an_admins_retirement_carries_over_and_keeps_the_default_context() {
    let app = start().await;
    let root = app.sign_in("root").await;
    let publisher = app.sign_in("pub").await;
    publisher.make_api(json!({"id": "pets", "context": "/pets/1.0", "default_version": true})).await;
    publisher
        .post("/apis/pets/versions", json!({"id": "before", "version": "2", "context": "/pets/2"}))
        .await
        .data();
    root.patch("/apis/pets", json!({"status": "retired"})).await.data();

    for (maker, version) in [(&publisher, "3"), (&root, "4")] {
        let made = maker
            .post(
                "/apis/pets/versions",
                json!({"id": version, "version": version, "context": format!("/pets/{version}")}),
            )
            .await
            .data();
        assert_eq!([&made["status"], &made["withdrawn_by"]], ["retired", "admin"]);
        publisher
            .patch(&format!("/apis/{version}"), json!({"status": "published"}))
            .await
            .assert_errors(403, &["status outranked"]);
    }
    for (api, is_default) in [("pets", false), ("before", true)] {
        let answer = publisher.patch(&format!("/apis/{api}"), json!({"default_version": is_default})).await;
        answer.assert_errors(403, &["default_version outranked"]);
    }
}

#[tokio::test]
async fn a_later_block_holds_a_new_subscription_to_any_version() {
    for (blocked_at, other) in [("open", "next"), ("next", "open")] {
        let app = start().await;
        let [root, ops, eve] =
            [app.sign_in("root").await, app.sign_in("ops").await, app.sign_in("eve").await];
        ops.post("/apis/open/versions", json!({"id": "next", "version": "2"})).await.data();
        app.advance(1);
        let blocked = eve.start_again(blocked_at).await;
        root.set_status(&blocked, "blocked").await.data();

        let again = eve.start_again(other).await;
        assert_eq!(again.status, "pending");
        ops.set_status(&again, "active").await.assert_errors(403, &["status outranked"]);
        root.set_status(&again, "active").await.data();
    }
}

#[tokio::test]
async fn a_copied_block_is_lifted_at_each_version_by_itself() {
    let app = start().await;
    let [root, eve] = [app.sign_in("root").await, app.sign_in("eve").await];
    root.set_status(&eve.start_again("open").await, "blocked").await.data();
    app.advance(1);
    root.post("/apis/open/versions", json!({"id": "next", "version": "2"})).await.data();
    app.advance(1);
    let copy = &root.get("/apis/next/blocks").await.column("id")[0];
    root.remove(&format!("/apis/next/blocks/{copy}")).await;
    assert_eq!(eve.start_again("next").await.status, "active");
    assert_eq!(eve.start_again("open").await.status, "pending");
}
