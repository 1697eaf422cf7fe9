//! Bytes on S3 and on web servers.
//!
//! All requests go through `network`, which has the threads, the timeouts and the retries. A
//! `bucket` signs them with the user's `settings`. An `object` is one version of a file at a
//! `source`, whose ranges are downloaded to a `cache` on disk. An `upload` writes one in parts.
//!
//! The `object_store` crate signs requests and obtains temporary credentials. Its stores are not
//! used: they fail a whole listing on a key with `//`, need a Content-Length, and put query strings
//! in errors.

pub(super) mod bucket;
pub(super) mod cache;
pub(super) mod network;
pub(super) mod object;
mod settings;
pub(super) mod source;
pub(super) mod upload;
