//! Bodies in both directions. Each is pulled by its receiver, which is what gives backpressure.

use std::io::Read;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use futures_util::{Stream, TryStreamExt};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Limited, StreamBody};
use hyper::body::{Body as HttpBody, Frame, Incoming, SizeHint};

use super::{Upload, UploadError, UpstreamError};

pub(crate) type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// A request body up to this size is kept while it streams, in case it must be sent again.
const MAX_KEPT: usize = 4 << 20;
/// Reading an unwanted answer up to this size is cheaper than losing its connection.
const MAX_DRAINED: usize = 128 << 10;
const MAX_SMALL: usize = 4 << 20;

/// A client's request body, which fails past the configured size.
pub(crate) type RequestBody = Limited<Upload>;

pub(crate) enum Body {
    Whole(Option<Bytes>),
    Passed(Incoming),
    Made(UnsyncBoxBody<Bytes, BoxError>),
}

impl Body {
    pub fn empty() -> Self {
        Self::Whole(None)
    }

    pub fn whole(bytes: impl Into<Bytes>) -> Self {
        Self::Whole(Some(bytes.into()).filter(|bytes| !bytes.is_empty()))
    }

    /// An error breaks the connection, so that the receiver cannot take a part for the whole.
    pub fn stream<E: Into<BoxError> + 'static>(
        chunks: impl Stream<Item = Result<Bytes, E>> + Send + 'static,
    ) -> Self {
        Self::Made(StreamBody::new(chunks.map_ok(Frame::data).map_err(Into::into)).boxed_unsync())
    }
}

impl HttpBody for Body {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        match self.get_mut() {
            Self::Whole(bytes) => Poll::Ready(bytes.take().map(|bytes| Ok(Frame::data(bytes)))),
            Self::Passed(body) => Pin::new(body).poll_frame(cx).map_err(Into::into),
            Self::Made(body) => Pin::new(body).poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Whole(bytes) => bytes.is_none(),
            Self::Passed(body) => body.is_end_stream(),
            Self::Made(body) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.as_ref().map_or(0, Bytes::len) as u64),
            Self::Passed(body) => body.size_hint(),
            Self::Made(body) => body.size_hint(),
        }
    }
}

/// A client's request body: streamed the first time, and from a copy after that.
pub(crate) struct Resendable {
    unsent: Option<RequestBody>,
    /// `None` when the request has no body.
    copy: Option<Arc<Mutex<Option<Bytes>>>>,
}

impl Resendable {
    pub fn new(body: Option<RequestBody>) -> Self {
        let unsent = body.filter(|body| !body.is_end_stream());
        Self { copy: unsent.as_ref().map(|_| Arc::default()), unsent }
    }

    /// `None` when the body was too large to keep, or the upstream did not read all of it.
    pub fn next(&mut self) -> Option<Body> {
        let Some(copy) = &self.copy else {
            return Some(Body::empty());
        };
        match self.unsent.take() {
            Some(body) => Some(Body::Made(
                Tee { body, kept: Some(Vec::new()), copy: copy.clone() }.boxed_unsync(),
            )),
            None => copy.lock().unwrap_or_else(PoisonError::into_inner).clone().map(Body::whole),
        }
    }
}

struct Tee {
    body: RequestBody,
    kept: Option<Vec<u8>>,
    copy: Arc<Mutex<Option<Bytes>>>,
}

impl HttpBody for Tee {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx)).transpose()?;
        // Trailers are headers that no allow-list has seen, and they end the body.
        let data = frame.and_then(|frame| frame.into_data().ok());
        if let Some(data) = &data {
            self.kept.take_if(|kept| kept.len() + data.len() > MAX_KEPT);
            self.kept.iter_mut().for_each(|kept| kept.extend_from_slice(data));
        }
        if (data.is_none() || self.body.is_end_stream())
            && let Some(kept) = self.kept.take()
        {
            *self.copy.lock().unwrap_or_else(PoisonError::into_inner) = Some(kept.into());
        }
        Poll::Ready(data.map(|data| Ok(Frame::data(data))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// Drops an answer, keeping its connection if the rest of it is short and soon here.
pub(crate) fn discard(body: Incoming) {
    if !body.is_end_stream() && body.size_hint().lower() <= MAX_DRAINED as u64 {
        let mut body = Limited::new(body, MAX_DRAINED);
        let drain = async move { while let Some(Ok(_)) = body.frame().await {} };
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(tokio::time::timeout(Duration::from_secs(1), drain));
        }
    }
}

/// The whole of an answer that should be short.
pub(crate) async fn read_small(body: Incoming) -> Result<Bytes, UpstreamError> {
    match Limited::new(body, MAX_SMALL).collect().await.map_err(|error| UpstreamError::of(&*error))
    {
        Err(UpstreamError::Upload(UploadError::TooLarge)) => {
            Err(UpstreamError::Broken("a short answer is over 4 MiB".into()))
        }
        read => Ok(read?.to_bytes()),
    }
}

/// The start of an answer with its content coding undone: over `limit` bytes only if there are more.
pub(crate) async fn read_decoded<B>(
    response: http::Response<B>,
    limit: usize,
) -> Result<Vec<u8>, UpstreamError>
where
    B: HttpBody<Data = Bytes, Error: std::fmt::Display> + Unpin,
{
    let (head, mut body) = response.into_parts();
    let broken = |error: &dyn std::fmt::Display| UpstreamError::Broken(error.to_string());
    let mut coded = Vec::new();
    while coded.len() <= limit
        && let Some(frame) = body.frame().await
    {
        coded.extend_from_slice(
            &frame.map_err(|error| broken(&error))?.into_data().unwrap_or_default(),
        );
    }
    let coding = head
        .headers
        .get(http::header::CONTENT_ENCODING)
        .map(|coding| coding.as_bytes().to_ascii_lowercase());
    let decoder: Box<dyn Read> = match (coding.as_deref(), &coded[..]) {
        (Some(b"gzip" | b"x-gzip"), [0x1f, 0x8b, ..]) => Box::new(MultiGzDecoder::new(&coded[..])),
        (Some(b"deflate"), [0x78, ..]) => Box::new(ZlibDecoder::new(&coded[..])),
        (Some(b"deflate"), _) => Box::new(DeflateDecoder::new(&coded[..])),
        (Some(b"br" | b"zstd"), _) => {
            return Err(broken(&"it is compressed in a way that was not asked for"));
        }
        // Some crawlers store the decoded body under the header that it came with.
        _ => return Ok(coded),
    };
    let mut plain = Vec::new();
    decoder.take(limit as u64 + 1).read_to_end(&mut plain).map_err(|error| broken(&error))?;
    Ok(plain)
}
