//! Pages of other origins at the token endpoint.

use crate::gateway::backend::dead_end;
use crate::other_clients::run;
use crate::support::{CATALOG, TestApp};

const ALLOW_ORIGIN: &str = "access-control-allow-origin";

#[tokio::test]
async fn only_a_listed_origin_may_call_the_token_endpoint() {
    let app =
        TestApp::with(CATALOG, &["--token-cors-origins", "https://docs.example,HTTP://localhost:3000/"])
            .await;
    let preflight = ["access-control-request-method: POST", "access-control-request-headers: authorization"];
    for (origin, is_listed) in
        [("https://docs.example", true), ("http://localhost:3000", true), ("https://a.example", false)]
    {
        let (line, allowed) = (format!("origin: {origin}"), if is_listed { origin } else { "" });
        for path in ["/token", "/revoke"] {
            let answer = app.call("OPTIONS", path, &[&line, preflight[0], preflight[1]]).await;
            assert_eq!(answer.header(ALLOW_ORIGIN), allowed);
            match is_listed {
                true => assert_eq!(
                    (answer.status, answer.header("access-control-allow-headers")),
                    (204, "authorization")
                ),
                false => answer.assert_oauth_error(403, "invalid_request", "--token-cors-origins"),
            }
        }
        for path in ["/token", "/revoke"] {
            let answer = app.call("POST", path, &[&line]).await;
            assert_eq!((answer.header(ALLOW_ORIGIN), answer.header("vary")), (allowed, "Origin"), "{path}");
        }
        for path in ["/introspect", "/api/v2/apis"] {
            assert_eq!(app.call("POST", path, &[&line]).await.header(ALLOW_ORIGIN), "");
        }
    }
}

#[tokio::test]
#[ignore = "needs Chromium, and Node with tests/clients/package.json"]
async fn swagger_ui_on_a_listed_origin_gets_a_token() {
    let origin = dead_end().1;
    for (flags, expected) in [(&["--token-cors-origins", &origin][..], "authorized\n"), (&[], "failed\n")] {
        let app = TestApp::with(CATALOG, flags).await;
        assert_eq!(
            run("node", &["swagger_ui_elsewhere.mjs", &origin, &app.base, "planner", "planner-secret"]).await,
            expected
        );
    }
}
