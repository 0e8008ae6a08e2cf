//! Which answers are compressed for a client that accepts gzip.

use flate2::read::GzDecoder;
use reqwest::{Method, RequestBuilder};
use serde_json::json;

use crate::gateway::world::World;
use crate::manage;

/// None if the answer is not compressed.
async fn unzipped(request: RequestBuilder) -> Option<String> {
    let response = request.header("accept-encoding", "gzip").send().await.unwrap();
    assert_eq!(response.status(), 200);
    assert_eq!(response.headers().get("content-encoding")?, "gzip");
    assert_eq!(response.headers()["vary"], "accept-encoding");
    Some(std::io::read_to_string(GzDecoder::new(&response.bytes().await.unwrap()[..])).unwrap())
}

#[tokio::test]
async fn assets_and_long_lists_are_compressed_and_pages_are_not() {
    let app = manage::world::start().await;
    for path in ["/portal/style.css", "/portal/script.js", "/openapi.json"] {
        assert_eq!(unzipped(app.request(Method::GET, path)).await, Some(app.get(path).await.text), "{path}");
    }
    assert_eq!(unzipped(app.request(Method::GET, "/portal/")).await, None);

    let dev = app.sign_in("dev").await;
    assert_eq!(unzipped(dev.request(Method::GET, "/applications")).await, None);
    dev.post("/applications", json!({"name": "wordy", "description": "word ".repeat(700)})).await.data();
    assert_eq!(
        unzipped(dev.request(Method::GET, "/applications")).await,
        Some(dev.get("/applications").await.text)
    );
}

#[tokio::test]
async fn a_backends_answer_passes_as_it_was_sent() {
    let world = World::start().await;
    let token = world.token("planner", "").await;
    // The backend echoes the request as JSON, so this header makes its answer long.
    let call =
        world.request(Method::GET, "/gk/open/any").bearer_auth(token).header("x-filler", "a".repeat(4000));
    assert_eq!(unzipped(call).await, None);
}
