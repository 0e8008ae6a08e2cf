//! Gives a reason to a client whose request hyper cannot read. hyper's own answer has no body, and no hook.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::http::StatusCode;
use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::socket_timeouts::RequestTracker;
use crate::http::gateway::GatewayError;

/// The stream under an HTTP/1.1 connection.
///
/// hyper flushes only when it has written all that it holds. So if no request has been in progress since a
/// flush, what it writes next belongs to no response of Keyward's, and can only be its own refusal.
pub struct ExplainedParseErrors<S> {
    stream: S,
    progress: RequestTracker,
    /// The idle period (`RequestTracker::pause`) of the last flush.
    flushed_in: Option<u64>,
    /// What is left to write in place of hyper's refusal.
    replacement: Option<Bytes>,
}

impl<S> ExplainedParseErrors<S> {
    pub fn new(stream: S, progress: RequestTracker) -> Self {
        Self { stream, flushed_in: progress.pause(), progress, replacement: None }
    }
}

fn explain(refusal: &[u8]) -> Option<Bytes> {
    let status = StatusCode::from_bytes(refusal.strip_prefix(b"HTTP/1.")?.get(2..5)?).ok()?;
    let body = serde_json::to_string(&GatewayError::unreadable(status)).ok()?;
    let head = format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-type: application/json");
    Some(format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).into())
}

impl<S: AsyncRead + Unpin> AsyncRead for ExplainedParseErrors<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ExplainedParseErrors<S> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        if this.flushed_in.is_some() && this.flushed_in == this.progress.pause() && this.replacement.is_none()
        {
            this.replacement = explain(bytes);
            this.progress.set_unread_body(true);
        }
        let Some(replacement) = &mut this.replacement else {
            return Pin::new(&mut this.stream).poll_write(cx, bytes);
        };
        while !replacement.is_empty() {
            match ready!(Pin::new(&mut this.stream).poll_write(cx, replacement))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => replacement.advance(written),
            }
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.flushed_in = self.progress.pause();
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
