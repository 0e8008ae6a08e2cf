//! Where an endpoint may lead. Every endpoint here is this test's own backend, on loopback.

use const_format::formatcp;
use serde_json::json;

use super::world::World;
use crate::manage::world::User;
use crate::support::ids::gateway::OPS_ACCOUNT;

async fn set_endpoint(user: &User, url: String) {
    user.patch("/apis/open", json!({"endpoints": [url]})).await.data();
}

async fn status(world: &World) -> u16 {
    world.call("GET", "/gk/open/a", &[&world.bearer("planner", "").await]).await.status
}

#[tokio::test]
async fn an_accounts_endpoint_reaches_no_private_address_in_any_spelling() {
    let world = World::start().await;
    let ops = world.sign_in("ops").await;
    let port = world.backend.port;
    // What the catalog set stays the catalog's, and leaves a connection in the pool.
    ops.patch("/apis/open", json!({"name": "Renamed", "endpoints": [world.backend.url]})).await.data();
    assert_eq!(status(&world).await, 200);
    for host in ["127.0.0.1", "localhost", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"] {
        let url = format!("http://{host}:{port}/own");
        let refused = ops.patch("/apis/open", json!({"sandbox_endpoints": [url]})).await;
        refused.assert_errors(400, &["sandbox_endpoints[0] invalid"]);
        assert!(refused.text.contains("allowed_upstreams"), "{host}: {}", refused.text);
        ops.post("/apis", json!({"id": "new", "endpoints": [url]}))
            .await
            .assert_errors(400, &["endpoints[0] invalid"]);

        // As one that was saved while its name led elsewhere.
        world.home.execute(&format!("UPDATE endpoint SET url = '{url}', standing = 'account'")).await;
        ops.patch("/apis/open", json!({"name": host})).await.data();
        let answer = world.call("GET", "/gk/open/a", &[&world.bearer("planner", "").await]).await;
        assert!(answer.status == 502 && answer.text.contains("has not opened"), "{host}: {}", answer.text);
    }
    assert_eq!((world.backend.connections(), world.backend.requests()), (1, 1));

    set_endpoint(&world.sign_in("root").await, format!("{}/admins", world.backend.url)).await;
    assert_eq!(status(&world).await, 200);
}

#[tokio::test]
async fn a_range_is_open_for_as_long_as_the_setter_has_the_role() {
    let world =
        World::with(&["--allowed-upstreams", "127.0.0.1=role:insider,127.0.0.2=organization:transit"]).await;
    let root = world.sign_in("root").await;
    root.patch(formatcp!("/accounts/{OPS_ACCOUNT}"), json!({"roles": ["insider"]})).await.data();
    set_endpoint(&world.sign_in("ops").await, format!("{}/own", world.backend.url)).await;
    for (edit, expected) in [
        (json!({"roles": []}), 502),
        (json!({"roles": ["Insider"]}), 200),
        (json!({"disabled": true}), 502),
        (json!({"disabled": false}), 200),
        (json!({"roles": []}), 502),
    ] {
        root.patch(formatcp!("/accounts/{OPS_ACCOUNT}"), edit.clone()).await.data();
        assert_eq!(status(&world).await, expected, "{edit}");
    }
}

#[tokio::test]
async fn a_range_is_open_to_an_organizations_members_and_integration_keys() {
    let world = World::with(&["--allowed-upstreams", "127.0.0.0/8=organization:transit"]).await;
    let root = world.sign_in("root").await;
    set_endpoint(&world.sign_in("ops").await, format!("{}/own", world.backend.url)).await;
    assert_eq!(status(&world).await, 200);
    root.delete(formatcp!("/organizations/transit/members/{OPS_ACCOUNT}")).await;
    assert_eq!(status(&world).await, 502);

    root.patch("/apis/open", json!({"organization": "transit"})).await.data();
    let key = json!({"kind": "integration", "name": "a", "organization": "transit", "roles": ["publisher"], "modules": ["apis"]});
    let integration = world.sign_in_with_key(&root.post("/api-keys", key).await.data()).await;
    set_endpoint(&integration, format!("{}/keys", world.backend.url)).await;
    assert_eq!(status(&world).await, 200);
    // An administrator's key is no administrator.
    root.patch("/apis/open", json!({"organization": null})).await.data();
    assert_eq!(status(&world).await, 502);
}
