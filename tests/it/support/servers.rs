//! What the tests' own servers have in common.

use std::process::Stdio;

use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use super::eventually;

/// Below the range that the system hands out, so that it stays free while its server is stopped.
pub fn free_port() -> u16 {
    std::iter::repeat_with(|| fastrand::u16(15_000..30_000))
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

pub fn spawn(command: &mut Command) -> Child {
    command.stdout(Stdio::null()).stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap()
}

pub async fn until_listening(port: u16) {
    eventually("the server listens", async || TcpStream::connect(("127.0.0.1", port)).await.is_ok()).await;
}
