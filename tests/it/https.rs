use std::sync::Arc;
use std::time::Duration;

use reqwest::{Method, Version};
use rustls::pki_types::pem::PemObject;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::connections::{read_until_closed, send};
use crate::gateway::backend::Backend;
use crate::gateway::world::catalog;
use crate::support::{Answer, Authority, CATALOG, Client, Home, Process, TestApp, eventually};

struct Served {
    home: Home,
    authority: Authority,
    backend: Backend,
    server: Process,
}

impl Served {
    async fn with(flags: &[&str]) -> Self {
        let mut home = Home::new();
        let authority = Authority::new();
        let backend = Backend::start().await;
        authority.equip(&mut home, "127.0.0.1");
        home.write("catalog.toml", catalog(&backend.url));
        let server =
            home.serve(&[&["--apply", "catalog.toml", "--signing-algorithm", "ES256"], flags].concat()).await;
        Self { home, authority, backend, server }
    }

    fn client(&self, authority: &Authority) -> Client {
        Client::trusting(format!("https://{}", self.server.address()), Some(authority))
    }

    async fn connect(&self, protocol: &str) -> TlsStream<TcpStream> {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(PemObject::from_pem_slice(self.authority.pem().as_bytes()).unwrap()).unwrap();
        let config =
            rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
        let mut config = config
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
        config.alpn_protocols = vec![protocol.into()];
        let stream = TcpStream::connect(self.server.address()).await.unwrap();
        TlsConnector::from(Arc::new(config)).connect("127.0.0.1".try_into().unwrap(), stream).await.unwrap()
    }
}

#[tokio::test]
async fn tls_serves_http_2_and_http_1_under_an_https_issuer() {
    let mut served = Served::with(&[]).await;
    let client = served.client(&served.authority);
    assert_eq!(client.get("/.well-known/openid-configuration").await.field("issuer"), client.base);
    let call = client
        .request(Method::POST, "/gk/open/a")
        .bearer_auth(client.token("planner", "").await)
        .body("text");
    let response = call.try_clone().unwrap().send().await.unwrap();
    assert_eq!(response.version(), Version::HTTP_2);
    let answer = Answer::to(call).await;
    assert_eq!(
        (answer.seen("x-forwarded-proto"), answer.seen("x-forwarded-host")),
        (Some("https"), Some(served.server.address()))
    );
    assert_eq!((answer.field("body").as_str(), served.backend.requests()), ("text", 2));

    let mut stream = served.connect("http/1.1").await;
    let mut text = String::new();
    stream
        .write_all(b"GET /.well-known/jwks.json HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n")
        .await
        .unwrap();
    stream.read_to_string(&mut text).await.unwrap();
    assert!(text.starts_with("HTTP/1.1 200"), "{text}");

    // The same port, without TLS.
    served.server.ask("planner", "").await.assert_oauth_error(403, "invalid_request", "HTTPS Required");
    assert_eq!(served.server.get("/readyz").await.status, 200);
    served.server.stop().await;
    assert!(!served.server.log().contains("WARN"), "{}", served.server.log());
}

#[tokio::test]
async fn a_renewed_certificate_is_served_once_both_files_fit() {
    let served = Served::with(&[]).await;
    let next = Authority::new();
    let is_trusted_by =
        async |authority| served.client(authority).request(Method::GET, "/healthz").send().await.is_ok();
    let [chain, key] = next.issue("127.0.0.1");
    served.home.write("cert.pem", format!("\u{feff}{}", chain.replace('\n', "\r\n")));
    eventually("the mismatch is noticed", async || {
        served.server.log().contains("keeping the old TLS certificate")
    })
    .await;
    assert!(is_trusted_by(&served.authority).await);
    assert!(!is_trusted_by(&next).await);
    served.home.write("key.pem", key);
    eventually("the new one is served", async || is_trusted_by(&next).await).await;
    assert!(!is_trusted_by(&served.authority).await);
}

#[tokio::test]
async fn stalled_handshakes_and_idle_http_2_are_closed_and_a_quiet_stream_is_not() {
    let served = Served::with(&["--header-timeout", "1", "--idle-timeout", "1"]).await;
    let client = served.client(&served.authority);
    let request =
        client.request(Method::GET, "/gk/open/one-event").bearer_auth(client.token("planner", "").await);
    let mut events = request.send().await.unwrap();
    assert!(events.chunk().await.unwrap().is_some());

    for begun in ["", "\u{16}\u{3}"] {
        read_until_closed(&mut send(&served.server, begun).await).await;
    }
    let mut idle = served.connect("h2").await;
    idle.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").await.unwrap();
    let _ =
        timeout(Duration::from_secs(30), idle.read_to_end(&mut Vec::new())).await.expect("it stayed open");
    assert!(timeout(Duration::from_millis(200), events.chunk()).await.is_err());
}

#[tokio::test]
async fn an_https_issuer_refuses_plain_requests_in_each_prefixs_format() {
    let app =
        TestApp::with(CATALOG, &["--issuer", "https://keyward.example", "--trusted-proxies", "192.0.2.1"])
            .await;
    let call = async |path| app.call("GET", path, &["x-forwarded-proto: https"]).await;
    for path in ["/token", "/.well-known/jwks.json"] {
        call(path).await.assert_oauth_error(403, "invalid_request", "HTTPS Required");
    }
    for path in ["/api/v2/account", "/api/v2/nothing", "/account/auth"] {
        call(path).await.assert_errors(403, &["https_required"]);
    }
    for path in ["/trafiklab/v1/apikeys/keys/a", "/system/v1/apikeys/users/1", "/system/v1/nothing"] {
        call(path).await.assert_message(403, "HTTPS Required");
    }
    for path in ["/hello/2.0/open/a", "/docs", "/checkmate"] {
        call(path).await.assert_refusal(403, "900908");
    }
    for (path, field) in [
        ("/openid/api/token/status/", "detail"),
        ("/apigkadm/public", "message"),
        ("/clientadm/clients/", "message"),
    ] {
        let answer = call(path).await;
        assert_eq!((answer.status, answer.json), (403, serde_json::json!({field: "HTTPS Required"})));
    }
    let page = call("/portal/set-password").await;
    assert!(page.status == 403);
    assert!(page.text.contains("HTTPS Required"));
    assert!(page.header("content-type").starts_with("text/html"));
    for (path, status) in [("/healthz", 200), ("/readyz", 200), ("/check/envoy/hello/2.0/open/a", 401)] {
        assert_eq!(call(path).await.status, status, "{path}");
    }
}

#[tokio::test]
async fn a_trusted_proxy_says_how_a_request_arrived() {
    let app =
        TestApp::with(CATALOG, &["--issuer", "https://keyward.example", "--trusted-proxies", "127.0.0.1"])
            .await;
    for (said, status) in
        [("https", 200), ("HTTPS", 200), ("http, https", 200), ("https, http", 403), ("http", 403), ("", 403)]
    {
        let answer =
            app.call("GET", "/.well-known/jwks.json", &[&format!("x-forwarded-proto: {said}")]).await;
        assert_eq!(answer.status, status, "{said}");
    }
}

#[tokio::test]
async fn start_up_warns_of_an_issuer_that_cannot_work_or_is_not_safe() {
    let home = Home::new();
    let no_way_in = "no request can arrive by it";
    let in_the_clear = "in the clear";
    for (flags, expected) in [
        (&["--issuer", "https://a.example"][..], [true, false]),
        (&["--issuer", "https://a.example", "--trusted-proxies", "127.0.0.1"], [false, false]),
        (&["--issuer", "http://a.example"], [false, true]),
        (&["--issuer", "http://localhost:1"], [false, false]),
        (&[], [false, false]),
    ] {
        let log = home.serve(flags).await.log();
        assert_eq!([no_way_in, in_the_clear].map(|warning| log.contains(warning)), expected, "{log}");
    }
}

#[tokio::test]
async fn an_unusable_certificate_stops_start_up_with_its_cause() {
    let home = Home::new();
    let authority = Authority::new();
    let [chain, key] = authority.issue("localhost");
    for (name, text) in [
        ("cert", &chain),
        ("key", &key),
        ("other", &authority.issue("localhost")[1]),
        ("both", &format!("{key}{chain}")),
    ] {
        home.write(name, text);
    }
    for (flags, cause) in [
        (&["--tls-cert", "cert"][..], "go together"),
        (&["--tls-cert", "key", "--tls-key", "cert"], "no BEGIN CERTIFICATE"),
        (&["--tls-cert", "cert", "--tls-key", "cert"], "no whole PRIVATE KEY"),
        (&["--tls-cert", "cert", "--tls-key", "other"], "not a usable key for the first certificate"),
        (&["--tls-cert", "absent", "--tls-key", "key"], "cannot read absent"),
    ] {
        home.run(&[&["serve", "--listen", "127.0.0.1:0"], flags].concat()).await.fails_with(cause);
    }
    assert!(home.serve(&["--tls-cert", "both", "--tls-key", "both"]).await.log().contains("issuer=https://"));
}
