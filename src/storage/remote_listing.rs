//! From URLs to files: one on a web server, or an object, a folder or a glob on S3.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use url::Url;

use super::address::{is_web, public_name};
use super::input::Input;
use super::remote::bucket::{self, Bucket, Listed};
use super::remote::cache::{self, Cache};
use super::remote::network::{Failure, Kind, REQUESTS_IN_FLIGHT, Task};
use super::remote::object::{self, Found, Object};
use super::remote::source::{Source, plain_tag};
use super::table_format::TableFormat;
use super::walk::{Choice, Purpose, choose, skipped_warning, table_warning, trailing_keys};
use crate::error::{FileError, FileResult, Warning};

/// What one table has found so far. A file that has not changed keeps what was fetched of it.
pub(crate) struct RemoteFiles {
    cache: Arc<Cache>,
    buckets: Mutex<HashMap<String, Arc<Bucket>>>,
    /// By URL.
    known: Mutex<HashMap<String, Input>>,
}

/// It leaves out the URLs, which may hold secrets.
impl std::fmt::Debug for RemoteFiles {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RemoteFiles").finish_non_exhaustive()
    }
}

/// The files at a URL, and whether it named one file, a folder or a glob.
pub(super) struct Expansion {
    pub files: Vec<Input>,
    pub warnings: Vec<Warning>,
    /// `None` for one file.
    pub purpose: Option<Purpose>,
}

impl RemoteFiles {
    pub(super) fn new(temp_folder: PathBuf) -> Self {
        Self {
            cache: Cache::new(temp_folder).into(),
            buckets: Mutex::default(),
            known: Mutex::default(),
        }
    }

    /// Blocks. With `only_names`, it takes whatever a glob matches, as [`Purpose::Names`] does.
    pub(super) fn expand(
        &self,
        url: &str,
        only_names: bool,
        may_be_empty: bool,
    ) -> FileResult<Expansion> {
        let name = public_name(url);
        let failed = |failure: Failure| FileError::new(&name, failure);
        let one = |file| Expansion { files: vec![file], warnings: vec![], purpose: None };
        if is_web(url) {
            let parsed = Url::parse(url)
                .map_err(|it| FileError::new(&name, format_args!("this is no URL: {it}")))?;
            return self.find(url, Source::Web(parsed)).map(one).map_err(|failure| {
                match name.contains('*') {
                    true => FileError::new(
                        &name,
                        format_args!(
                            "{failure}; a web server cannot be listed, so * is no pattern"
                        ),
                    ),
                    false => failed(failure),
                }
            });
        }
        let (bucket, key) = bucket::split(url);
        let bucket = self.bucket(bucket).map_err(failed)?;
        // What exists is taken literally, so that brackets in a name are not a pattern.
        let is_name = !key.is_empty() && !key.ends_with('/') && !key.contains('*');
        let as_file = match is_name
            .then(|| self.find(url, Source::S3(Arc::clone(&bucket), key.to_owned())))
        {
            Some(Ok(file)) if file.size() > 0 => return Ok(one(file)),
            Some(Err(failure)) if !matches!(failure.kind, Kind::NotFound | Kind::Denied) => {
                return Err(failed(failure));
            }
            other => other,
        };
        let before_pattern = &key[..key.find(['*', '?', '[']).unwrap_or(key.len())];
        let folder =
            if key.is_empty() || key.ends_with('/') { key.to_owned() } else { format!("{key}/") };
        let prefix = if before_pattern == key { &folder } else { before_pattern }.to_owned();
        let lister = Arc::clone(&bucket);
        let listed = match (Task::start(async move { lister.list(&prefix).await }).wait(), as_file)
        {
            (Ok(listed), _) if !listed.is_empty() => listed,
            (_, Some(Ok(empty))) => return Ok(one(empty)),
            (Err(_), Some(Err(failure))) | (Err(failure), None) => return Err(failed(failure)),
            (Ok(_), Some(Err(failure))) if before_pattern == key && !may_be_empty => {
                return Err(failed(failure));
            }
            (Ok(none), _) => none,
        };
        let is_folder =
            before_pattern == key || listed.iter().any(|it| it.key.starts_with(&folder));
        let root = if is_folder {
            &folder
        } else {
            &key[..before_pattern.rfind('/').map_or(0, |at| at + 1)]
        };
        let patterns: Vec<_> = key
            .get(root.len()..)
            .unwrap_or_default()
            .split('/')
            .filter(|it| !it.is_empty())
            .collect();
        let purpose = match is_folder {
            _ if only_names => Purpose::Names,
            true => Purpose::Folder,
            false => Purpose::Glob,
        };
        let scheme = url.split_once("://").map_or("s3", |(scheme, _)| scheme);
        self.select(
            &bucket,
            &format!("{scheme}://{}/", bucket.name),
            root,
            &patterns,
            purpose,
            listed,
        )
    }

    /// The objects below `root` that `patterns` match, by the rules for a local folder.
    fn select(
        &self,
        bucket: &Arc<Bucket>,
        base: &str,
        root: &str,
        patterns: &[&str],
        purpose: Purpose,
        listed: Vec<Listed>,
    ) -> FileResult<Expansion> {
        let (mut files, mut warnings, mut tables) = (Vec::new(), Vec::new(), Vec::new());
        for Listed { key, size, e_tag } in listed {
            let Some(below) = key.strip_prefix(root) else { continue };
            let (name, names) = (format!("{base}{key}"), below.split('/').collect::<Vec<_>>());
            if let Some((depth, format)) =
                TableFormat::of_key(&names).filter(|_| purpose != Purpose::Names)
            {
                let table = format!("{base}{root}{}", names[..depth].join("/"));
                if purpose == Purpose::Folder {
                    let cause = "which cannot be read on S3; a glob reads its files, with any rows that were deleted";
                    return Err(FileError::new(table, format_args!("this is {format}, {cause}")));
                } else if !tables.contains(&table) {
                    warnings.push(table_warning(&table, format, ""));
                    tables.push(table);
                }
            }
            // Consoles make an empty object to stand for a folder.
            let has_data = !key.ends_with('/') && (size > 0 || purpose == Purpose::Names);
            match choose_key(&names, patterns, purpose) {
                Choice::Take if has_data => {
                    let mut folders = trailing_keys(Path::new(root));
                    folders.extend(names[..names.len() - 1].iter().map(|it| (*it).to_owned()));
                    let (tag, mut known) = (plain_tag(&e_tag), self.known.lock());
                    let same = known.get(&name).filter(|it| {
                        it.size() == size && it.tag() == Some(&tag) && !tag.is_empty()
                    });
                    let file = same.cloned().unwrap_or_else(|| {
                        let object = Object::new(
                            Source::S3(Arc::clone(bucket), key.clone()),
                            size,
                            tag,
                            Arc::clone(&self.cache),
                        );
                        Input::remote(name.clone(), object)
                    });
                    known.insert(name, file.clone());
                    files.push(file.in_folders(folders));
                }
                Choice::SkipWithWarning if has_data => warnings.push(skipped_warning(&name)),
                _ => {}
            }
        }
        Ok(Expansion { files, warnings, purpose: Some(purpose) })
    }

    fn bucket(&self, name: &str) -> Result<Arc<Bucket>, Failure> {
        let mut buckets = self.buckets.lock();
        let bucket = buckets.get(name).cloned().map_or_else(|| Bucket::open(name), Ok)?;
        buckets.insert(name.to_owned(), Arc::clone(&bucket));
        Ok(bucket)
    }

    fn find(&self, url: &str, source: Source) -> Result<Input, Failure> {
        let known = self.known.lock().get(url).cloned();
        // Nothing would tell whether it has changed, so it is read once, as a pipe is.
        if let Some(known) = known.as_ref().filter(|it| it.tag() == Some("")) {
            return Ok(known.clone());
        }
        let version = known.as_ref().and_then(|it| Some((it.tag()?.to_owned(), it.size())));
        let file =
            match Task::start(object::find(source, Arc::clone(&self.cache), version)).wait()? {
                Found::Known => known.ok_or_else(|| Failure::new("the server gave no file"))?,
                Found::Ranged(object) => Input::remote(public_name(url), object),
                Found::Whole { copy, size, tag } => {
                    Input::downloaded(public_name(url), copy, size, tag)
                }
            };
        self.known.lock().insert(url.to_owned(), file.clone());
        Ok(file)
    }
}

/// What `patterns`, one for each level, make of a key with these `names` between its slashes.
fn choose_key(names: &[&str], patterns: &[&str], purpose: Purpose) -> Choice {
    // The patterns that may come next, each with the best choice by which the names so far lead to it.
    let mut states = vec![Choice::Skip; patterns.len() + 1];
    states[0] = Choice::Take;
    for name in names {
        let mut next = vec![Choice::Skip; states.len()];
        for at in 0..states.len() {
            let (state, pattern) = (states[at], patterns.get(at).copied());
            let mut reach = |to: usize, pattern| {
                next[to] = next[to].max(state.min(choose(name, pattern, purpose)))
            };
            match pattern {
                None if purpose == Purpose::Names && !patterns.is_empty() => {}
                None => reach(at, "*"),
                Some("**") if at + 1 == patterns.len() => {
                    [at, at + 1].into_iter().for_each(|to| reach(to, "*"))
                }
                Some("**") => {
                    reach(at, "*");
                    states[at + 1] = states[at + 1].max(state);
                }
                Some(pattern) => reach(at + 1, pattern),
            }
        }
        states = next;
    }
    states[patterns.len()]
}

/// Fetches, many at once, what opening these files will read. Blocks.
pub(super) fn fetch_for_opening(files: &[Input]) -> FileResult<()> {
    /// Up to this size, a text file is read whole to find its types.
    const WHOLE_BYTES: u64 = 64 << 20;
    let mut room = cache::FILE_BYTES;
    let mut fetches = Vec::new();
    for (file, object) in files.iter().filter_map(|file| Some((file, file.object()?))) {
        let may_be_whole = object.size <= WHOLE_BYTES.min(room);
        room -= if may_be_whole { object.size } else { 0 };
        let (fetch, name) = (Arc::clone(object).fetch_for_opening(may_be_whole), file.name.clone());
        fetches.push(async move { fetch.await.map_err(|failure| FileError::new(name, failure)) });
    }
    if fetches.is_empty() {
        return Ok(());
    }
    let all = stream::iter(fetches).buffered(REQUESTS_IN_FLIGHT).try_collect::<()>();
    Task::start(async move { Ok(all.await) }).wait().map_err(|failure| files[0].error(failure))?
}
