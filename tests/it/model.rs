//! Random histories, compared with a model that is too simple to be wrong in the same way.

use std::collections::BTreeSet;

use serde_json::json;

use crate::cluster::WORLD;
use crate::support::{Answer, TestApp};

const CALLS_A_MINUTE: usize = 10;

struct Application {
    id: u32,
    key: &'static str,
    subscription: u32,
    /// Each with the second in which it ends.
    secrets: Vec<(String, i64)>,
    is_subscribed: bool,
    is_blocked: bool,
    /// It subscribed while the other, which has the same owner, was blocked.
    is_pending: bool,
    calls: Vec<i64>,
}

struct Token {
    text: String,
    application: usize,
    secret: usize,
    ends_at: i64,
}

struct Run {
    app: TestApp,
    random: fastrand::Rng,
    now: i64,
    applications: [Application; 2],
    tokens: Vec<Token>,
    seen: BTreeSet<&'static str>,
}

impl Run {
    fn is_live(&self, token: &Token) -> bool {
        self.now < token.ends_at.min(self.applications[token.application].secrets[token.secret].1)
    }

    /// Most often one of the last few.
    fn pick(&mut self, length: usize) -> usize {
        let back = if self.random.u8(..5) == 0 { length } else { length.min(3) };
        length - 1 - self.random.usize(..back)
    }

    async fn issue(&mut self, index: usize) {
        let secret = self.pick(self.applications[index].secrets.len());
        let application = &self.applications[index];
        let validity = self.random.choice([20, 90, 7200]).unwrap();
        let (text, ends_at) = &application.secrets[secret];
        let form = format!("grant_type=client_credentials&validity_period={validity}");
        let answer = Answer::to(self.app.form("/token", &form).basic_auth(application.key, Some(text))).await;
        if self.now >= *ends_at {
            self.seen.insert("ended secret");
            return assert_eq!(answer.status, 401);
        }
        match self.tokens.iter().find(|known| known.text == answer.token()) {
            Some(known) => {
                assert!(application.key == "planner");
                assert!(known.secret == secret);
                assert!(self.is_live(known));
                assert_eq!(answer.json["expires_in"], known.ends_at - self.now);
                self.seen.insert("reuse");
            }
            None => self.tokens.push(Token {
                text: answer.token(),
                application: index,
                secret,
                ends_at: self.now + validity,
            }),
        }
    }

    async fn revoke(&mut self) {
        let index = self.pick(self.tokens.len());
        let token = &self.tokens[index];
        let application = &self.applications[self.tokens[index].application];
        let request = self.app.form("/revoke", &format!("token={}", token.text));
        assert_eq!(
            Answer::to(
                request.basic_auth(application.key, application.secrets.last().map(|secret| &secret.0))
            )
            .await
            .status,
            200
        );
        self.tokens[index].ends_at = i64::MIN;
    }

    async fn rotate(&mut self, index: usize) {
        let application = &mut self.applications[index];
        let has_overlap = self.random.bool();
        let body = if has_overlap { json!({"overlap": "00:01:00"}) } else { json!({}) };
        let pair = self
            .app
            .ops()
            .post(&format!("/applications/{}/keys/production/rotate", application.id), body)
            .await
            .data();
        for (_, ends_at) in &mut application.secrets {
            *ends_at = if has_overlap && *ends_at == i64::MAX { self.now + 60 } else { i64::MIN };
        }
        application.secrets.push((pair["consumer_secret"].as_str().unwrap().to_owned(), i64::MAX));
    }

    async fn set_subscribed(&mut self, index: usize, wanted: bool) {
        let is_held = self.applications[1 - index].is_blocked;
        let application = &mut self.applications[index];
        let ops = self.app.ops();
        let answer = match wanted {
            true => {
                ops.post(
                    "/subscriptions",
                    json!({"application_id": application.id, "api": "timetable", "profile": "Ten"}),
                )
                .await
            }
            false => ops.delete(&format!("/subscriptions/{}", application.subscription)).await,
        };
        assert_eq!(answer.status < 300, wanted != application.is_subscribed, "{}", answer.text);
        if wanted && !application.is_subscribed {
            application.is_pending = is_held && !application.is_blocked;
        }
        application.is_subscribed = wanted;
    }

    async fn set_blocked(&mut self, index: usize, wanted: bool) {
        let application = &mut self.applications[index];
        let status = if wanted { "blocked" } else { "active" };
        let answer = self
            .app
            .ops()
            .patch(&format!("/subscriptions/{}", application.subscription), json!({"status": status}))
            .await;
        assert_eq!(answer.status == 200, application.is_subscribed, "{}", answer.text);
        if application.is_subscribed {
            application.is_blocked = wanted;
            application.is_pending = false;
        }
    }

    async fn call(&mut self, index: usize) {
        let token = &self.tokens[index];
        let is_live = self.is_live(&self.tokens[index]);
        let application = &mut self.applications[token.application];
        let expected = match application.calls.iter().filter(|at| **at + 60 > self.now).count() {
            _ if !is_live => "900901",
            _ if !application.is_subscribed || application.is_pending => "900908",
            _ if application.is_blocked => "900907",
            CALLS_A_MINUTE.. => "900804",
            _ => "pass",
        };
        let answer = Answer::to(self.app.timetable(&token.text)).await;
        assert_eq!(
            if answer.status == 200 { "pass" } else { answer.json["code"].as_str().unwrap() },
            expected
        );
        application.calls.extend((expected == "pass").then_some(self.now));
        self.seen.insert(expected);
    }

    async fn step(&mut self) {
        let index = self.random.usize(..2);
        let mostly = self.random.u8(..4) > 0;
        match self.random.u8(..60) {
            0..24 => self.issue(index).await,
            24..30 => self.revoke().await,
            30..33 => self.rotate(index).await,
            33..41 => self.set_subscribed(index, mostly).await,
            41..49 => self.set_blocked(index, !mostly).await,
            49..58 => {
                let seconds = self.random.choice([1, 10, 19, 20, 59, 60]).unwrap();
                self.app.advance(seconds);
                self.now += seconds;
            }
            _ => self.app.restart(&FLAGS).await,
        }
        for _ in 0..3 {
            let token = self.pick(self.tokens.len());
            self.call(token).await;
        }
    }
}

const FLAGS: [&str; 6] =
    ["--signing-algorithm", "ES256", "--purge-interval", "1", "--max-wrong-secrets", "1000"];

/// KEYWARD_TEST_SEEDS sets the number of histories.
#[tokio::test]
async fn every_verdict_of_a_random_history_is_the_models() {
    let mut seen = BTreeSet::new();
    for seed in 0..std::env::var("KEYWARD_TEST_SEEDS").map_or(2, |seeds| seeds.parse().unwrap()) {
        let app = TestApp::with_demo_last(WORLD, &FLAGS).await;
        let applications = [(2, "planner", 1), (3, "fresh", 2)].map(|(id, key, subscription)| {
            let secrets = vec![(format!("{key}-secret"), i64::MAX)];
            Application {
                id,
                key,
                subscription,
                secrets,
                is_subscribed: true,
                is_blocked: false,
                is_pending: false,
                calls: Vec::new(),
            }
        });
        for Application { subscription, .. } in &applications {
            app.ops()
                .patch(&format!("/subscriptions/{subscription}"), json!({"profile": "Ten"}))
                .await
                .data();
        }
        println!("seed {seed}");
        let mut run = Run {
            app,
            random: fastrand::Rng::with_seed(seed),
            now: 0,
            applications,
            tokens: Vec::new(),
            seen,
        };
        run.issue(0).await;
        for _ in 0..150 {
            run.step().await;
        }
        for token in 0..run.tokens.len() {
            run.call(token).await;
        }
        seen = run.seen;
    }
    assert_eq!(
        Vec::from_iter(seen),
        ["900804", "900901", "900907", "900908", "ended secret", "pass", "reuse"]
    );
}
