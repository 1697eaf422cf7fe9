//! An S3 bucket: signed requests, their errors in plain words, and listing.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use object_store::aws::AwsAuthorizer;
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use reqwest::{Method, Request, Response, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use url::Url;

use super::network::{self, Failure, Redirects, Result, header, retrying};
use super::settings::{Settings, is_region};

/// What S3's signature has percent-encoded in a query, and in a key.
const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_KEY: &AsciiSet = &IN_QUERY.remove(b'/');

/// Where S3 answers, or says where else to ask, if no region is set.
const FIRST_REGION: &str = "us-east-1";

pub(in crate::storage) struct Bucket {
    pub name: String,
    settings: Settings,
    region: Mutex<String>,
}

/// It leaves out the credentials.
impl fmt::Debug for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}", self.name)
    }
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(in crate::storage) struct Listed {
    pub key: String,
    pub size: u64,
    #[serde(default)]
    pub e_tag: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Page {
    #[serde(default)]
    contents: Vec<Listed>,
    is_truncated: bool,
    next_continuation_token: Option<String>,
    encoding_type: Option<String>,
}

/// The rest of S3's error may repeat the request's key and signature, so it is never shown.
#[derive(Default, Deserialize)]
#[serde(rename_all = "PascalCase", default)]
pub(super) struct ErrorBody {
    pub code: String,
    region: Option<String>,
}

#[derive(Default)]
pub(super) struct Call<'a> {
    pub method: Method,
    pub key: &'a str,
    pub query: &'a [(&'a str, &'a str)],
    pub header: Option<(&'static str, String)>,
    pub body: Bytes,
}

/// The bucket's name and the key in an `s3://` URL.
pub(in crate::storage) fn split(url: &str) -> (&str, &str) {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    rest.split_once('/').unwrap_or((rest, ""))
}

pub(super) fn parse<T: DeserializeOwned>(xml: &str) -> Result<T> {
    quick_xml::de::from_str(xml)
        .map_err(|_| Failure::new("the server does not answer as S3 does: check AWS_ENDPOINT_URL"))
}

impl Bucket {
    pub fn open(name: &str) -> Result<Arc<Self>> {
        let is_allowed = |it: u8| it.is_ascii_alphanumeric() || b"-._".contains(&it);
        if !name.starts_with(|it: char| it.is_ascii_alphanumeric()) || !name.bytes().all(is_allowed)
        {
            return Err(Failure::new(
                "s3:// must be followed by a bucket's name; keys come from the AWS_* variables",
            ));
        }
        let settings = Settings::load()?;
        let region = Mutex::new(settings.region.as_deref().unwrap_or(FIRST_REGION).to_owned());
        Ok(Arc::new(Self { name: name.to_owned(), settings, region }))
    }

    fn url(&self, call: &Call, region: &str) -> Result<Url> {
        // Every HTTP client resolves these, and so would ask for another key.
        if call.key.split('/').any(|name| matches!(name, "." | "..")) {
            return Err(Failure::new("a key with . or .. between slashes cannot be used"));
        }
        let name = &self.name;
        let domain = if region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" };
        let is_host_name =
            name.bytes().all(|it| it.is_ascii_lowercase() || it.is_ascii_digit() || it == b'-');
        let mut url = match &self.settings.endpoint {
            Some(endpoint) => format!("{}/{name}/", endpoint.as_str().trim_end_matches('/')),
            None if is_host_name => format!("https://{name}.s3.{region}.{domain}/"),
            None => format!("https://s3.{region}.{domain}/{name}/"),
        };
        url.extend(utf8_percent_encode(call.key, IN_KEY));
        for (at, (name, value)) in call.query.iter().enumerate() {
            let mark = if at == 0 { '?' } else { '&' };
            url += &format!("{mark}{name}={}", utf8_percent_encode(value, IN_QUERY));
        }
        Url::parse(&url).map_err(|error| Failure::new(format!("this makes no URL: {error}")))
    }

    /// One attempt. A range past the end of an object is an answer, not a failure.
    pub(super) async fn send(&self, call: &Call<'_>) -> Result<Response> {
        let region = self.region.lock().clone();
        let url = self.url(call, &region)?;
        let head = http::Request::builder().method(call.method.clone()).uri(url.as_str());
        let head = call.header.iter().fold(head, |head, (name, value)| head.header(*name, value));
        let mut signed =
            head.body(call.body.clone().into()).map_err(|it| Failure::new(it.to_string()))?;
        if let Some(provider) = &self.settings.credentials {
            let failed = |error| Failure::new(format!("cannot get AWS credentials: {error}"));
            let credential = provider.get_credential().await.map_err(failed)?;
            AwsAuthorizer::new(&credential, "s3", &region).authorize(&mut signed, None);
        }
        let mut request = Request::new(call.method.clone(), url);
        *request.headers_mut() = signed.into_parts().0.headers;
        if matches!(call.method, Method::PUT | Method::POST) {
            request.headers_mut().insert("content-length", call.body.len().into());
            *request.body_mut() = Some(call.body.clone().into());
        }
        let response = network::send(request, Redirects::Refuse).await?;
        match response.status() {
            status if status.is_success() || status == StatusCode::RANGE_NOT_SATISFIABLE => {
                Ok(response)
            }
            _ => Err(self.failure(response, &region).await),
        }
    }

    /// A request whose answer is a short document, with retries.
    pub(super) async fn ask(&self, call: &Call<'_>) -> Result<String> {
        retrying(|| async { network::text(self.send(call).await?).await }).await
    }

    async fn failure(&self, response: Response, region: &str) -> Failure {
        let (status, retry_after) = (response.status(), network::retry_after(&response));
        let in_header = header(&response, "x-amz-bucket-region").map(str::to_owned);
        let body: ErrorBody =
            network::text(response).await.and_then(|it| parse(&it)).unwrap_or_default();
        let actual = in_header.or(body.region).filter(|it| it != region && is_region(it));
        let code = if is_region(&body.code) { body.code.as_str() } else { "" };
        let advice = match (status.as_u16(), code) {
            (301 | 307 | 400, _) if let Some(actual) = actual => {
                let text = format!(
                    "the bucket is in the region {actual}, not {region}: set AWS_REGION={actual}"
                );
                if self.settings.region.is_some() {
                    return Failure::new(text);
                }
                *self.region.lock() = actual;
                return Failure::transient(text);
            }
            (301 | 307, _) | (_, "AuthorizationHeaderMalformed") => {
                "set AWS_REGION to the bucket's region"
            }
            (_, "RequestTimeout") => {
                return Failure::transient("S3 gave up waiting for the request");
            }
            (_, "NoSuchBucket") => "there is no such bucket; check its name, and AWS_ENDPOINT_URL",
            (_, "NoSuchUpload") => "the upload was aborted by someone else",
            (404, _) => "there is no such object or folder; check the name, and its letter case",
            (_, "ExpiredToken" | "TokenRefreshRequired") => {
                "the credentials have expired; renew them"
            }
            (_, "RequestTimeTooSkewed") => "this machine's clock is wrong",
            (_, "InvalidObjectState") => "the object is archived; restore it first",
            (401 | 403, _) if self.settings.credentials.is_none() => {
                "access is denied, and no credentials were found; set AWS_ACCESS_KEY_ID and \
                 AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or AWS_EC2_METADATA_DISABLED=false to use \
                 this machine's role"
            }
            (401 | 403, _) => {
                "access is denied; check the credentials in AWS_ACCESS_KEY_ID and \
                 AWS_SECRET_ACCESS_KEY or AWS_PROFILE, and the bucket's permissions"
            }
            (409 | 412, _) => "another writer has just taken that name; try again",
            _ => "",
        };
        let code = if code.is_empty() { String::new() } else { format!(" ({code})") };
        let colon = if advice.is_empty() { "" } else { ": " };
        Failure::of_status(status, retry_after, &format!("{code}{colon}{advice}"))
    }

    /// Every object whose key starts with `prefix`, at any depth, in the order of their keys.
    pub async fn list(&self, prefix: &str) -> Result<Vec<Listed>> {
        let (mut all, mut token) = (Vec::new(), None::<String>);
        loop {
            // XML cannot hold every character that a key can.
            let mut query = vec![("list-type", "2"), ("encoding-type", "url"), ("prefix", prefix)];
            query.extend(token.as_deref().map(|token| ("continuation-token", token)));
            let page: Page = parse(&self.ask(&Call { query: &query, ..Call::default() }).await?)?;
            for mut listed in page.contents {
                if page.encoding_type.as_deref() == Some("url") {
                    let encoded = listed.key.replace('+', " ");
                    listed.key = percent_decode_str(&encoded).decode_utf8_lossy().into_owned();
                }
                all.extend(listed.key.starts_with(prefix).then_some(listed));
            }
            if !page.is_truncated {
                all.sort_by(|a, b| a.key.cmp(&b.key));
                all.dedup_by(|a, b| a.key == b.key);
                return Ok(all);
            } else if page.next_continuation_token.is_none()
                || page.next_continuation_token == token
            {
                return Err(Failure::new(
                    "the server's listing stops short, and says not how to go on",
                ));
            }
            token = page.next_continuation_token;
        }
    }

    pub async fn delete(&self, key: &str) -> Result<()> {
        self.ask(&Call { method: Method::DELETE, key, ..Call::default() }).await.map(drop)
    }
}
