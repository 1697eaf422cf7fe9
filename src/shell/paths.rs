//! Paths as users type them: with a table's name in front, or `~` for their home.

use std::ffi::OsString;
use std::path::{Path, PathBuf, is_separator};

/// A path, and the name of the table that it becomes.
#[derive(Debug, Clone)]
pub struct TablePath {
    pub name: String,
    pub path: PathBuf,
}

impl TablePath {
    pub fn new(path: PathBuf, name: Option<&str>) -> Self {
        Self { name: name.map_or_else(|| name_for(&path), str::to_owned), path }
    }

    /// Reads `[NAME=]PATH`.
    pub fn from_argument(argument: OsString) -> Result<Self, &'static str> {
        // `year=2024/*.csv` is a path when there is such a folder.
        let start_exists =
            Path::new(&argument).iter().next().is_some_and(|s| Path::new(s).exists());
        let table = match argument.to_str().and_then(|text| text.split_once('=')) {
            Some((name, path)) if !start_exists && !name.contains(is_separator) => {
                Self::new(expand_home(path), Some(name))
            }
            _ => Self::new(argument.into(), None),
        };
        if table.name.is_empty() || table.path.as_os_str().is_empty() {
            return Err("expected PATH or NAME=PATH");
        }
        Ok(table)
    }

    pub fn is_stdin(&self) -> bool {
        self.path.as_os_str() == "-"
    }
}

/// The stem of a file, the name of a folder, or for a glob the folder that it looks in.
fn name_for(path: &Path) -> String {
    if path.as_os_str() == "-" {
        return "stdin".to_owned();
    }
    let web = path.to_str().filter(|it| it.starts_with("http://") || it.starts_with("https://"));
    let path = web.and_then(|url| url.split(['?', '#']).next()).map_or(path, Path::new);
    let is_pattern =
        |part: &Path| !part.exists() && part.to_string_lossy().contains(['*', '?', '[']);
    let fixed = path.ancestors().find(|part| !is_pattern(part)).unwrap_or(path);
    let folder = Path::new(".").join(fixed);
    let name = if folder.is_dir() {
        let whole = if fixed.file_name().is_some() { Ok(folder) } else { folder.canonicalize() };
        whole.ok().and_then(|folder| folder.file_name().map(OsString::from))
    } else {
        let is_compressed = ["gz", "zst", "zstd"].iter().any(|ending| has_extension(fixed, ending));
        let plain = if is_compressed { fixed.with_extension("") } else { fixed.to_owned() };
        plain.file_stem().map(OsString::from)
    };
    name.map_or_else(|| "data".to_owned(), |name| name.to_string_lossy().into_owned())
}

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|actual| actual.eq_ignore_ascii_case(extension))
}

pub fn expand_home(path: &str) -> PathBuf {
    match (path.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => path.into(),
    }
}
