//! The least that a proxy on hyper can do, which shows how much of a request's cost is the gateway's own.
//!
//! Arguments: the port to listen on and the upstream's, both on loopback.

use std::error::Error;
use std::sync::Arc;

use hyper::service::service_fn;
use hyper::{client, server};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Failure = Box<dyn Error + Send + Sync>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Failure> {
    let port = |at| Ok::<u16, Failure>(std::env::args().nth(at).ok_or("give two ports")?.parse()?);
    let listener = TcpListener::bind(("127.0.0.1", port(1)?)).await?;
    loop {
        tokio::spawn(relay(listener.accept().await?.0, port(2)?));
    }
}

async fn relay(viewer: TcpStream, port: u16) -> Result<(), Failure> {
    let upstream = TcpStream::connect(("127.0.0.1", port)).await?;
    viewer.set_nodelay(true).and(upstream.set_nodelay(true))?;
    let (sender, connection) = client::conn::http1::handshake(TokioIo::new(upstream)).await?;
    tokio::spawn(connection);
    let sender = Arc::new(Mutex::new(sender));
    let service = service_fn(|request| async {
        let mut sender = sender.lock().await;
        sender.ready().await?;
        sender.send_request(request).await
    });
    Ok(server::conn::http1::Builder::new().serve_connection(TokioIo::new(viewer), service).await?)
}
