//! A Redis with an ACL, with TLS, or that evicts.

use super::redis_topologies::does_all_its_work;
use crate::cluster::limits::{hears, passes, redis_is, saved};
use crate::doctor::finds;
use crate::support::servers::free_port;
use crate::support::{Authority, Home, RedisServer, eventually, least_acl};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn the_manuals_acl_is_enough_and_the_probe_needs_all_of_it() {
    let home = Home::new();
    let acl = least_acl();
    let redis = RedisServer::with(&format!("user keyward {acl}")).await;
    let flags = ["--redis-url", &redis.limited_url(), "--redis-required"];
    for command in acl.split(' ').filter_map(|rule| rule.strip_prefix('+')) {
        redis.ask(&format!("acl setuser keyward -{command}")).await;
        match command {
            "info" => finds(&home, &flags, ["warning", "Redis", "does not tell"]).await,
            "time" => finds(&home, &flags, ["problem", "Redis", "can't run this command"]).await,
            _ => home.refuses_to_serve(&flags, "the ACL that the manual").await,
        }
        redis.ask(&format!("acl setuser keyward +{command}")).await;
    }
    assert!(home.is_untouched().await);
    does_all_its_work(&home.nodes::<2>(&flags).await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_setup_that_cannot_work_is_refused_and_one_that_is_down_is_not() {
    let home = Home::new();
    let mut redis = RedisServer::new().await;
    let sentinel = RedisServer::sentinel_of(&redis).await;
    let watched = format!("127.0.0.1:{}", sentinel.port);
    for (url, cause) in [
        (redis.url.replace("redis-password", "hunter2"), "Correct the user and password"),
        (redis.url.replace(":redis-password@", ""), "Correct the user and password"),
        (format!("{}/99", redis.url), "database number"),
        (sentinel.url.clone(), "redis+sentinel://"),
        (format!("redis+sentinel://:redis-password@{watched}/other"), "no primary named other"),
        (format!("redis+sentinel://:hunter2@{watched}/main"), "sentinel_password"),
        (
            format!("redis+sentinel://:hunter2@{watched}/main?sentinel_password=redis-password"),
            "Correct the user and password",
        ),
    ] {
        home.refuses_to_serve(&["--redis-url", &url], cause).await;
    }
    redis.stop().await;
    let nodes = home.nodes::<1>(&["--redis-url", &redis.url]).await;
    redis.start().await;
    redis_is(true, &nodes).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn tls_works_with_ca_certs_and_a_client_certificate() {
    let (home, authority, port) = (Home::new(), Authority::new(), free_port());
    let [chain, key] = authority.issue("localhost");
    for (name, text) in [("chain.pem", chain), ("key.pem", key), ("ca.pem", authority.pem())] {
        home.write(name, text);
    }
    let [chain, key, ca] =
        ["chain.pem", "key.pem", "ca.pem"].map(|name| home.path(name).display().to_string());
    let tls =
        |port| format!("tls-port {port}\ntls-cert-file {chain}\ntls-key-file {key}\ntls-ca-cert-file {ca}");
    let _redis = RedisServer::with(&tls(port)).await;
    let url = format!("rediss://:redis-password@localhost:{port}");
    let flags = ["--redis-url", &url, "--ca-certs", &ca, "--redis-cert", &chain, "--redis-key", &key];
    home.refuses_to_serve(&flags[..2], "--ca-certs").await;
    let without_certificate = home.run(&[&["doctor"], &flags[..4]].concat()).await;
    assert_eq!(without_certificate.code, Some(1), "{without_certificate:?}");
    finds(&home, &flags, ["ok", "Redis", "answers"]).await;

    // One shard, as managed services have it. At first it announces an address that its certificate is not for.
    let port = free_port();
    let shard = RedisServer::with(&format!(
        "{}\ntls-cluster yes\ncluster-enabled yes\ncluster-port {}",
        tls(port),
        free_port()
    ))
    .await;
    shard.ask("config set cluster-announce-ip 127.0.0.1 cluster-announce-hostname localhost").await;
    shard.ask("cluster addslotsrange 0 16383").await;
    eventually("it is up", async || shard.ask("cluster info").await.contains("cluster_state:ok")).await;
    let url = format!("rediss://:redis-password@localhost:{port}");
    let flags = [&["--redis-url", &url], &flags[2..]].concat();
    home.refuses_to_serve(&flags, "cluster-announce-hostname").await;
    shard.ask("config set cluster-preferred-endpoint-type hostname").await;
    does_all_its_work(&home.nodes::<2>(&flags).await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn eviction_is_objected_to_and_noticed_without_config_and_a_spent_quota_stays_spent() {
    let home = Home::new();
    let redis =
        RedisServer::with(&format!("maxmemory-policy volatile-ttl\nuser keyward {}", least_acl())).await;
    let flags = ["--redis-url", &redis.limited_url()];
    finds(&home, &flags, ["problem", "Redis", "maxmemory-policy is volatile-ttl"]).await;
    let nodes = home.nodes::<2>(&flags).await;
    assert!(nodes[0].log().contains("volatile-ttl"), "{}", nodes[0].log());
    let token = nodes[0].token("ten", "").await;
    assert_eq!(passes(&nodes, &token, 30).await, 10);
    saved(&home, 10).await;
    hears(&nodes[0], &nodes[1]).await;
    hears(&nodes[1], &nodes[0]).await;

    redis.evict_everything().await;
    assert_eq!(
        redis.ask("keys *:quota:[0-9]*").await.lines().filter(|key| !key.contains("probe")).count(),
        0
    );
    assert_eq!(passes(&nodes, &token, 30).await, 0);
    eventually("it notices", async || nodes[0].metric("redis_evictions_total").await > Some(0.0)).await;
    eventually("it says so", async || nodes[0].log().contains("Redis has evicted keys")).await;

    redis.ask("config set maxmemory-policy noeviction").await;
    eventually("it is content", async || nodes[0].metric("redis_may_evict").await == Some(0.0)).await;
    redis.ask("config set maxmemory-policy allkeys-lru").await;
    redis.ask("acl setuser keyward -info +config|get").await;
    finds(&home, &flags, ["problem", "Redis", "allkeys-lru"]).await;
}
