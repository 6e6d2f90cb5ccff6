//! The running gateway: a runtime and a connection pool for each worker thread, and the main
//! thread for the admin listener and signals.

mod access_log;
mod gateway;
mod listen;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use self::access_log::AccessLog;
use self::gateway::Gateway;
use crate::admin::Admin;
use crate::backend::Backend;
use crate::config::{DEFAULT_ADMIN_LISTEN, Process};
use crate::keeper::Keeper;
use crate::load::{Loader, Survey};
use crate::reload::{Reloader, Request};
use crate::robots;
use crate::snapshot::Snapshot;
use crate::store::Store;

pub(crate) fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

/// Serves until SIGTERM or SIGINT. `snapshot` and `survey` are the loader's first load.
pub(crate) fn run(
    process: &Process,
    loader: Loader,
    snapshot: Snapshot,
    survey: Survey,
) -> io::Result<()> {
    runtime()?.block_on(async {
        let mut hangup = signal(SignalKind::hangup())?;
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let (access_log, _flush_on_exit) = AccessLog::open(&process.access_log)?;
        let backend = Backend::new(robots::Cache::new(Some(process.data_dir.join("robots"))));
        if let Some(upstream) = snapshot.wildcard_upstream() {
            // The upstream may not be up yet; then the first request asks again.
            let _ = tokio::time::timeout(Duration::from_secs(1), backend.probes.relist(&backend.pool, upstream)).await;
        }
        let rules = snapshot.rule_count();
        let opened = Keeper::open(process, &snapshot, survey.fingerprint()).await;
        let (keeper, start) = opened.map_err(|error| io::Error::other(Store::failure(process, &error)))?;
        drop(snapshot);
        let (live, (events, unrecorded)) = (keeper.live.clone(), tokio::sync::mpsc::unbounded_channel());
        let _ = events.send(start);
        let reloader = Reloader::spawn(loader, live.clone(), survey, events)?;

        let (public, admin_listener) = (listen::bind(process.listen)?, bind_admin(process)?);
        let (address, admin_address) = (public.local_addr()?, admin_listener.local_addr()?);
        let admin = Arc::new(Admin::new(keeper.clone(), backend.clone(), reloader.clone(), process, address, admin_address)?);
        tokio::spawn(keeper.clone().record(unrecorded));
        tokio::spawn(keeper.clone().follow(process.store.clone()));
        tokio::spawn(crate::deliver::run(keeper));
        let (stop, stopped) = watch::channel(());
        let admin = tokio::spawn(listen::serve(admin_listener, stopped.clone(), move |request, _| {
            let admin = admin.clone();
            async move { admin.handle(request).await }
        }));

        let threads = process.threads.or_else(|| thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
        let mut workers = Vec::new();
        for _ in 0..threads {
            let gateway = Gateway { live: live.clone(), backend: backend.fork(), access_log: access_log.clone() };
            workers.push(spawn_worker(gateway, public.try_clone()?, stopped.clone())?);
        }
        drop(public);
        tracing::info!(listen = %address, admin = %admin_address, rules, threads, "serving");

        loop {
            tokio::select! {
                _ = hangup.recv() => drop(reloader.send(Request::Reload { by: "SIGHUP".into(), force: false, reply: None })),
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            }
        }
        tracing::info!("stopping");
        drop(stop);
        admin.await??;
        backend.robots.flush();
        workers.into_iter().try_for_each(|worker| worker.join().map_err(|_| io::Error::other("a worker panicked"))?)
    })
}

fn spawn_worker(
    gateway: Gateway,
    listener: TcpListener,
    stop: watch::Receiver<()>,
) -> io::Result<JoinHandle<io::Result<()>>> {
    let gateway = Arc::new(gateway);
    thread::Builder::new().name("worker".into()).spawn(move || {
        runtime()?.block_on(listen::serve(listener, stop, move |request, ends| {
            let gateway = gateway.clone();
            async move { gateway.handle(request, ends).await }
        }))
    })
}

/// A second gateway on one machine should not fail over a port that nobody chose.
fn bind_admin(process: &Process) -> io::Result<TcpListener> {
    match process.admin_listen {
        Some(chosen) => listen::bind(chosen),
        None => listen::bind(DEFAULT_ADMIN_LISTEN).or_else(|error| {
            tracing::warn!(cause = %error, "the admin listener takes a free port instead");
            listen::bind(SocketAddr::new(DEFAULT_ADMIN_LISTEN.ip(), 0))
        }),
    }
}
