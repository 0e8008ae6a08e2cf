//! TLS to PostgreSQL, behind a Unix socket that only this process may use.
//!
//! The driver takes neither a stream nor a certificate verifier, and its own TLS does not follow libpq's rules.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use rustls::pki_types::ServerName;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy, split};
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio::time::{sleep, timeout};
use tokio_rustls::client::TlsStream;
use tokio_util::task::AbortOnDropHandle;

use super::super::TIMEOUT;
use super::tls::TlsSettings;
use super::unreachable::Unreachable;
use crate::crypto::trust::Authorities;

/// PostgreSQL's SSLRequest message: its length, and its code.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];

#[derive(Clone)]
pub struct TlsServer {
    pub address: SocketAddr,
    pub name: String,
    pub settings: TlsSettings,
    pub ca_certs: Authorities,
}

impl TlsServer {
    async fn connect(&self) -> Result<TlsStream<TcpStream>, Unreachable> {
        let mut stream = TcpStream::connect(self.address).await.map_err(Unreachable::NoServer)?;
        stream.set_nodelay(true).map_err(Unreachable::NoServer)?;
        stream.write_all(&SSL_REQUEST).await.map_err(Unreachable::NoServer)?;
        if stream.read_u8().await.map_err(Unreachable::NoServer)? != b'S' {
            return Err(Unreachable::NoTls);
        }
        let connector = self.settings.connector(&self.ca_certs).map_err(Unreachable::TlsFile)?;
        let name = ServerName::try_from(self.name.clone()).unwrap_or_else(|_| self.address.ip().into());
        connector.connect(name, stream).await.map_err(Unreachable::from)
    }
}

/// Dropping it closes the socket. Connections that are open go on.
pub struct Tunnel {
    directory: SocketDirectory,
    _listener: AbortOnDropHandle<()>,
}

impl Tunnel {
    /// Connects to the server at once, so that the caller learns why TLS fails.
    pub async fn open(server: TlsServer) -> Result<Self, Unreachable> {
        let first = server.connect().await?;
        let directory = SocketDirectory::new().map_err(Unreachable::Tunnel)?;
        let socket = directory.0.join(format!(".s.PGSQL.{}", server.address.port()));
        let listener = UnixListener::bind(socket).map_err(Unreachable::Tunnel)?;
        Ok(Self {
            directory,
            _listener: AbortOnDropHandle::new(tokio::spawn(accept(listener, server, first))),
        })
    }

    /// What to give the driver as the host.
    pub fn directory(&self) -> &PathBuf {
        &self.directory.0
    }
}

async fn accept(listener: UnixListener, server: TlsServer, first: TlsStream<TcpStream>) {
    let mut first = Some(first);
    loop {
        match listener.accept().await {
            // Another process must not connect with this one's client certificate.
            Ok((driver, _)) if is_this_process(&driver) => {
                drop(tokio::spawn(carry(driver, server.clone(), first.take())))
            }
            Ok(_) => {}
            Err(_) => sleep(Duration::from_millis(50)).await,
        }
    }
}

fn is_this_process(stream: &UnixStream) -> bool {
    stream.peer_cred().is_ok_and(|peer| peer.pid() == Some(std::process::id().cast_signed()))
}

async fn carry(mut driver: UnixStream, server: TlsServer, open: Option<TlsStream<TcpStream>>) {
    let connected = match open {
        Some(stream) => Ok(stream),
        None => timeout(TIMEOUT, server.connect()).await.unwrap_or(Err(Unreachable::Silent)),
    };
    let stream = match connected {
        Ok(stream) => stream,
        Err(cause) => return tracing::debug!(%cause, "cannot make another connection to PostgreSQL"),
    };
    let (mut from_server, mut to_server) = split(stream);
    let (mut from_driver, mut to_driver) = driver.split();
    // The end of either direction ends both, since a frozen server would never close its own.
    tokio::select! {
        _ = copy(&mut from_driver, &mut to_server) => drop(timeout(TIMEOUT, to_server.shutdown()).await),
        _ = copy(&mut from_server, &mut to_driver) => {}
    }
}

struct SocketDirectory(PathBuf);

impl SocketDirectory {
    fn new() -> io::Result<Self> {
        let name = format!("keyward-{:016x}", fastrand::u64(..));
        // Linux has sockets with no file, which also work on a read-only file system.
        if cfg!(target_os = "linux") {
            return Ok(Self(format!("\0{name}").into()));
        }
        let path = std::env::temp_dir().join(name);
        std::fs::create_dir(&path).map(|()| Self(path))
    }
}

impl Drop for SocketDirectory {
    fn drop(&mut self) {
        if !cfg!(target_os = "linux") {
            let _ = std::fs::remove_dir_all(&self.0);
        }
    }
}
