//! Files on web servers and on S3. Every request goes to a server of the test's own, on loopback.

mod s3;
pub mod server;
mod web;
