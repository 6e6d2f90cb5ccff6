//! Accepts connections and hands each to the worker that has the fewest.

use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpSocket, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::connection::{Connection, Handler};
use crate::live::Live;

const BACKLOG: u32 = 4096;
/// Files, the store and the admin listener need descriptors too.
const SPARE_FILES: u64 = 128;
const BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 10\r\nConnection: close\r\nContent-Length: 21\r\n\r\nToo many connections\n";

static OPEN: AtomicUsize = AtomicUsize::new(0);

/// On the public listener.
pub(crate) fn open_connections() -> usize {
    OPEN.load(Relaxed)
}

pub(super) struct Worker<H> {
    pub runtime: Handle,
    pub handler: Arc<H>,
    /// Each of its connections holds a copy.
    pub load: Arc<()>,
}

/// Counts a connection for as long as it lives.
struct Counted;

impl Drop for Counted {
    fn drop(&mut self) {
        OPEN.fetch_sub(1, Relaxed);
    }
}

/// Needs a runtime, but the listener can then move to any other.
pub(super) fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)?.into_std()
    };
    listen().map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
    })
}

/// Returns how many clients the limit on open files leaves room for, half of them with an upstream connection.
fn raise_file_limit() -> usize {
    let most = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });
    getrlimit(Resource::Nofile)
        .current
        .map_or(usize::MAX, |files| (files.saturating_sub(SPARE_FILES) / 3 * 2).max(1) as usize)
}

/// Accepts until `closing` turns true. TLS and the limit on connections are for the public alone.
pub(super) async fn accept<H: Handler>(
    listener: TcpListener,
    workers: Vec<Worker<H>>,
    live: Arc<Live>,
    is_public: bool,
    closing: watch::Receiver<bool>,
) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let (listener, room, mut stop) =
        (tokio::net::TcpListener::from_std(listener)?, raise_file_limit(), closing.clone());
    loop {
        let accepted = tokio::select! {
            biased;
            _ = stop.changed() => return Ok(()),
            accepted = listener.accept() => accepted,
        };
        let (mut stream, peer) =
            match accepted.and_then(|(stream, peer)| Ok((stream.into_std()?, peer))) {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!(cause = %error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
        let settings = live.snapshot.load().settings.clone();
        let tls = settings.tls.clone().filter(|_| is_public);
        if is_public && open_connections() >= settings.limits.connections.min(room) {
            // Closing with the request unread would reset the connection, and lose the answer.
            let _ = io::Read::read(&mut stream, &mut [0; 8192]);
            let _ = stream.write(if tls.is_none() { BUSY } else { b"" });
            continue;
        }
        let Some(worker) = workers.iter().min_by_key(|worker| Arc::strong_count(&worker.load))
        else {
            return Ok(());
        };
        OPEN.fetch_add(is_public.into(), Relaxed);
        let held = (worker.load.clone(), is_public.then(|| Counted));
        let connection = Connection {
            handler: worker.handler.clone(),
            tls,
            patience: settings.limits.client_timeout,
            closing: closing.clone(),
        };
        worker.runtime.spawn(async move {
            if let Ok(stream) = TcpStream::from_std(stream) {
                connection.serve(stream, peer).await;
            }
            drop(held);
        });
    }
}
