//! A TCP proxy in front of a test's own server, which can be cut, frozen, or made to hold an answer back.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

#[derive(Default)]
struct State {
    connections: u64,
    is_cut: bool,
    target: Vec<SocketAddr>,
    /// The connections that were made before this one pass nothing on.
    frozen_before: u64,
    hold: Option<&'static str>,
    held: u64,
}

pub struct Relay {
    /// The server's URL, by way of the relay.
    pub url: String,
    state: Arc<watch::Sender<State>>,
    _task: AbortOnDropHandle<()>,
}

impl Relay {
    pub async fn to(server: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut url = url::Url::parse(server).unwrap();
        let target = url.socket_addrs(|| Some(5432)).unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let state = Arc::new(watch::Sender::new(State { target, ..State::default() }));
        let shared = state.clone();
        let task = tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let number = shared.borrow().connections;
                let state = shared.clone();
                state.send_modify(|state| state.connections += 1);
                let target = state.borrow().target.clone();
                let Ok(server) = TcpStream::connect(&target[..]).await else { continue };
                [&client, &server].iter().for_each(|stream| drop(stream.set_nodelay(true)));
                let (from_client, to_client) = client.into_split();
                let (from_server, to_server) = server.into_split();
                tokio::spawn(async move {
                    let mut changes = state.subscribe();
                    tokio::select! {
                        biased;
                        _ = changes.wait_for(|state| state.is_cut || state.target != target) => {}
                        _ = pass_on(from_client, to_server, number, &state, false) => {}
                        _ = pass_on(from_server, to_client, number, &state, true) => {}
                    }
                });
            }
        });
        Self { url: url.into(), state, _task: AbortOnDropHandle::new(task) }
    }

    /// Also cuts the connections to the last server, as a load balancer does.
    pub fn lead_to(&self, port: u16) {
        self.state.send_modify(|state| state.target = vec![([127, 0, 0, 1], port).into()]);
    }

    pub fn cut(&self) {
        self.state.send_modify(|state| state.is_cut = true);
    }

    pub fn freeze(&self) {
        self.state.send_modify(|state| state.frozen_before = u64::MAX);
    }

    /// Lets new connections through. Frozen ones stay so, as after a failover.
    pub fn mend(&self) {
        self.state.send_modify(|state| {
            (state.is_cut, state.frozen_before) = (false, state.frozen_before.min(state.connections))
        });
    }

    /// Whatever the server sends that has this text in it waits, until it is None again.
    pub fn hold(&self, text: Option<&'static str>) {
        self.state.send_modify(|state| state.hold = text);
    }

    pub fn has_held_something(&self) -> bool {
        self.state.borrow().held > 0
    }
}

async fn pass_on(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    number: u64,
    state: &watch::Sender<State>,
    is_answer: bool,
) {
    let mut buffer = vec![0; 65_536];
    let mut changes = state.subscribe();
    loop {
        let length = from.read(&mut buffer).await.unwrap_or(0);
        let is_held = |state: &State| {
            is_answer
                && state.hold.is_some_and(|text| String::from_utf8_lossy(&buffer[..length]).contains(text))
        };
        if is_held(&state.borrow()) {
            state.send_modify(|state| state.held += 1);
        }
        drop(changes.wait_for(|state| number >= state.frozen_before && !is_held(state)).await);
        if length == 0 || to.write_all(&buffer[..length]).await.is_err() {
            return;
        }
    }
}
