//! Reads an index answer line by line, holding no more than one line beyond what has arrived.

use bytes::{Bytes, BytesMut};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use memchr::memchr;

use super::{ANSWER_TIMEOUT, UpstreamError, discard, root_cause};

const MAX_LINE: usize = 1 << 20;

pub(crate) struct Lines {
    body: Option<Incoming>,
    arrived: Bytes,
    /// The start of a line whose end has not arrived.
    unfinished: BytesMut,
}

impl Lines {
    pub fn new(body: Incoming) -> Self {
        Self { body: Some(body), arrived: Bytes::new(), unfinished: BytesMut::new() }
    }

    /// Whether [`Self::next`] would return without waiting.
    pub fn is_ready(&self) -> bool {
        memchr(b'\n', &self.arrived).is_some()
    }

    /// The first line, which need not have a line end.
    pub async fn first(mut self) -> Result<Bytes, UpstreamError> {
        Ok(self.next_ended().await?.unwrap_or_else(|| self.unfinished.split().freeze()))
    }

    /// The next line, without its line end. An answer that ends inside a line is broken.
    pub async fn next(&mut self) -> Result<Option<Bytes>, UpstreamError> {
        match self.next_ended().await? {
            None if !self.unfinished.is_empty() => {
                Err(UpstreamError::Broken("the answer ends inside a row".into()))
            }
            line => Ok(line),
        }
    }

    /// Waits until a whole line is there. `false` at the end of the answer.
    pub async fn has_more(&mut self) -> Result<bool, UpstreamError> {
        while !self.is_ready() {
            self.unfinished.extend_from_slice(&std::mem::take(&mut self.arrived));
            if self.unfinished.len() > MAX_LINE {
                return Err(UpstreamError::Broken("an index row is longer than 1 MiB".into()));
            }
            let Some(body) = &mut self.body else {
                return Ok(false);
            };
            match tokio::time::timeout(ANSWER_TIMEOUT, body.frame())
                .await
                .map_err(|_| UpstreamError::Timeout)?
            {
                Some(Ok(frame)) => self.arrived = frame.into_data().unwrap_or_default(),
                Some(Err(error)) => return Err(UpstreamError::Broken(root_cause(&error))),
                None => self.body = None,
            }
        }
        Ok(true)
    }

    async fn next_ended(&mut self) -> Result<Option<Bytes>, UpstreamError> {
        self.has_more().await?;
        let Some(end) = memchr(b'\n', &self.arrived) else {
            return Ok(None);
        };
        let line = self.arrived.split_to(end + 1).slice(..end);
        if self.unfinished.is_empty() {
            return Ok(Some(line));
        }
        self.unfinished.extend_from_slice(&line);
        Ok(Some(self.unfinished.split().freeze()))
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        if let Some(body) = self.body.take() {
            discard(body);
        }
    }
}
