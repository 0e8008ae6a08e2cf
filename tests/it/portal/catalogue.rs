//! The catalogue, and an API's overview, documentation, forum and rating.

use super::start;

#[tokio::test]
async fn the_catalogue_shows_what_the_viewer_is_offered() {
    let app = start().await;
    let guest = app.tab();
    let dev = app.at_portal("dev").await;
    assert_eq!(app.get("/portal").await.status, 200);
    assert_eq!(guest.open("").await.texts(".listing h2"), ["Fares", "Hello", "Park and ride", "Timetable"]);
    assert_eq!(
        dev.open("").await.texts(".listing h2"),
        ["Fares", "Hello", "Park and ride", "Timetable", "Vehicle positions"]
    );
    let found = dev.open("?q=FERRY").await;
    assert!(found.texts(".listing").len() == 1);
    assert!(found.text().contains("Timetable Version 3.1 · Regional Transit"));
    dev.open("?q=%25").await.assert_says("Nothing matches “%”");
    assert_eq!(dev.open("apis/draft").await.answer.status, 404);
    for hidden in ["apis/vehicles/openapi.json", "apis/vehicles/logo"] {
        assert_eq!(guest.open(hidden).await.answer.status, 404);
    }
}

#[tokio::test]
async fn a_long_catalogue_has_pages_that_keep_the_search() {
    let app = start().await;
    let more: String = (10..40).map(|n| format!("[[apis]]\nid = \"line-{n}\"\nowner = \"ops\"\n")).collect();
    app.apply(&format!("{}{more}", super::WORLD)).await;
    let second = app.tab().open("?q=line-").await.assert_says("1 to 24 of 30").follow("Next").await;
    assert_eq!(
        (second.place.as_str(), second.texts(".listing h2")[0].as_str()),
        ("?q=line-&page=2", "line-34")
    );
}

#[tokio::test]
async fn the_overview_tells_how_to_call_and_never_where_the_backend_is() {
    let app = start().await;
    let page = app.tab().open("apis/TIMETABLE").await;
    assert_eq!(page.value("the base URL"), "http://keyward.example/timetable/3");
    page.assert_says("POST /disruptions timetable_write")
        .assert_says("Bronze Default 30 a minute, 250,000 in 30 days")
        .assert_says("Sign in to subscribe");
    assert!(!page.answer.text.contains("127.0.0.1:9"));
    assert!(page.texts(".tabs [aria-current]") == ["Overview"]);
    assert_eq!(app.tab().open("apis/fares").await.value("the base URL"), "https://fares.example.org");
}

#[tokio::test]
async fn subscribing_takes_an_application_a_profile_and_scopes() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let wishes = [("application_id", "2"), ("profile", "Gold"), ("scopes", "timetable_export")];
    let form = dev.open("apis/timetable").await;
    form.submit("Subscribe", &wishes)
        .await
        .assert_says("The subscription is pending.")
        .assert_says("Profile Gold");
    form.submit("Subscribe", &wishes).await.assert_says("is subscribed to by this application already");
    dev.open("apis/timetable")
        .await
        .assert_says("DefaultApplication Pending")
        .assert_says("make another application");
    app.at_portal("ops")
        .await
        .open("publishing/requests")
        .await
        .assert_says("A subscription on Gold")
        .assert_says("The scope timetable_export");
    assert!(dev.open("apis/parking").await.assert_says("takes no new subscribers").forms().len() == 1);
}

#[tokio::test]
async fn documentation_is_markdown_and_nothing_more() {
    let app = start().await;
    let text = "# Title\r\n\r\n**Bold** <b onclick=x>raw</b> [good](https://a.example) [bad](javascript:x) [near](sign-out) ![map](https://a.example/m.png)";
    app.at_portal("ops")
        .await
        .act("publishing/apis/timetable/documentation", "Save", &[("documentation", text)])
        .await;
    let page = app.tab().open("apis/timetable/documentation").await;
    assert_eq!([page.texts(".prose h2"), page.texts(".prose strong")], [["Title"], ["Bold"]]);
    assert_eq!(page.attributes(".prose a", "href"), ["https://a.example", "https://a.example/m.png"]);
    assert!(page.assert_says("<b onclick=x>raw</b>").all(".prose b, .prose img").is_empty());
}

#[tokio::test]
async fn a_post_is_removed_by_its_author_or_the_apis_managers() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let ops = app.at_portal("ops").await;
    dev.open("apis/timetable/forum")
        .await
        .assert_says("Ask the first one")
        .submit("Post the question", &[("text", " ")])
        .await
        .assert_marks("text", "must not be empty");
    dev.act("apis/timetable/forum", "Post the question", &[("text", "Which **stop**?")]).await;
    ops.act("apis/timetable/forum/1", "Post the reply", &[("text", "Any.")]).await;
    dev.act("apis/timetable/forum/1", "Post the reply", &[("text", "Thanks.")]).await;
    let thread = app.tab().open("apis/timetable/forum").await.follow("2 replies").await;
    assert_eq!(thread.texts(".post .plain"), ["Which **stop**?", "Any.", "Thanks."]);
    assert_eq!(dev.open("apis/fares/forum/1").await.answer.status, 404);

    assert_eq!(dev.open("apis/timetable/forum/2/remove").await.answer.status, 403);
    dev.open("apis/timetable/forum/3/remove").await.agree("“Thanks.”").await.succeeded();
    ops.open("apis/timetable/forum/1/remove")
        .await
        .agree("with 1 reply")
        .await
        .assert_says("No questions yet");
    assert_eq!(app.home.count("post").await, 0);
}

#[tokio::test]
async fn an_account_writes_at_most_sixty_posts_an_hour() {
    let app = super::start_with(&["--session-validity", "9000"]).await;
    let page = app.at_portal("dev").await.open("apis/timetable/forum").await;
    for _ in 0..60 {
        page.submit("Post the question", &[("text", "Again")]).await.succeeded();
    }
    let refused = page.submit("Post the question", &[("text", "Once more")]).await;
    assert_eq!(refused.assert_says("at most 60 posts").form("Post the question").value("text"), "Once more");
    app.advance(3600);
    refused.submit("Post the question", &[]).await.succeeded().assert_says("1 to 25 of 61");
}

#[tokio::test]
async fn each_account_has_one_rating_of_one_to_five_stars() {
    let app = start().await;
    let dev = app.at_portal("dev").await;
    let ops = app.at_portal("ops").await;
    for (tab, stars) in [(&dev, "1"), (&dev, "4"), (&ops, "5")] {
        assert_eq!(
            tab.act("apis/timetable/forum", "Rate", &[("stars", stars)]).await.form("Rate").value("stars"),
            stars
        );
    }
    for wrong in ["0", "6", "2.5"] {
        dev.open("apis/timetable/forum")
            .await
            .submit("Rate", &[("stars", wrong)])
            .await
            .assert_marks("stars", "one to five");
    }
    app.tab().open("?q=timetable").await.assert_says("4.5 of 5 stars (2 in all");
    dev.act("apis/timetable/forum", "Take mine back", &[]).await.assert_says("5.0 of 5 stars (1 in all");
}
