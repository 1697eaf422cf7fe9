//! Telling a URL from a path, and naming one without its secrets.

/// Whether `written` is in a scheme that is read over a network.
pub(crate) fn is_remote(written: &str) -> bool {
    is_web(written) || has_scheme(written, &["s3", "s3a"])
}

pub(super) fn is_web(written: &str) -> bool {
    has_scheme(written, &["http", "https"])
}

fn has_scheme(written: &str, schemes: &[&str]) -> bool {
    let scheme = written.split_once("://").map(|(scheme, _)| scheme);
    scheme.is_some_and(|scheme| schemes.iter().any(|it| it.eq_ignore_ascii_case(scheme)))
}

/// A path as it is, and a web address without its password or its query, which may be a signature.
pub(crate) fn public_name(written: &str) -> String {
    let Some((scheme, rest)) = written.split_once("://").filter(|_| is_web(written)) else {
        return written.to_owned();
    };
    let rest = rest.split(['?', '#']).next().unwrap_or(rest);
    let host = rest.split('/').next().and_then(|it| it.rfind('@')).map_or(0, |at| at + 1);
    format!("{scheme}://{}", &rest[host..])
}

#[cfg(not(feature = "remote"))]
pub(super) const NO_REMOTE: &str = "this build has no `remote` feature to reach S3 or the web";
