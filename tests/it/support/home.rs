//! A directory of its own, in which to run the real binary.

use std::fs::{self, File};
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};

use base64::prelude::{BASE64_STANDARD, Engine};
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};

use super::database::{ScratchDatabase, suite_is_on_postgres};
use super::{Client, eventually};

pub struct Home {
    directory: TempDir,
    pub binary: PathBuf,
    pub postgres: Option<ScratchDatabase>,
    pub variables: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub async fn of(command: &mut Command, stdin: &[u8]) -> Self {
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // It may exit without reading.
        let _ = child.stdin.take().unwrap().write_all(stdin).await;
        let output = tokio::time::timeout(std::time::Duration::from_mins(20), child.wait_with_output()).await;
        let output = output.expect("the command did not end").unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn fails_with(self, message: &str) -> String {
        assert!(matches!(self.code, Some(1 | 2)), "{self:?}");
        assert!(self.stdout.is_empty(), "{self:?}");
        assert!(self.stderr.contains(message), "expected {message:?} in {:?}", self.stderr);
        self.stderr
    }
}

impl Home {
    /// On the database that the suite is run on.
    pub fn new() -> Self {
        if suite_is_on_postgres() { Self::postgres() } else { Self::sqlite() }
    }

    pub fn sqlite() -> Self {
        Self {
            directory: TempDir::new().unwrap(),
            binary: env!("CARGO_BIN_EXE_keyward").into(),
            postgres: None,
            variables: Vec::new(),
        }
    }

    pub fn postgres() -> Self {
        let home = Self { postgres: Some(ScratchDatabase::new()), ..Self::sqlite() };
        home.write(
            "keyward-data/master.key",
            BASE64_STANDARD.encode(std::array::from_fn::<_, 32, _>(|_| fastrand::u8(..))),
        );
        home
    }

    pub fn set(&mut self, name: &str, value: &str) {
        self.variables.push((name.to_owned(), value.to_owned()));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.binary);
        command
            .args(arguments)
            .current_dir(self.directory.path())
            .env_clear()
            .envs(std::env::vars().filter(|(name, _)| name == "KEYWARD_TEST_CHEAP_HASHES"))
            .envs(self.postgres.iter().map(|own| ("KEYWARD_DATABASE_URL", own.url.as_str())))
            .envs(self.variables.clone())
            .kill_on_drop(true);
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> Run {
        Run::of(&mut self.command(arguments), b"").await
    }

    pub async fn try_apply(&self, catalog: impl AsRef<[u8]>) -> Run {
        self.write("catalog.toml", catalog);
        self.run(&["apply", "catalog.toml"]).await
    }

    pub async fn apply(&self, catalog: &str) -> String {
        self.try_apply(catalog).await.ok()
    }

    /// Starts `keyward serve` on a free port, and waits until it listens.
    pub async fn serve(&self, arguments: &[&str]) -> Process {
        let output = TempDir::new().unwrap();
        let file = |name| File::create(output.path().join(name)).unwrap();
        let mut command = self.command(&[&["serve"], arguments].concat());
        if !self.variables.iter().any(|(name, _)| name == "KEYWARD_LISTEN") {
            command.env("KEYWARD_LISTEN", "127.0.0.1:0");
        }
        let child =
            command.stdin(Stdio::null()).stdout(file("stdout")).stderr(file("stderr")).spawn().unwrap();
        let mut process = Process { child, output, client: Client::new(String::new()) };
        eventually("the server listens", async || {
            assert!(process.child.try_wait().unwrap().is_none(), "{}", process.log());
            let log = process.log();
            let Some((_, rest)) = log.split_once("listening").filter(|(_, rest)| rest.contains('\n')) else {
                return false;
            };
            let address = rest
                .split_once("address")
                .unwrap()
                .1
                .trim_start_matches(['=', '"', ':'])
                .split([' ', '"'])
                .next()
                .unwrap();
            process.client = Client::new(format!("http://{address}"));
            true
        })
        .await;
        process
    }
}

/// A running `keyward serve`. It is killed when dropped.
pub struct Process {
    child: Child,
    output: TempDir,
    client: Client,
}

impl Deref for Process {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Process {
    pub fn log(&self) -> String {
        fs::read_to_string(self.output.path().join("stderr")).unwrap()
    }

    pub fn stdout(&self) -> String {
        fs::read_to_string(self.output.path().join("stdout")).unwrap()
    }

    pub async fn kill_9(&mut self) {
        self.child.kill().await.unwrap();
    }

    pub async fn send_sigterm(&self) {
        let kill = format!("kill -TERM {}", self.child.id().unwrap());
        assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
    }

    pub async fn exit_status(&mut self) -> ExitStatus {
        self.child.wait().await.unwrap()
    }

    pub async fn stop(&mut self) {
        self.send_sigterm().await;
        assert!(self.exit_status().await.success(), "{}", self.log());
    }
}
