//! Time limits on a connection, so that a slow client cannot hold it for ever.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, Sleep, sleep_until};

use super::ConnectionLimits;

/// Closing a socket that has unread data resets it, and the client may then never see the answer,
/// such as a refusal of the very body that it is still sending. So the rest is read and dropped,
/// until a pause this long or the drain timeout.
const DRAIN_PAUSE: Duration = Duration::from_secs(10);

/// The same where no body is known to be on its way, until a pause this long or the header timeout.
const LINGER_PAUSE: Duration = Duration::from_millis(100);

/// A client that has closed its sending side may still be reading, as `nc` does. If nothing is written to it
/// for this long, it is assumed to be gone, and its request is dropped.
const HALF_CLOSED_TIMEOUT: Duration = Duration::from_secs(3);

/// Tracks whether a connection has a request in progress. A proxied request stays in progress as long as its
/// body or its WebSocket, which can outlast the handler.
#[derive(Clone, Default)]
pub struct RequestTracker(Arc<RequestCounts>);

#[derive(Default)]
struct RequestCounts {
    taken: AtomicU64,
    released: AtomicU64,
    has_unread_body: AtomicBool,
}

pub struct InFlightGuard(RequestTracker);

impl RequestTracker {
    pub fn begin_request(&self) -> InFlightGuard {
        self.0.taken.fetch_add(1, Ordering::Relaxed);
        InFlightGuard(self.clone())
    }

    /// Whether the latest request's body has not been read to its end.
    pub fn set_unread_body(&self, is_unread: bool) {
        self.0.has_unread_body.store(is_unread, Ordering::Relaxed);
    }

    /// A number that identifies the current idle period. None while a request is in progress.
    pub fn pause(&self) -> Option<u64> {
        let released = self.0.released.load(Ordering::Relaxed);
        (self.0.taken.load(Ordering::Relaxed) == released).then_some(released)
    }
}

impl Drop for InFlightGuard {
    fn drop(&mut self) {
        self.0.0.released.fetch_add(1, Ordering::Relaxed);
    }
}

/// A timer that is allocated on its first poll, which never happens with a fast client.
#[derive(Default)]
pub struct LazyTimer(Option<Pin<Box<Sleep>>>);

impl LazyTimer {
    pub fn poll<T>(&mut self, cx: &mut Context<'_>, deadline: Instant) -> Poll<io::Result<T>> {
        let sleep = self.0.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        if sleep.deadline() != deadline {
            sleep.as_mut().reset(deadline);
        }
        sleep.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

pub struct TimedSocket {
    stream: TcpStream,
    /// The socket owns the permit, so that a WebSocket also counts against `max_connections`.
    _slot: OwnedSemaphorePermit,
    progress: RequestTracker,
    header_timeout: Duration,
    drain_timeout: Duration,
    idle_timeout: Duration,
    /// The idle period (`Progress::pause`) in which the latest request's head began to arrive, and when.
    head: (u64, Instant),
    write_stalled_at: Option<Instant>,
    /// Since when the client's side has been closed and nothing has been written.
    half_closed_at: Option<Instant>,
    /// When the shutdown began, and when data last arrived after that.
    lingering: Option<(Instant, Instant)>,
    read_alarm: LazyTimer,
    write_alarm: LazyTimer,
}

impl TimedSocket {
    pub fn new(
        stream: TcpStream,
        slot: OwnedSemaphorePermit,
        progress: RequestTracker,
        limits: &ConnectionLimits,
    ) -> Self {
        Self {
            stream,
            _slot: slot,
            progress,
            header_timeout: limits.header_timeout,
            drain_timeout: limits.drain_timeout,
            idle_timeout: limits.idle_timeout,
            head: (0, Instant::now()),
            write_stalled_at: None,
            half_closed_at: None,
            lingering: None,
            read_alarm: LazyTimer::default(),
            write_alarm: LazyTimer::default(),
        }
    }

    /// Times out a half-closed client. Called on flush, since hyper does not read while it waits for a
    /// response, but does flush each time that it wakes.
    fn detect_hangup(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.stream.poll_read_ready(cx))?;
        let Some(Ok(state)) = self.stream.ready(Interest::READABLE).now_or_never() else {
            return Poll::Pending;
        };
        if !state.is_read_closed() || self.write_stalled_at.is_some() {
            return Poll::Pending;
        }
        let deadline = *self.half_closed_at.get_or_insert_with(Instant::now) + HALF_CLOSED_TIMEOUT;
        self.write_alarm.poll(cx, deadline)
    }

    fn pace_write(
        &mut self,
        cx: &mut Context<'_>,
        written: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            self.write_stalled_at = None;
            self.half_closed_at = None;
            return written;
        }
        let deadline = *self.write_stalled_at.get_or_insert_with(Instant::now) + self.idle_timeout;
        self.write_alarm.poll(cx, deadline)
    }
}

impl AsyncRead for TimedSocket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let read = Pin::new(&mut this.stream).poll_read(cx, buffer);
        match this.progress.pause() {
            Some(pause) if read.is_ready() && pause != this.head.0 => this.head = (pause, Instant::now()),
            Some(pause) if read.is_pending() && pause == this.head.0 => {
                return this.read_alarm.poll(cx, this.head.1 + this.header_timeout);
            }
            _ => {}
        }
        read
    }
}

impl AsyncWrite for TimedSocket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(cx, bytes);
        self.pace_write(cx, written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(cx, slices);
        self.pace_write(cx, written)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match self.detect_hangup(cx) {
            Poll::Pending => Pin::new(&mut self.stream).poll_flush(cx),
            gone => gone,
        }
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if this.lingering.is_none() {
            ready!(Pin::new(&mut this.stream).poll_shutdown(cx))?;
        }
        let (began, last_data) = this.lingering.get_or_insert_with(|| (Instant::now(), Instant::now()));
        let (max_pause, max_time) = if this.progress.0.has_unread_body.load(Ordering::Relaxed) {
            (DRAIN_PAUSE, this.drain_timeout)
        } else {
            (LINGER_PAUSE, this.header_timeout)
        };
        let end = *began + max_time;
        let mut scrap = [0; 8192];
        while Instant::now() < end {
            let mut buffer = ReadBuf::new(&mut scrap);
            match Pin::new(&mut this.stream).poll_read(cx, &mut buffer) {
                Poll::Ready(Ok(())) if !buffer.filled().is_empty() => *last_data = Instant::now(),
                Poll::Ready(_) => break,
                Poll::Pending => {
                    return this.read_alarm.poll::<()>(cx, end.min(*last_data + max_pause)).map(|_| Ok(()));
                }
            }
        }
        Poll::Ready(Ok(()))
    }
}
