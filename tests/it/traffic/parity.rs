use crate::other_clients::run;
use crate::support::Home;

#[tokio::test]
#[ignore = "needs nginx, Node, and Python with tests/clients/requirements.txt"]
async fn gunicorn_node_and_grpcio_see_what_they_see_through_nginx_but_for_the_named_differences() {
    let home = Home::new();
    home.write("world.toml", crate::cluster::WORLD);
    let server = home.serve(&["--apply", "world.toml", "--signing-algorithm", "ES256"]).await;
    let report = run("python3", &["parity/compare.py", server.address(), "the-management-key"]).await;
    assert!(report.ends_with(" calls\n"), "{report}");
}
