use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use tokio_rustls::TlsAcceptor;

use super::backend::Backend;
use super::world::World;
use crate::support::{Authority, Home};

async fn backend_at_localhost(authority: &Authority) -> Backend {
    backend_with(&authority.issue("localhost")).await
}

pub async fn backend_with(certificate_and_key: &[String; 2]) -> Backend {
    Backend::with(Some(acceptor(certificate_and_key))).await
}

pub fn acceptor(certificate_and_key: &[String; 2]) -> TlsAcceptor {
    let [chain, key] = certificate_and_key.clone().map(String::into_bytes);
    let config = ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = config.with_single_cert(
        vec![PemObject::from_pem_slice(&chain).unwrap()],
        PemObject::from_pem_slice(&key).unwrap(),
    );
    Arc::new(config.unwrap()).into()
}

#[tokio::test]
async fn a_backends_certificate_must_be_trusted_and_for_its_name() {
    let files = Home::new();
    let trusted = Authority::new();
    let as_notepad_saves_it = format!("\u{feff}{}", trusted.pem().replace('\n', "\r\n"));
    files.write("ca.pem", as_notepad_saves_it.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let world = World::with(&["--ca-certs", files.path("ca.pem").to_str().unwrap()]).await;
    let good = backend_at_localhost(&trusted).await;
    let impostor = backend_at_localhost(&Authority::new()).await;
    let token = world.bearer("planner", "").await;
    for (host, backend, status) in
        [("127.0.0.1", &good, 502), ("localhost", &impostor, 502), ("localhost", &good, 200)]
    {
        world.point_at(&[&format!("https://{host}:{}", backend.port)]).await;
        let answer = world.call("GET", "/gk/open/a", &[&token]).await;
        assert_eq!((answer.status, answer.text.contains("--ca-certs")), (status, status == 502), "{host}");
    }
    assert_eq!((good.requests(), impostor.requests(), impostor.connections()), (1, 0, 1));
}

#[tokio::test]
async fn a_file_without_certificates_stops_start_up() {
    let home = Home::new();
    home.write("key.pem", &Authority::new().issue("localhost")[1]);
    for (file, cause) in [("key.pem", "no BEGIN CERTIFICATE"), ("absent.pem", "cannot use absent.pem")] {
        home.run(&["serve", "--listen", "127.0.0.1:0", "--ca-certs", file]).await.fails_with(cause);
    }
    assert!(home.is_untouched().await);
}

#[tokio::test]
#[ignore = "needs OpenSSL"]
async fn a_version_1_certificate_can_be_pinned_and_so_can_its_authority() {
    let world = World::start().await;
    world.home.make_openssl_certificates().await;
    let token = world.bearer("planner", "").await;
    for (served, pinned, status) in
        [("alone", "alone", 200), ("signed", "root", 200), ("signed", "alone", 502), ("forged", "root", 502)]
    {
        let port = crate::support::servers::free_port();
        let mut server = tokio::process::Command::new("openssl");
        let files = ["-cert", &format!("{served}.crt"), "-key", &format!("{served}.key")];
        server
            .args(["s_server", "-www", "-accept", &format!("127.0.0.1:{port}")])
            .args(files)
            .current_dir(world.home.path(""));
        let _server = crate::support::servers::spawn(&mut server);
        crate::support::servers::until_listening(port).await;
        let certificate = world.home.read(&format!("{pinned}.crt"));
        let fields = serde_json::json!({"endpoints": [format!("https://localhost:{port}")], "pinned_certificate": certificate});
        world.configure("open", fields).await;
        assert_eq!(
            world.call("GET", "/gk/open/a", &[&token]).await.status,
            status,
            "{served} against {pinned}"
        );
    }
}
