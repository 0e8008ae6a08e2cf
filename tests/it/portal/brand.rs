//! The operator's name, logo and colour, and the demo's sign-in.

use image::ImageFormat;

use crate::dataporten::logo::picture;
use crate::demo::{password, printed};
use crate::support::Home;

#[tokio::test]
async fn the_operator_sets_the_name_the_logo_and_the_accent() {
    let home = Home::new();
    home.write("logo.jpg", picture(600, 200, ImageFormat::Jpeg));
    home.write("logo.svg", "\u{feff}<?xml version=\"1.0\"?>\r\n<svg xmlns=\"http://www.w3.org/2000/svg\"/>");
    let mut versions = Vec::new();
    for (file, content_type) in [("logo.jpg", "image/png"), ("logo.svg", "image/svg+xml")] {
        let server = home
            .serve(&["--portal-name", "Färjor & <b>", "--portal-logo", file, "--portal-accent", "0B5D3B"])
            .await;
        let page = server.tab().open("").await;
        assert_eq!([page.texts("title"), page.texts(".brand")], [["APIs · Färjor & <b>"], ["Färjor & <b>"]]);
        page.assert_says("No API is open to everyone");
        assert_eq!(server.get("/portal/logo").await.header("content-type"), content_type);
        assert!(server.get("/portal/style.css").await.text.contains("--accent: light-dark(#0b5d3b, #"));
        versions.push(page.attributes(".brand img", "src"));
    }
    assert_ne!(versions[0], versions[1]);

    home.write("notes.txt", "no picture");
    for (flag, value, cause) in [
        ("--portal-accent", "red;}", "must be a colour in hexadecimal"),
        ("--portal-logo", "notes.txt", "must be a PNG"),
        ("--portal-logo", "absent.png", "cannot use absent.png"),
    ] {
        home.run(&["serve", "--listen", "127.0.0.1:0", flag, value]).await.fails_with(cause);
    }
}

#[tokio::test]
async fn the_demo_prints_a_sign_in_that_leads_to_a_call_and_keeps_a_changed_password() {
    let home = Home::new();
    let mut server = home.serve(&["--demo"]).await;
    assert!(printed(&server).await.contains(&format!("{}/portal\n", server.base)));
    let first = password(&server).await;
    let demo = server.at_portal_with("demo", &first).await;
    let console = demo.open("").await.follow("Hello").await.follow("Try it in the console").await;
    let token = console.submit("Generate a test token", &[]).await.value("the access token");
    assert_eq!(server.hello("admin", &token).await.status, 200);
    assert!(!server.log().contains(&first));
    assert!(first != password(&Home::new().serve(&["--demo"]).await).await);

    demo.act(
        "account/security",
        "Change the password",
        &[("current_password", &first), ("password", "my own one"), ("again", "my own one")],
    )
    .await;
    server.stop().await;
    let server = home.serve(&["--demo"]).await;
    assert!(printed(&server).await.contains("Password: (it has been changed)"));
    server.at_portal_with("demo", "my own one").await;
}
