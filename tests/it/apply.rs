//! Loading a catalog for the first time.

use crate::support::{Home, edit};

pub const EXAMPLE: &str = include_str!("../../docs/catalog.example.toml");

#[tokio::test]
async fn every_field_of_the_example_is_stored() {
    let home = Home::new();
    home.apply(EXAMPLE).await;
    for (columns, from, expected) in [
        ("slug, name", "organization", r#"["harbour","Harbour Ferries"]"#),
        (
            "username, display_name, substr(password_hash, 1, 9)",
            "account",
            r#"["ops@example.org","Ferry operations","$argon2id"] ["apps@example.org",null,null]"#,
        ),
        ("account_id, role", "account_role ORDER BY role", r#"[1,"admin"] [2,"dispatcher"] [1,"publisher"]"#),
        ("account_id, organization_id, is_admin", "membership", "[1,1,1] [2,1,0]"),
        (
            "slug, name, version, description, owner_id, organization_id, status, context, public_url",
            "api",
            r#"["sailings","Sailings","2.1","Departures and cancellations.",1,1,"published","/sailings/2","https://api.example.org/sailings/2"]"#,
        ),
        (
            "key_type, url, standing",
            "endpoint",
            r#"["production","http://127.0.0.1:7001","operator"] ["sandbox","http://127.0.0.1:7002","operator"]"#,
        ),
        (
            "name, description, json(roles), needs_approval",
            "scope",
            r#"["sailings:cancel","Cancel a sailing",["dispatcher"],0] ["sailings:manifest","See who is on board",[],1]"#,
        ),
        (
            "method, path, scope",
            "resource",
            r#"["GET","/departures/*",null] ["DELETE","/departures/{id}","sailings:cancel"] ["GET","/manifests/{id}","sailings:manifest"]"#,
        ),
        (
            "name, per_minute, per_month, is_default, needs_approval",
            "profile",
            r#"["Trial",30,10000,1,0] ["Partner",600,null,0,1]"#,
        ),
        (
            "name, owner_id, token_format, token_validity",
            "application",
            r#"["DefaultApplication",1,"jwt",3600] ["DefaultApplication",2,"jwt",3600] ["route-finder",2,"jwt",900] ["edge-gateway",1,"opaque",3600]"#,
        ),
        ("application_id, api_id, profile_id, status", "subscription", r#"[3,1,2,"active"]"#),
        ("subscription_id, scope_id, status", "subscription_scope", r#"[1,2,"approved"]"#),
        ("application_id, api_id", "introspection_grant", "[4,1]"),
        (
            "key_type, consumer_key",
            "key_pair WHERE application_id = 3",
            r#"["production","route-finder-live"] ["sandbox","route-finder-test"]"#,
        ),
        ("name, kind, owner_id, expires_at", "api_key", r#"["deploy-script","management",1,null]"#),
        ("door, action, count(*)", "audit_event GROUP BY door, action", r#"["catalog","create",18]"#),
    ] {
        let array = home.either("json_array", "json_build_array");
        let rows = home.query(&format!("SELECT CAST({array}({columns}) AS TEXT) FROM {from}")).await;
        // SQLite has numbers for booleans, and no spaces.
        let plain = |row: &String| {
            serde_json::from_str::<serde_json::Value>(row)
                .unwrap()
                .to_string()
                .replace("true", "1")
                .replace("false", "0")
        };
        assert_eq!(Vec::from_iter(rows.iter().map(plain)).join(" "), expected);
    }
}

#[tokio::test]
async fn what_is_left_out_gets_its_default() {
    let home = Home::new();
    home.apply(
        r#"accounts = [{ username = "a" }]
           apis = [{ id = "Maps", owner = "A", profiles = [{ name = "First" }, { name = "Second" }] }]
           applications = [{ name = "b", owner = "a", subscriptions = [{ api = "maps" }] }]"#,
    )
    .await;
    assert_eq!(
        home.query("SELECT concat_ws(' ', name, version, status, context) FROM api").await,
        ["Maps 1.0 published /gk/Maps"]
    );
    assert_eq!(
        home.query("SELECT name FROM profile JOIN subscription ON profile_id = profile.id WHERE is_default")
            .await,
        ["First"]
    );
}

#[tokio::test]
async fn a_dry_run_lists_what_would_change_and_writes_nothing() {
    let home = Home::new();
    home.write("catalog.toml", EXAMPLE);
    let planned = home.run(&["apply", "catalog.toml", "--dry-run"]).await.ok();
    assert!(home.is_untouched().await);
    assert!(!planned.contains("consumer_secret"));
    let done = home.apply(EXAMPLE).await;
    assert_eq!(planned.lines().take(16).collect::<Vec<_>>(), done.lines().take(16).collect::<Vec<_>>());
    assert!(planned.ends_with("Dry run: would make 16 changes.\n"), "{planned}{done}");
    assert!(done.ends_with("Made 16 changes.\n"), "{planned}{done}");

    let before = home.dump().await;
    home.write(
        "catalog.toml",
        edit(&edit(EXAMPLE, "= 900", "= 60"), "change-this-password", "hunter2-hunter2"),
    );
    assert_eq!(
        home.run(&["apply", "--dry-run", "catalog.toml"]).await.ok(),
        "update account ops@example.org: password\n\
         update application route-finder of apps@example.org: token_validity\n\
         Dry run: would make 2 changes.\n"
    );
    assert_eq!(home.dump().await, before);
}

#[tokio::test]
async fn generated_keys_are_printed_once_and_can_be_shown_again() {
    let home = Home::new();
    let report = home.apply(EXAMPLE).await;
    assert!(!report.contains("change-this"), "{report}");
    let shown = home.run(&["credentials", "OPS@example.org", "Edge-Gateway"]).await.ok();
    let server = home.serve(&[]).await;
    for (line, key_type) in shown.lines().zip(["production", "sandbox"]) {
        let [shown_type, key, secret] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        assert!(shown_type == key_type);
        assert!(report.contains(&format!("consumer_key = \"{key}\"\n  consumer_secret = \"{secret}\"")));
        assert_eq!(server.ask_with_secret(key, secret).await.status, 200);
    }
    assert_eq!(shown.lines().count(), 2);
    home.run(&["credentials", "ops@example.org", "other"]).await.fails_with("has no application \"other\"");
}

#[tokio::test]
async fn any_secret_can_come_from_the_environment() {
    let mut home = Home::new();
    home.apply(EXAMPLE).await;
    let mut catalog = EXAMPLE.to_owned();
    for (name, secret) in [
        ("A", "change-this-password"),
        ("B", "change-this-production-secret"),
        ("C", "change-this-management-key"),
    ] {
        catalog = edit(&catalog, &format!("\"{secret}\""), &format!("{{ env = \"{name}\" }}"));
        home.try_apply(&catalog).await.fails_with(&format!("the environment variable {name} is not set"));
        home.set(name, &format!("{secret}\n"));
    }
    assert_eq!(home.apply(&catalog).await, "No changes.\n");
}

#[tokio::test]
async fn a_file_means_the_same_however_it_was_saved_or_typed() {
    let home = Home::new();
    let clean =
        edit(EXAMPLE, "\"Departures and cancellations.\"", "\"\"\"Avgångar\nand cancellations.\"\"\"");
    home.apply(&clean).await;
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let mut retyped = clean.clone();
    for (from, to) in [
        ("\"opaque\"", "\"Opaque\""),
        ("\"DELETE\"", "\"delete\""),
        ("token_validity = 900", "Token-Validity = \"900\""),
        ("api = \"sailings\"", "api = \" SAILINGS \""),
    ] {
        retyped = edit(&retyped, from, to);
    }
    for saved in [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        clean.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into_bytes(),
        retyped.into_bytes(),
    ] {
        assert_eq!(home.try_apply(saved).await.ok(), "No changes.\n");
    }
    let latin1: Vec<_> = clean.chars().map(|c| u8::try_from(c).unwrap()).collect();
    home.try_apply(latin1).await.fails_with("catalog.toml:24: the file is neither UTF-8 nor UTF-16");
}
