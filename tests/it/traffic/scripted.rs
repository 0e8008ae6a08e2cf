//! A backend that writes exactly the bytes that a test gives it, and closes when the test says so.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::AbortOnDropHandle;

pub const OK: &str = "HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n";

pub enum Reply {
    Keep(String),
    Close(String),
}

/// The number of each request's connection, and its request line.
type Log = Arc<Mutex<Vec<(usize, String)>>>;

pub struct Scripted {
    pub url: String,
    log: Log,
    _serving: AbortOnDropHandle<()>,
}

impl Scripted {
    /// `script` gets a request line, and how many requests its connection has had before. No body is read.
    pub async fn start(script: impl Fn(&str, usize) -> Reply + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let log = Log::default();
        let shared = (log.clone(), Arc::new(script));
        let serving = tokio::spawn(async move {
            for number in 0.. {
                let (stream, _) = listener.accept().await.unwrap();
                let (log, script) = shared.clone();
                tokio::spawn(
                    async move { serve(stream, |line| log.lock().push((number, line)), &*script).await },
                );
            }
        });
        Self { url, log, _serving: AbortOnDropHandle::new(serving) }
    }

    /// The connection of each request since the last call.
    pub fn take_connections(&self) -> Vec<usize> {
        self.log.lock().drain(..).map(|(number, _)| number).collect()
    }
}

async fn serve(
    stream: TcpStream,
    note: impl Fn(String),
    script: impl Fn(&str, usize) -> Reply,
) -> Option<()> {
    let (reader, mut writer) = stream.into_split();
    let mut lines = BufReader::new(reader).lines();
    for earlier in 0.. {
        let line = lines.next_line().await.ok()??;
        while !lines.next_line().await.ok()??.is_empty() {}
        let reply = script(&line, earlier);
        note(line);
        let (Reply::Keep(text) | Reply::Close(text)) = &reply;
        writer.write_all(text.as_bytes()).await.ok()?;
        if matches!(reply, Reply::Close(_)) {
            break;
        }
    }
    Some(())
}
