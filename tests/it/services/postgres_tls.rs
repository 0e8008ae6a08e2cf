//! Each `sslmode` is compared with what psql does.

use crate::support::{Authority, Home, PostgresServer, Run, postgres_tool};

const MODES: [&str; 6] = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

/// The error, or None if it connects.
async fn refusal(home: &Home, url: &str) -> Option<String> {
    let run = home.run(&["export", "--database-url", url]).await;
    (!run.stderr.contains("there is no Keyward database")).then_some(run.stderr)
}

/// Returns whether both connect.
async fn agrees_with_psql(home: &Home, url: &str) -> bool {
    let mut psql = postgres_tool("psql");
    psql.args([url, "-c", ""]).env("HOME", home.path("")).current_dir(home.path(""));
    let (theirs, ours) = tokio::join!(Run::of(&mut psql, b""), refusal(home, url));
    assert_eq!(ours.is_none(), theirs.code == Some(0), "{url}\npsql: {}\nKeyward: {ours:?}", theirs.stderr);
    assert!(ours.as_ref().is_none_or(|refusal| !refusal.contains("no server answers")), "{url}: {ours:?}");
    ours.is_none()
}

async fn serve_as(postgres: &mut PostgresServer, home: &Home, name: &str) {
    postgres.stop().await;
    postgres.write("server.crt", &home.read(&format!("{name}.crt")));
    postgres.write("server.key", &home.read(&format!("{name}.key")));
    postgres.start().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's programs and OpenSSL"]
async fn every_mode_means_what_it_does_to_psql() {
    let home = Home::with_master_key().await;
    home.make_openssl_certificates().await;
    let mut postgres = PostgresServer::new(&Authority::new()).await;
    postgres.ask("CREATE DATABASE plain").await;
    postgres.write(
        "pg_hba.conf",
        "hostssl postgres all 127.0.0.1/32 trust\nhostnossl plain all 127.0.0.1/32 trust\n",
    );
    serve_as(&mut postgres, &home, "signed").await;
    for mode in MODES {
        for root in ["", "&sslrootcert=root.crt", "&sslrootcert=twin.crt"] {
            let url = postgres.url("localhost", &format!("sslmode={mode}{root}"));
            agrees_with_psql(&home, &url).await;
            agrees_with_psql(&home, &url.replace("/postgres?", "/plain?")).await;
        }
    }
    for (certificate, root, is_trusted) in [
        ("alone", "alone", true),
        ("simple", "simple", true),
        ("simple", "root", false),
        ("chained", "root", true),
        ("expired", "root", false),
        ("forged", "root", false),
        ("unauthorised", "root", false),
    ] {
        serve_as(&mut postgres, &home, certificate).await;
        assert!(agrees_with_psql(&home, &postgres.url("localhost", "")).await, "{certificate}");
        for (host, mode, is_for_host) in [
            ("127.0.0.1", "require", true),
            ("localhost", "verify-full", true),
            ("127.0.0.1", "verify-full", false),
        ] {
            let url = postgres.url(host, &format!("sslmode={mode}&sslrootcert={root}.crt"));
            assert_eq!(
                agrees_with_psql(&home, &url).await,
                is_trusted && is_for_host,
                "{certificate}: {url}"
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's programs and OpenSSL"]
async fn ca_certs_and_a_client_certificate_work_over_tls_1_2() {
    let mut home = Home::with_master_key().await;
    home.make_openssl_certificates().await;
    let mut postgres = PostgresServer::new(&Authority::new()).await;
    postgres.ask("CREATE DATABASE guarded").await;
    postgres.write("root.crt", &home.read("root.crt"));
    postgres
        .write("postgresql.auto.conf", "ssl_ca_file = 'root.crt'\nssl_max_protocol_version = 'TLSv1.2'\n");
    postgres.write(
        "pg_hba.conf",
        "hostssl guarded all 127.0.0.1/32 cert\nhostssl postgres all 127.0.0.1/32 trust\n",
    );
    serve_as(&mut postgres, &home, "chained").await;
    let url = postgres.url("localhost", "sslmode=verify-full").replace("/postgres?", "/guarded?");
    let with_certificate = format!("{url}&sslcert=client.crt&sslkey=client.key");
    assert!(refusal(&home, &with_certificate).await.unwrap().contains("not signed by a trusted authority"));

    home.set("KEYWARD_CA_CERTS", "root.crt");
    assert!(refusal(&home, &url).await.unwrap().contains("client certificate"));
    assert!(
        refusal(&home, &format!("{with_certificate}&sslrootcert=twin.crt"))
            .await
            .unwrap()
            .contains("not signed")
    );
    assert!(
        refusal(&home, &format!("{url}&sslrootcert=absent.crt"))
            .await
            .unwrap()
            .contains("cannot use absent.crt")
    );
    let node = home.node(&["--database-url", &with_certificate]).await;
    assert_eq!(node.verdict(&node.token("fresh", "").await).await, 200);
}
