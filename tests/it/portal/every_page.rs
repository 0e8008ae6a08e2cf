//! What must hold on every page, and of every form. The pages are found by following links.

use std::collections::BTreeMap;

use const_format::formatcp;
use reqwest::Method;

use super::tab::{Form, Page, Tab};
use super::{furnish, start};
use crate::support::ids::portal::{JOURNEY_PLANNER_APP, OPS_ACCOUNT};
use crate::support::{Answer, TestApp, eventually};

async fn furnished() -> TestApp {
    let app = start().await;
    furnish(&app).await;
    // Showing statistics saves the counts, which would otherwise change the database at any time.
    app.at_portal("dev").await.open("statistics").await;
    let used = "consumer_secret WHERE last_used_at IS NOT NULL";
    eventually("the secret's use is saved", async || app.home.count(used).await > 0).await;
    app
}

/// One of each kind, but for signing out.
fn forms_in(pages: &[Page]) -> Vec<Form> {
    let kind = |form: &Form| {
        (
            form.action.split('/').filter(|part| part.parse::<u32>().is_err()).collect::<String>(),
            form.button.clone(),
        )
    };
    let all: BTreeMap<_, _> = pages.iter().flat_map(Page::forms).map(|form| (kind(&form), form)).collect();
    all.into_values().filter(|form| form.action != "sign-out").collect()
}

async fn own_token(tab: &Tab) -> String {
    tab.open("account").await.form("Sign out").value("_token").to_owned()
}

#[tokio::test]
async fn every_page_is_guarded_and_nothing_changes_without_a_genuine_post() {
    let app = furnished().await;
    let root = app.at_portal("root").await;
    let dev = app.at_portal("dev").await;
    let before = app.home.dump().await;
    let mut count = 0;
    for (tab, other) in [(&root, &dev), (&dev, &root)] {
        let pages = tab.crawl().await;
        for page in &pages {
            let policy = page.answer.header("content-security-policy");
            assert!(policy.contains("script-src 'self';"));
            assert!(policy.contains("frame-ancestors 'none'"));
            assert!(!policy.contains("unsafe"));
            assert_eq!(page.answer.header("cache-control"), "no-store");
            assert!(page.all("script:not([src]), style, [style]").is_empty(), "{}", page.place);
            assert!(page.all("h1").len() == 1, "{}", page.place);
            let loaded = [page.attributes("[src]", "src"), page.attributes("link", "href")].concat();
            assert!(loaded.iter().all(|address| !address.contains("//")), "{loaded:?}");
        }
        let others_token = own_token(other).await;
        for form in forms_in(&pages) {
            let from_elsewhere = tab
                .request(Method::POST, &form.action)
                .header("sec-fetch-site", "same-site")
                .form(&form.values);
            assert_eq!(Answer::to(from_elsewhere).await.status, 403, "{form:?}");
            for token in ["off", &others_token] {
                assert_eq!(
                    tab.post(&form.clone().with(&[("_token", token)])).await.answer.status,
                    403,
                    "{form:?}"
                );
            }
            Answer::to(tab.request(
                Method::GET,
                &format!("{}?_confirmed=yes&_token={}", form.action, form.value("_token")),
            ))
            .await;
            count += 1;
        }
    }
    assert!(count > 100, "{count}");
    assert_eq!(app.home.dump().await, before);
}

#[tokio::test]
async fn a_stranger_opens_no_private_page_and_gets_no_form_through() {
    let app = furnished().await;
    let mut pages = app.at_portal("dev").await.crawl().await;
    pages.extend(app.at_portal("root").await.crawl().await);
    app.apply(&format!("{}\n[[accounts]]\nusername = \"eve\"\npassword = \"eve-password\"", super::WORLD))
        .await;
    let eve = app.at_portal("eve").await;
    let guest = app.tab();
    let is_private = |place: &str| {
        let starts = [
            "applications/",
            "subscriptions/",
            "keys/",
            "publishing/apis/",
            "admin/accounts",
            "admin/signing",
            "admin/organizations/",
            "apis/vehicles",
            "apis/draft",
        ];
        (starts.iter().any(|start| place.starts_with(start))
            || place.ends_with("/remove") && place.starts_with("apis/"))
            && place != "applications/new"
    };
    let before = app.home.dump().await;
    let token = own_token(&eve).await;
    for page in pages.iter().filter(|page| is_private(&page.place)) {
        assert!(matches!(eve.open(&page.place).await.answer.status, 403 | 404), "{}", page.place);
        assert!(guest.open(&page.place).await.place.starts_with("sign-in?next="), "{}", page.place);
    }
    for form in forms_in(&pages).into_iter().filter(|form| is_private(&form.action)) {
        let answer = eve.post(&form.clone().with(&[("_token", &token), ("_confirmed", "yes")])).await.answer;
        // There the API is a reference in a body, for which the management API too has a 400.
        let refusals: &[u16] = if form.action.ends_with("/subscribe") { &[400] } else { &[403, 404] };
        assert!(refusals.contains(&answer.status), "{form:?}: {}", answer.status);
    }
    assert_eq!(app.home.dump().await, before);
}

#[tokio::test]
async fn nonsense_in_any_form_is_refused_with_what_was_typed_and_changes_nothing() {
    let app = furnished().await;
    let root = app.at_portal("root").await;
    let forms = forms_in(&root.crawl().await);
    let before = app.home.dump().await;
    let mut count = 0;
    for form in forms {
        for field in &form.typed {
            const NONSENSE: &str = "a\u{1b}</textarea>\"b";
            let form = match field.as_str() {
                "upstream_credential.username" => form.clone().with(&[("upstream_credential.type", "basic")]),
                "upstream_credential.header" => form.clone().with(&[("upstream_credential.type", "header")]),
                _ => form.clone(),
            };
            let page = root.post(&form.clone().with(&[(field, NONSENSE), ("_confirmed", "yes")])).await;
            assert!(
                page.attributes("[aria-invalid]", "name").contains(field),
                "{field} of {form:?}: {}",
                page.text()
            );
            let again = page
                .forms()
                .into_iter()
                .find(|again| (&again.action, &again.button) == (&form.action, &form.button))
                .unwrap();
            assert!(
                form.typed
                    .iter()
                    .all(|name| again.value(name) == if name == field { NONSENSE } else { form.value(name) }),
                "{again:?}"
            );
            count += 1;
        }
    }
    assert!(count > 60, "{count}");
    assert_eq!(app.home.dump().await, before);
}

#[tokio::test]
async fn markup_quotes_and_formulas_stay_text_on_every_page_and_in_the_csv() {
    const HOSTILE: &str = "=1+1\"'><script>x</script><i>";
    const SCOPE: &str = "=1+1'><script>x</script><i>";
    let app = furnished().await;
    let root = app.at_portal("root").await;
    let dev = app.at_portal("dev").await;
    let mut changed = Vec::new();
    for form in [forms_in(&dev.crawl().await), forms_in(&root.crawl().await)].concat() {
        let tab = if form.value("_token") == own_token(&dev).await { &dev } else { &root };
        for field in
            form.typed.iter().filter(|field| !["username", "visible_to", "roles"].contains(&field.as_str()))
        {
            // Each field by itself and on the form as it is now, since some take no such text.
            let now = tab.open(form.value("_page").trim_start_matches("/portal/")).await.forms();
            let now = now
                .into_iter()
                .find(|now| (&now.action, &now.button) == (&form.action, &form.button))
                .unwrap();
            if tab.post(&now.with(&[(field, HOSTILE), ("_confirmed", "yes")])).await.answer.status == 200 {
                changed.push(field.clone());
            }
        }
    }
    for field in ["name", "description", "documentation", "display_name", "text", "version"] {
        assert!(changed.iter().any(|changed| changed == field), "{field}");
    }
    dev.act(
        formatcp!("applications/{JOURNEY_PLANNER_APP}/settings"),
        "Save",
        &[("name", &format!("{HOSTILE}4"))],
    )
    .await;
    root.act(
        "publishing/apis/timetable/scopes/edit",
        "Save the scope",
        &[("name", SCOPE), ("description", HOSTILE)],
    )
    .await;
    root.confirm(
        "publishing/apis/timetable/resources",
        "Save",
        &[("resources", &format!("GET /{HOSTILE} {SCOPE}"))],
        "removed",
    )
    .await;
    root.act("publishing/apis/fares", "Save", &[("visible_to", &format!("partner\n{HOSTILE}"))]).await;
    root.act(formatcp!("admin/accounts/{OPS_ACCOUNT}"), "Save", &[("username", HOSTILE), ("roles", HOSTILE)])
        .await;

    for tab in [&dev, &root] {
        let mut pages = tab.crawl().await;
        for place in ["?q=", "applications?q=", "admin/audit?id=", "statistics?api=", "sign-in?next="] {
            pages.push(
                tab.open(&format!(
                    "{place}{}",
                    url::form_urlencoded::byte_serialize(HOSTILE.as_bytes()).collect::<String>()
                ))
                .await,
            );
        }
        for page in &pages {
            assert!(page.all("script:not([src]), i").is_empty(), "{}", page.place);
            assert!(!page.answer.text.contains("<script>x"), "{}", page.place);
        }
        assert!(pages.iter().filter(|page| page.texts("main")[0].contains(HOSTILE)).count() > 20);
    }
    let code = dev
        .open(formatcp!("applications/{JOURNEY_PLANNER_APP}/code?api=timetable"))
        .await
        .value("the curl code");
    assert!(code.contains("/timetable/3/%3D1%2B1%22%27%3E"), "{code}");
    assert!(code.contains("scope=SCOPE"), "{code}");
    let csv = dev.open("statistics").await.follow("Download CSV").await.answer.text;
    let line = csv::Reader::from_reader(csv.as_bytes()).into_records().next().unwrap().unwrap();
    assert_eq!(&line[4], format!("'{HOSTILE}4"));
}
