//! The backend's own URLs and cookie paths in an answer.

use serde_json::json;

use crate::gateway::world::World;

async fn check(world: &World, path: &str, host: &str, rows: &[(&str, &str, &str)]) {
    let token = world.bearer("planner", "").await;
    let own = |text: &str| text.replace("INNER", world.backend.url.strip_prefix("http://").unwrap());
    for (name, value, expected) in rows {
        let answer =
            world.call("GET", path, &[&token, host, &format!("x-answer-{name}: {}", own(value))]).await;
        let expected = if expected.is_empty() { value } else { expected };
        assert_eq!(answer.header(name), own(expected), "{name}: {value}");
    }
}

#[tokio::test]
async fn what_lies_under_the_endpoint_comes_to_lie_under_the_context() {
    let world = World::with(&["--gateway-domain", "gk.example"]).await;
    world.point_at(&[&format!("{}/shop", world.backend.url)]).await;
    // An empty expectation means that the value stays as it is.
    let rows = [
        ("location", "http://INNER/shop/orders/7?a=b#c", "http://keyward.example/gk/open/orders/7?a=b#c"),
        ("location", "HTTPS://INNER/shop?a", "http://keyward.example/gk/open?a"),
        ("location", "//INNER/shop/", "http://keyward.example/gk/open/"),
        ("location", "http://INNER/gk/open/a", "http://keyward.example/gk/open/a"),
        ("location", "https://apis.example/shop/a", "https://apis.example/gk/open/a"),
        ("location", "/shop/orders/%C3%A5", "/gk/open/orders/%C3%A5"),
        ("location", "/gk/open/a", ""),
        ("location", "https://apis.example/gk/open/a", ""),
        ("location", "/shopping", ""),
        ("location", "orders/7", ""),
        ("location", "http://INNER.example/shop/a", ""),
        ("location", "myapp://INNER/shop/a", ""),
        ("content-location", "/shop/a", "/gk/open/a"),
        ("refresh", "5; URL=/shop/a", "5; URL=/gk/open/a"),
        (
            "link",
            r#"</shop/a,b>; title="\" </shop/c>", <http://INNER/shop?p=2>; rel=next, </other>"#,
            r#"</gk/open/a,b>; title="\" </shop/c>", <http://keyward.example/gk/open?p=2>; rel=next, </other>"#,
        ),
        ("link", "</shop/a", ""),
        ("set-cookie", "a=1; Path=/shop", "a=1; Path=/gk/open"),
        ("set-cookie", "a=1; Path=/shop/", "a=1; Path=/gk/open"),
        ("set-cookie", "a=1; Path=/shop/cart", "a=1; Path=/gk/open/cart"),
        ("set-cookie", "a=1; Path=/gk/open/cart", ""),
        ("set-cookie", "a=1; Path=/portal", "a=1; Path=/gk/open/portal"),
    ];
    check(&world, "/gk/open/a", "host: apis.example", &rows).await;

    let at_own_host = [
        ("location", "http://INNER/shop", "/"),
        ("location", "/shop/a", "/a"),
        ("location", "/shop//elsewhere.example", ""),
        ("set-cookie", "a=1; Path=/shop", "a=1; Path=/"),
    ];
    check(&world, "/a", "host: open.gk.example", &at_own_host).await;

    world.configure("open", json!({"public_url": "https://store.example/v1"})).await;
    let at_public_url = [
        ("location", "http://INNER/shop/a", "https://store.example/v1/a"),
        ("location", "/shop/a", "https://store.example/v1/a"),
    ];
    check(&world, "/gk/open/a", "", &at_public_url).await;
}

#[tokio::test]
async fn an_endpoint_without_a_path_has_all_paths_under_it() {
    let world = World::start().await;
    let rows = [
        ("location", "/orders/7", "/gk/open/orders/7"),
        ("location", "http://INNER", "http://keyward.example/gk/open"),
        ("location", "/gk/open/a", ""),
        ("location", "http://apis.example/timetable/1.0", ""),
        ("location", "login?next=/a", "/gk/open/login?next=/a"),
        ("location", "mailto:ops@example.org", ""),
        ("location", "?page=2", ""),
    ];
    check(&world, "/gk/open", "", &rows).await;
}
