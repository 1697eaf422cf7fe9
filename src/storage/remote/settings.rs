//! Where S3 is and who is asking, from the `AWS_*` variables and the profile files.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::{env, fs};

use object_store::StaticCredentialProvider;
use object_store::aws::{AmazonS3Builder, AwsCredential, AwsCredentialProvider};
use url::Url;

use super::network::{Failure, Result};

pub(super) struct Settings {
    /// `None` for Amazon's own.
    pub endpoint: Option<Url>,
    pub region: Option<String>,
    /// `None` if requests go unsigned.
    pub credentials: Option<AwsCredentialProvider>,
}

type Profile = HashMap<String, String>;

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

impl Settings {
    pub fn load() -> Result<Self> {
        let profile = profile()?;
        let setting = |variables: &[&str], keys: &[&str]| {
            let in_profile = || keys.iter().find_map(|key| profile.get(*key).cloned());
            variables.iter().find_map(|name| variable(name)).or_else(in_profile)
        };
        let region = setting(&["AWS_REGION", "AWS_DEFAULT_REGION"], &["region"]);
        if region.as_deref().is_some_and(|it| !is_region(it)) {
            return Err(Failure::new("AWS_REGION must be a name such as eu-west-1"));
        }
        let variables = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
        let parse = |written: String| {
            let url =
                Url::parse(&written).ok().filter(|it| matches!(it.scheme(), "http" | "https"));
            url.ok_or_else(|| Failure::new("AWS_ENDPOINT_URL must start with http:// or https://"))
        };
        let endpoint =
            setting(&variables, &["s3.endpoint_url", "endpoint_url"]).map(parse).transpose()?;
        Ok(Self { endpoint, region, credentials: credentials(&profile)? })
    }
}

/// A region becomes a part of a host's name.
pub(super) fn is_region(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-')
}

fn credentials(profile: &Profile) -> Result<Option<AwsCredentialProvider>> {
    const KEYS: [&str; 3] = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"];
    let given = match KEYS.map(|key| variable(&key.to_uppercase())) {
        [None, None, _] if profile.contains_key("role_arn") => [None, None, None],
        [None, None, _] => KEYS.map(|key| profile.get(key).cloned()),
        in_environment => in_environment,
    };
    let [key_id, secret_key, token] = given;
    if [&key_id, &token].into_iter().flatten().any(|it| !it.bytes().all(|it| it.is_ascii_graphic()))
    {
        return Err(Failure::new("the AWS key or token has characters that none can have"));
    }
    match (key_id, secret_key) {
        (Some(key_id), Some(secret_key)) => {
            let fixed = AwsCredential { key_id, secret_key, token };
            return Ok(Some(Arc::new(StaticCredentialProvider::new(fixed))));
        }
        (None, None) => {}
        _ => {
            return Err(Failure::new(
                "set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither",
            ));
        }
    }
    let needs_login = ["role_arn", "sso_session", "sso_start_url", "credential_process"];
    if let Some(key) = needs_login.into_iter().find(|key| profile.contains_key(*key)) {
        return Err(Failure::new(format!(
            "the AWS profile gets its keys through {key}, which is not supported: first run \
             eval \"$(aws configure export-credentials --format env)\""
        )));
    }
    let has_identity =
        variable("AWS_WEB_IDENTITY_TOKEN_FILE").and(variable("AWS_ROLE_ARN")).is_some();
    let may_ask_machine =
        variable("AWS_EC2_METADATA_DISABLED").is_some_and(|it| it.eq_ignore_ascii_case("false"));
    if !has_identity && !may_ask_machine {
        return Ok(None);
    }
    let store = AmazonS3Builder::from_env().with_bucket_name("any").build();
    let store =
        store.map_err(|error| Failure::new(format!("the AWS settings are wrong: {error}")))?;
    Ok(Some(Arc::clone(store.credentials())))
}

/// The chosen profile's settings. Those of the credentials file win over those of the config file.
fn profile() -> Result<Profile> {
    let chosen = variable("AWS_PROFILE").or_else(|| variable("AWS_DEFAULT_PROFILE"));
    let name = chosen.as_deref().unwrap_or("default");
    let read = |setting, usual| {
        let usual = || Some(env::home_dir()?.join(".aws").join(usual));
        fs::read_to_string(variable(setting).map(PathBuf::from).or_else(usual)?).ok()
    };
    let files =
        [read("AWS_CONFIG_FILE", "config"), read("AWS_SHARED_CREDENTIALS_FILE", "credentials")];
    let sections: Vec<_> = files.iter().flatten().filter_map(|text| section(text, name)).collect();
    if sections.is_empty() && name != "default" && variable("AWS_ACCESS_KEY_ID").is_none() {
        return Err(Failure::new(format!("there is no AWS profile '{name}': check AWS_PROFILE")));
    }
    Ok(sections.into_iter().flatten().collect())
}

/// The settings under `[name]` or `[profile name]`. One that is indented under `s3 =` is `s3.key`.
fn section(text: &str, name: &str) -> Option<Profile> {
    let (mut found, mut is_within, mut parent) = (None, false, None);
    for written in text.trim_start_matches('\u{feff}').lines() {
        let line = written.trim();
        if let Some((title, _)) = line.strip_prefix('[').and_then(|it| it.split_once(']')) {
            is_within = title.trim().strip_prefix("profile ").unwrap_or(title).trim() == name;
            parent = None;
            if is_within {
                found.get_or_insert_with(Profile::new);
            }
        } else if let Some((key, value)) =
            line.split_once('=').filter(|_| is_within && !line.starts_with(['#', ';']))
        {
            let (key, value) = (key.trim().to_lowercase(), value.trim().to_owned());
            parent = parent.filter(|_| written.starts_with(char::is_whitespace));
            match &parent {
                _ if value.is_empty() => parent = Some(key),
                Some(parent) => drop(found.as_mut()?.insert(format!("{parent}.{key}"), value)),
                None => drop(found.as_mut()?.insert(key, value)),
            }
        }
    }
    found
}
