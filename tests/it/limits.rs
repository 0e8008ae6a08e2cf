use tokio::task::JoinSet;

use crate::support::{Answer, CATALOG, Client, TestApp, planner_with};

fn scopes(count: usize, length: usize) -> String {
    let names: Vec<_> =
        (0..count).map(|number| format!("device_{number:0>width$}", width = length - 7)).collect();
    format!("scope={}", names.join("+"))
}

#[tokio::test]
async fn a_form_may_have_16_kib_or_what_is_set() {
    for (flags, limit) in [(&[][..], 16384), (&["--max-form-bytes", "100"], 100)] {
        let app = TestApp::with(CATALOG, flags).await;
        for path in ["/token", "/revoke", "/introspect"] {
            let send = |size| {
                Answer::to(app.form_as(
                    "planner",
                    path,
                    &format!("{:a<size$}", "grant_type=client_credentials&token="),
                ))
            };
            assert_eq!(send(limit).await.status, 200);
            for size in [limit + 1, 60_000] {
                send(size).await.assert_oauth_error(
                    413,
                    "invalid_request",
                    &format!("larger than {limit} bytes"),
                );
            }
        }
    }
}

#[tokio::test]
async fn a_request_may_have_64_scopes_of_128_characters_or_what_is_set() {
    for (flags, count, length) in
        [(&[][..], 64, 128), (&["--max-scopes", "2", "--max-scope-length", "10"], 2, 10)]
    {
        let app = TestApp::with(CATALOG, flags).await;
        app.ask("planner", &scopes(count + 1, length)).await.assert_oauth_error(
            400,
            "invalid_scope",
            &format!("at most {count} scopes"),
        );
        app.ask("planner", &scopes(1, length + 1)).await.assert_oauth_error(
            400,
            "invalid_scope",
            &format!("at most {length} characters"),
        );

        let largest = app.token("planner", &scopes(count, length)).await;
        assert_eq!(app.hello("open", &largest).await.status, 200);
        assert_eq!(app.introspect("planner", &largest).await.field("scope").split(' ').count(), count);
        assert_eq!(app.revoke("planner", &largest).await.status, 200);
    }
}

#[tokio::test]
async fn a_key_pair_at_its_limit_keeps_its_tokens_and_gets_no_more_until_one_ends() {
    let flags = ["--max-live-tokens", "3"];
    let mut app = TestApp::with(CATALOG, &flags).await;
    let first = app.token("planner", "scope=device_1").await;
    app.token("planner", "scope=device_2").await;
    app.token("planner", "validity_period=10").await;
    for _ in 0..2 {
        app.ask("planner", "").await.assert_oauth_error(429, "slow_down", "too many live tokens");
        assert_eq!(app.token("planner", "scope=device_1").await, first);
        assert_eq!(app.ask("sandbox", "").await.status, 200);
        app.restart(&flags).await;
    }
    assert_eq!(app.ask("planner", "").await.status, 429);
    app.revoke("planner", &first).await;
    assert_eq!(app.ask("planner", "").await.status, 200);
    assert_eq!(app.ask("planner", "scope=read").await.status, 429);
    app.advance(10);
    assert_eq!(app.ask("planner", "scope=read").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_live_token_limit_is_exact_under_a_race() {
    let app = TestApp::with(&planner_with("token_reuse = false"), &["--max-live-tokens", "50"]).await;
    let mut requests = JoinSet::new();
    for _ in 0..120 {
        let app = Client::clone(&app);
        requests.spawn(async move { app.ask("planner", "").await.status });
    }
    let statuses = requests.join_all().await;
    assert_eq!([200, 429].map(|status| statuses.iter().filter(|found| **found == status).count()), [50, 70]);
}

async fn use_up_the_allowance(app: &TestApp) {
    for attempt in 0..30 {
        // Two readings of one header are one attempt.
        assert_eq!(
            app.ask_with_secret(["planner", "nobody"][attempt % 2], &format!("wr+ng{attempt}")).await.status,
            401
        );
    }
}

#[tokio::test]
async fn more_than_30_wrong_secrets_in_a_minute_get_429() {
    let app = TestApp::start().await;
    use_up_the_allowance(&app).await;
    app.advance(20);
    for (path, body) in
        [("/token", "grant_type=client_credentials"), ("/revoke", "token=x"), ("/introspect", "token=x")]
    {
        let answer = Answer::to(app.form_as("nobody", path, body)).await;
        answer.assert_oauth_error(429, "slow_down", "wrong secrets");
        assert_eq!(answer.header("retry-after"), "40");
    }
    app.advance(40);
    assert_eq!(app.ask("nobody", "").await.status, 401);
}

#[tokio::test]
async fn a_guesser_learns_nothing_more_yet_locks_out_no_client_even_across_a_restart() {
    let mut app = TestApp::start().await;
    let demo = app.home.run(&["credentials", "demo", "DefaultApplication"]).await.ok();
    let generated: Vec<_> = demo.split_whitespace().collect();
    app.token("planner", "").await;
    for _ in 0..2 {
        app.advance(24 * 3600);
        use_up_the_allowance(&app).await;
        let lucky = app.ask("visitor", "").await;
        let unlucky = app.ask_with_secret("visitor", "wrong").await;
        assert_eq!((lucky.status, &lucky.text), (429, &unlucky.text));
        assert_eq!(app.ask("planner", "").await.status, 200);
        assert_eq!(app.ask_with_secret(generated[1], generated[2]).await.status, 200);
        app.restart(&[]).await;
    }
}

#[tokio::test]
async fn x_forwarded_for_counts_only_from_a_trusted_proxy() {
    for (proxies, other_gets) in [("127.0.0.0/8,::1", 401), ("192.0.2.1", 429)] {
        let app = TestApp::with(CATALOG, &["--max-wrong-secrets", "1", "--trusted-proxies", proxies]).await;
        let from = async |address| {
            Answer::to(app.form_as("nobody", "/token", "").header("x-forwarded-for", address)).await.status
        };
        assert_eq!([from("203.0.113.1").await, from("203.0.113.9, 203.0.113.1").await], [401, 429]);
        assert_eq!(from("203.0.113.2").await, other_gets);
    }
}

#[tokio::test]
async fn a_client_stuck_on_an_old_secret_does_not_keep_the_new_one_out() {
    let app = TestApp::start().await;
    app.apply(&crate::support::edit(CATALOG, "planner-secret", "new-secret")).await;
    for attempt in 0..40 {
        assert_eq!(app.ask("planner", "").await.status, if attempt < 30 { 401 } else { 429 });
    }
    assert_eq!(app.ask_with_secret("planner", "new-secret").await.status, 200);
}

#[tokio::test]
async fn a_secrets_last_32_addresses_are_known_after_a_restart() {
    let flags = ["--max-wrong-secrets", "1", "--trusted-proxies", "127.0.0.1"];
    let mut app = TestApp::with(CATALOG, &flags).await;
    let from = async |app: &TestApp, key, host: u8| {
        let request = app.form_as(key, "/token", "grant_type=client_credentials");
        Answer::to(request.header("x-forwarded-for", format!("203.0.113.{host}"))).await.status
    };
    for host in 1..=33 {
        assert_eq!(from(&app, "planner", host).await, 200);
    }
    app.restart(&flags).await;
    for (host, status) in [(1, 429), (2, 200), (33, 200)] {
        assert_eq!([from(&app, "nobody", host).await, from(&app, "planner", host).await], [401, status]);
    }
}
