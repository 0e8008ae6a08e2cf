//! Two real processes, one the portal and one the company, over TLS.

use const_format::formatcp;
use serde_json::json;

use super::as_portal::portal_catalog;
use super::world::{EXPORT, WORLD};
use crate::gateway::backend::Backend;
use crate::support::ids::trafiklab::{ROOT_ACCOUNT, SOLO_DEFAULT_APP, TRAFIKLAB_EXPORT_API_GOLD_PROFILE};
use crate::support::{Authority, Client, Home, Process, edit, eventually};

struct System {
    home: Home,
    client: Client,
}

impl System {
    /// Each has an address of its own, so that no other test takes its port while it is down.
    fn at(mut home: Home, host: &str, authority: &Authority) -> Self {
        let address = std::net::TcpListener::bind((host, 0)).unwrap().local_addr().unwrap();
        authority.equip(&mut home, host);
        home.set("KEYWARD_LISTEN", &address.to_string());
        Self { home, client: Client::trusting(format!("https://{address}"), Some(authority)) }
    }

    async fn start(&self) -> Process {
        self.home
            .serve(&[
                "--apply",
                "catalog.toml",
                "--portal-pull-interval",
                "1",
                "--signing-algorithm",
                "ES256",
            ])
            .await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_portal_and_a_company_keep_in_step_through_outages_of_both() {
    let portal_home = Home::new();
    let company_home = Home::new();
    let authority = Authority::new();
    let backend = Backend::start().await;
    let portal = System::at(portal_home, "127.0.0.2", &authority);
    let company = System::at(company_home, "127.0.0.3", &authority);
    portal.home.write("catalog.toml", portal_catalog(&company.client.base));
    let line = format!(
        "id = \"transit\"\nportal = {{ url = \"{}\", username = \"transit\", password = \"transit-password\" }}",
        portal.client.base
    );
    let catalog = edit(WORLD, "id = \"transit\"", &line);
    company.home.write(
        "catalog.toml",
        edit(
            &catalog,
            "id = \"TrafiklabExportAPI\"",
            &format!("id = \"{EXPORT}\"\nendpoints = [\"{}\"]", backend.url),
        ),
    );
    let at_portal = &portal.client;
    let at_company = &company.client;

    // Subscribe, while the company is down.
    let mut portal_process = portal.start().await;
    let dev = at_portal.sign_in("dev").await;
    let path = format!(
        "/subscriptions/{}",
        dev.post("/subscriptions", json!({"application_id": SOLO_DEFAULT_APP, "api": EXPORT})).await.data()["id"]
    );
    let mut company_process = company.start().await;
    eventually("there is a key", async || dev.get(&format!("{path}/key")).await.status == 200).await;
    let key = dev.get(&format!("{path}/key")).await.data()["key"].as_str().unwrap().to_owned();
    let call = async || at_company.get(&format!("/gk/{EXPORT}/stops?key={key}")).await;
    let answer = call().await;
    assert_eq!((answer.seen("x-keyward-application"), answer.rate_limit()[0]), (Some("Reseplanerare"), "10"));

    // The company changes the key's profile and that profile's limit, while the portal is down.
    let root = at_company.sign_in("root").await;
    let there =
        format!("/subscriptions/{}", root.get(&format!("/subscriptions?api={EXPORT}")).await.column("id")[0]);
    portal_process.stop().await;
    root.patch(&there, json!({"profile": "Gold"})).await.data();
    root.patch(
        formatcp!("/apis/TrafiklabExportAPI/profiles/{TRAFIKLAB_EXPORT_API_GOLD_PROFILE}"),
        json!({"minute": 99}),
    )
    .await
    .data();
    assert_eq!(call().await.rate_limit()[0], "99");
    company_process.stop().await;
    let logs = portal_process.log() + &company_process.log();
    company_process = company.start().await;
    portal_process = portal.start().await;
    eventually("the portal has heard", async || {
        dev.get(&path).await.data()["profile"] == "Gold"
            && dev.get("/apis/TrafiklabExportAPI/profiles").await.column("minute") == json!([10, 99])
    })
    .await;
    assert_eq!(
        at_company.transit().system("users/3").await.wrapped()["User"]["Projects"][0]["Name"],
        "Reseplanerare"
    );

    // The user leaves the project.
    let admin = at_portal.sign_in("root").await;
    admin
        .patch(formatcp!("/applications/{SOLO_DEFAULT_APP}"), json!({"owner_id": ROOT_ACCOUNT}))
        .await
        .data();
    eventually("the user is erased", async || at_company.transit().system("users/3").await.status == 403)
        .await;
    assert_eq!(
        at_company.transit().projects(EXPORT).await,
        at_portal.party("transit").projects(EXPORT).await
    );
    // One that the portal never listed goes at the next pull.
    at_company
        .transit()
        .put(&format!("keys/{key}"), json!({"Project": {"Users": [{"Id": "1"}, {"Id": "ghost"}]}}))
        .await
        .wrapped();
    eventually("it is pulled", async || {
        at_company.transit().projects(EXPORT).await[0]["Users"] == json!([{"Id": "1"}])
    })
    .await;

    // Deletion, with the company down and then a crash of the portal.
    company_process.stop().await;
    assert_eq!(admin.delete(&path).await.status, 204);
    portal_process.kill_9().await;
    let logs = logs + &portal_process.log() + &company_process.log();
    let _both = (company.start().await, portal.start().await);
    eventually("the key is gone", async || call().await.status == 401).await;
    assert_eq!(at_company.transit().projects(EXPORT).await, json!([]));
    assert!(logs.contains("cannot get in step"), "{logs}");
    assert!(!logs.contains("ERROR"), "{logs}");
    assert!([&key, "ThePassword", "transit-password"].iter().all(|secret| !logs.contains(secret)), "{logs}");
}
