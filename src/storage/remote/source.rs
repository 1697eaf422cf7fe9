//! Where a remote file is, and what an answer says of it.

use std::ops::Range;
use std::sync::Arc;

use reqwest::header::RANGE;
use reqwest::{Method, Request, Response, StatusCode};
use url::Url;

use super::bucket::{Bucket, Call};
use super::network::{self, Failure, Redirects, Result, header};

/// It has no `Debug`, as a URL may hold a secret.
#[derive(Clone)]
pub(in crate::storage) enum Source {
    Web(Url),
    S3(Arc<Bucket>, String),
}

impl Source {
    /// One attempt to get a range, which the server may ignore, or else the whole.
    pub(super) async fn get(&self, range: Option<Range<u64>>) -> Result<Response> {
        let range = range.map(|range| format!("bytes={}-{}", range.start, range.end - 1));
        let url = match self {
            Self::Web(url) => url,
            Self::S3(bucket, key) => {
                let header = range.map(|range| ("range", range));
                return bucket.send(&Call { key, header, ..Call::default() }).await;
            }
        };
        let mut request = Request::new(Method::GET, url.clone());
        request
            .headers_mut()
            .extend(range.and_then(|it| Some((RANGE, it.parse::<http::HeaderValue>().ok()?))));
        request.headers_mut().extend(basic_authorization(url));
        let response = network::send(request, Redirects::Follow).await?;
        let advice = match response.status().as_u16() {
            200 | 203 | 206 | 416 => return Ok(response),
            401 | 403 => ": access is denied; check that the link is whole and has not expired",
            404 | 410 => ": there is no such file; check the address",
            _ => "",
        };
        Err(Failure::of_status(response.status(), network::retry_after(&response), advice))
    }
}

/// The header for a name and a password in the URL.
fn basic_authorization(url: &Url) -> Option<(http::HeaderName, http::HeaderValue)> {
    use base64::Engine;
    let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    let pair: Vec<_> = percent_encoding::percent_decode_str(&pair).collect();
    let value = format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(&pair));
    Some((http::header::AUTHORIZATION, value.parse().ok()?)).filter(|_| pair != b":")
}

/// What tells this version of the file from others, if the server gives anything.
pub(super) fn tag(response: &Response) -> Option<String> {
    header(response, "etag").or_else(|| header(response, "last-modified")).map(plain_tag)
}

/// A listing and a header may quote an ETag differently.
pub(in crate::storage) fn plain_tag(tag: &str) -> String {
    tag.trim_start_matches("W/").trim_matches('"').to_owned()
}

/// The offset at which the body starts, and the size of the whole file if the server gives it.
pub(super) fn extent(response: &Response) -> Result<(u64, Option<u64>)> {
    if response.status() != StatusCode::PARTIAL_CONTENT {
        return Ok((0, response.content_length()));
    }
    let parse = || {
        let (range, size) =
            header(response, "content-range")?.strip_prefix("bytes ")?.split_once('/')?;
        Some((range.split_once('-')?.0.parse().ok()?, size.parse().ok()))
    };
    parse().ok_or_else(|| Failure::new("the server sent a part of the file, but did not say which"))
}
