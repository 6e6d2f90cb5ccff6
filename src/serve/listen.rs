//! Accepts connections and serves HTTP/1.1 on them until told to stop.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use http::{Request, Response, Version};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::watch;

use super::gateway::Ends;
use crate::forward::Body;

const BACKLOG: u32 = 4096;
/// Also how long an idle connection is kept; longer than the 60 s of common front servers.
const HEAD_TIMEOUT: Duration = Duration::from_secs(75);
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);

/// Needs a runtime, but the listener can then move to any other.
pub(super) fn bind(address: SocketAddr) -> io::Result<std::net::TcpListener> {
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

/// Returns once `stop` has changed and the requests under way have ended.
pub(super) async fn serve<H, F>(
    listener: std::net::TcpListener,
    mut stop: watch::Receiver<()>,
    handle: H,
) -> io::Result<()>
where
    H: Fn(Request<Incoming>, Ends) -> F + Clone + Send + 'static,
    F: Future<Output = Response<Body>> + Send + 'static,
{
    let listener = TcpListener::from_std(listener)?;
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).title_case_headers(true);
    // `nc` and some old crawlers close their sending side as soon as they have asked.
    http.half_close(true);
    let (closing, _) = watch::channel(());
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = stop.changed() => break,
        };
        let (mut stream, peer) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(cause = %error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let Ok(local) = stream.set_nodelay(true).and_then(|()| stream.local_addr()) else {
            continue;
        };
        let (http, handle, mut closing) = (http.clone(), handle.clone(), closing.subscribe());
        tokio::spawn(async move {
            let service = service_fn(move |request| {
                let response = handle(request, Ends { peer, local });
                async move {
                    let mut response = response.await;
                    *response.version_mut() = Version::HTTP_11;
                    Ok::<_, Infallible>(response)
                }
            });
            let served = {
                let mut connection =
                    pin!(http.serve_connection(TokioIo::new(&mut stream), service));
                tokio::select! {
                  biased;
                  served = &mut connection => served,
                  _ = closing.changed() => {
                      connection.as_mut().graceful_shutdown();
                      connection.await
                  }
                }
            };
            // To an HTTP/1.0 client a plain close would end a broken body as if it were whole.
            if served.is_err_and(|error| error.is_user()) {
                let _ = stream.set_zero_linger();
            }
        });
    }
    drop(listener);
    closing.send_replace(());
    let _ = tokio::time::timeout(DRAIN_TIMEOUT, closing.closed()).await;
    Ok(())
}
