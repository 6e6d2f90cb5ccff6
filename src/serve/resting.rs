//! Lets an idle HTTP/1 connection give up hyper's buffers, which are most of what it costs.
//!
//! When the client has been silent for a while after an answer, hyper is told that it has hung up.
//! The stream stays open, and its next byte starts hyper afresh.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

use crate::forward::Watch;

pub(super) const REST_AFTER: Duration = Duration::from_secs(2);

pub(super) struct Resting<'c, S> {
    stream: S,
    /// Whether the last request had a body. If not, hyper reads only for the next one's head.
    had_body: &'c AtomicBool,
    /// Whether anything has been read since the last write.
    is_asking: bool,
    silence: Watch,
    is_resting: bool,
    first_byte: Option<u8>,
}

impl<'c, S: AsyncRead + Unpin> Resting<'c, S> {
    pub fn new(stream: S, had_body: &'c AtomicBool) -> Self {
        let silence = Watch::new(REST_AFTER);
        Self { stream, had_body, is_asking: false, silence, is_resting: false, first_byte: None }
    }

    pub fn is_resting(&self) -> bool {
        self.is_resting
    }

    /// Returns when the client speaks again.
    pub async fn wake(&mut self) -> io::Result<()> {
        (self.first_byte, self.is_resting) = (Some(self.stream.read_u8().await?), false);
        Ok(())
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Resting<'_, S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let polled = match self.first_byte.take() {
            Some(byte) => {
                buffer.put_slice(&[byte]);
                Poll::Ready(Ok(()))
            }
            None if self.is_resting => return Poll::Ready(Ok(())),
            None => Pin::new(&mut self.stream).poll_read(cx, buffer),
        };
        if polled.is_ready() {
            self.is_asking = true;
            self.silence.reset();
        } else if !self.is_asking && !self.had_body.load(Relaxed) {
            ready!(self.silence.poll_expired(cx));
            self.is_resting = true;
            return Poll::Ready(Ok(()));
        }
        polled
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Resting<'_, S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.is_asking = false;
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.is_asking = false;
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.is_resting {
            Poll::Ready(Ok(()))
        } else {
            Pin::new(&mut self.stream).poll_shutdown(cx)
        }
    }
}
