//! Relays a WebSocket, and closes it when its call loses access to the API.

use std::io;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf, split};
use tokio::time::{Instant, timeout};

use super::streams::{AccessLostFuture, unless_idle};
use super::websocket_frames::{FrameTracker, close_frame};
use crate::service::gateway::StreamEnd;

const BUFFER: usize = 8192;
/// How long the current frame and the close frame may take to be sent, before the connections are dropped.
const CLOSING_TIME: Duration = Duration::from_millis(500);

type Socket = TokioIo<Upgraded>;

/// One direction of a WebSocket. It holds all state, so `close` can resume wherever `carry` was cancelled.
struct Relay {
    from: ReadHalf<Socket>,
    to: WriteHalf<Socket>,
    unsent: BytesMut,
    sent: FrameTracker,
}

impl Relay {
    fn new(from: ReadHalf<Socket>, to: WriteHalf<Socket>) -> Self {
        Self { from, to, unsent: BytesMut::new(), sent: FrameTracker::default() }
    }

    /// Passes on at most `limit` bytes. False once the sender has ended.
    async fn step(&mut self, limit: usize) -> io::Result<bool> {
        if self.unsent.is_empty() {
            self.to.flush().await?;
            self.unsent.reserve(BUFFER);
            if self.from.read_buf(&mut self.unsent).await? == 0 {
                return Ok(false);
            }
        }
        let written = self.to.write(&self.unsent[..limit.min(self.unsent.len())]).await?;
        self.sent.advance(&self.unsent[..written]);
        self.unsent.advance(written);
        if written == 0 { Err(io::ErrorKind::WriteZero.into()) } else { Ok(true) }
    }

    async fn carry(&mut self, last_move: &Mutex<Instant>) -> io::Result<()> {
        while self.step(usize::MAX).await? {
            *last_move.lock() = Instant::now();
        }
        self.to.shutdown().await
    }

    async fn close(&mut self, frame: &[u8]) -> io::Result<()> {
        while !self.sent.is_between_frames() {
            if !self.step(self.sent.rest_of_frame()).await? {
                return Ok(());
            }
        }
        if !self.sent.has_closed {
            self.to.write_all(frame).await?;
        }
        self.to.flush().await
    }
}

pub async fn tunnel(
    client: OnUpgrade,
    backend: OnUpgrade,
    max_silence: Duration,
    withdrawal: AccessLostFuture,
    _held: impl Send,
) {
    let Ok(Ok((client, backend))) = timeout(max_silence, async { tokio::try_join!(client, backend) }).await
    else {
        return;
    };
    let (from_client, to_client) = split(TokioIo::new(client));
    let (from_backend, to_backend) = split(TokioIo::new(backend));
    let mut up = Relay::new(from_client, to_backend);
    let mut down = Relay::new(from_backend, to_client);

    let last_move = Mutex::new(Instant::now());
    let carry = async { tokio::try_join!(up.carry(&last_move), down.carry(&last_move)) };
    let end = tokio::select! {
        biased;
        end = withdrawal => end,
        _ = unless_idle(Box::pin(carry), max_silence, || *last_move.lock()) => return,
    };
    let _ = timeout(CLOSING_TIME, Box::pin(close(up, down, end))).await;
}

async fn close(mut up: Relay, mut down: Relay, end: StreamEnd) {
    let (code, reason) = match end {
        StreamEnd::Withdrawn => (1008, "the right to call this API has ended"),
        StreamEnd::Unverifiable => (1013, "the service cannot check this connection right now"),
    };
    let to_client = close_frame(code, reason, None);
    let to_backend = close_frame(code, reason, Some(fastrand::u32(..).to_be_bytes()));
    let end_clients_side = async {
        // Forward no more client data. In mid-frame, the backend therefore gets no close frame.
        if up.sent.is_between_frames() {
            let _ = up.close(&to_backend).await;
        }
    };
    let end_backends_side = async {
        down.close(&to_client).await?;
        // Shutdown also drains what the client is still sending, which would otherwise reset the connection.
        down.to.shutdown().await
    };
    let _ = tokio::join!(end_clients_side, end_backends_side);
}
