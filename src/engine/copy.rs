//! Carrying out `COPY … TO`. The target changes only when all went well.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::datasource::file_format::format_as_file_type;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::CopyTo;
use futures::TryStreamExt;
use tempfile::TempDir;

use super::job::Job;
use crate::error::Error;
use crate::formats::{Format, WriteOptions, Writer};
use crate::sql::CopyTarget;
use crate::storage::OutputFile;
use crate::storage::output_file::Compression;

pub(super) async fn copy(
    job: &Job,
    input: LogicalPlan,
    target: CopyTarget,
    state: SessionState,
) -> Result<()> {
    let CopyTarget { path, partition_by, mut options } = target;
    let to_folder = !partition_by.is_empty() || path.ends_with(std::path::is_separator);
    let overwrite =
        options.remove("overwrite").map_or(Ok(false), |value| flag("overwrite", &value))?;
    let named = options.remove("format").map(|name| name.to_lowercase());
    let format = named.as_deref().map_or_else(|| Format::from_path(&path), Format::from_name);
    let options = in_datafusion_terms(options);

    if let Some(ours) = format.filter(|_| !to_folder)
        && let Some(layout) = layout(ours, named.is_some(), &options)?
    {
        let mut rows = job.start(input, state).await?;
        let file = OutputFile::create(&path)?;
        let layout = layout.terminal(file.is_terminal());
        let mut writer = Writer::new(file, &rows.schema(), &layout)?;
        while let Some(batch) = rows.try_next().await? {
            writer.write(&batch)?;
            job.handle.check_cancelled()?;
        }
        return Ok(writer.finish()?.commit()?);
    }

    // Folders, Arrow files and the finer options are left to DataFusion's writers.
    let path = Path::new(&path);
    let lacking = match (format, &named) {
        (None, None) => {
            "end it in .csv, .tsv, .json, .jsonl, .parquet or .arrow, or add (FORMAT name)".into()
        }
        (None, Some(name)) => format!("there is no format '{name}'"),
        (Some(format), _) => {
            format!("{} cannot go to a folder, or take these options", format.name())
        }
    };
    if options.contains_key("escape_formulas") {
        return plan_err!(
            "ESCAPE_FORMULAS is for one file, with no options but HEADER and DELIMITER"
        );
    }
    let (extension, options) = stock_format(format, named, path, options);
    let factory = state.get_file_format_factory(&extension);
    let factory = factory
        .ok_or_else(|| plan_datafusion_err!("cannot write {}: {lacking}", path.display()))?;
    if to_folder {
        check_replaceable(path, overwrite, partition_by.is_empty().then_some(&extension))?;
    } else if fs::metadata(path).is_ok_and(|old| !old.is_file() && !old.is_dir()) {
        // Renaming the draft over it would put a file in its place.
        return plan_err!(
            "cannot write {}: this format or option needs a file, not a pipe or a device",
            path.display()
        );
    }
    let unwritable = |cause| Error::io(&format!("cannot write {}", path.display()), &cause);
    let stage = Stage::beside(path).map_err(unwritable)?;
    let draft = if to_folder { "new/".to_owned() } else { format!("new.{extension}") };
    let url = format!("{}/{draft}", stage.url()?);
    let options = options.into_iter().map(|(name, value)| match name.contains('.') {
        true => (name, value),
        false => (format!("format.{name}"), value),
    });
    let file_type = format_as_file_type(factory);
    let plan = CopyTo::new(Arc::new(input), url, partition_by, file_type, options.collect());
    job.finish(LogicalPlan::Copy(plan), state).await?;
    job.handle.check_cancelled()?;
    Ok(stage.publish(&draft, to_folder).map_err(unwritable)?)
}

/// A folder is replaced only on request, and only if all in it could come from a like `COPY`:
/// files with this `extension`, or else `key=value` folders.
fn check_replaceable(folder: &Path, overwrite: bool, extension: Option<&String>) -> Result<()> {
    for entry in fs::read_dir(folder).into_iter().flatten() {
        let (name, folder) = (entry?.file_name(), folder.display());
        let name = name.to_string_lossy();
        let alike = extension.map_or(name.contains('='), |end| name.ends_with(&format!(".{end}")));
        if !alike && name != "_SUCCESS" {
            return plan_err!("{folder} holds other files, such as {name}: copy to a new folder");
        } else if !overwrite {
            return plan_err!("{folder} is not empty: add (OVERWRITE) to replace it");
        }
    }
    Ok(())
}

fn flag(name: &str, value: &str) -> Result<bool> {
    match value.to_lowercase().as_str() {
        "true" | "on" | "1" => Ok(true),
        "false" | "off" | "0" => Ok(false),
        _ => plan_err!("the option {name} must be true or false, not '{value}'"),
    }
}

fn in_datafusion_terms(options: BTreeMap<String, String>) -> BTreeMap<String, String> {
    let translate = |(name, value): (String, String)| match name.as_str() {
        "header" => ("has_header".to_owned(), value),
        "delimiter" | "delim" | "sep" => ("delimiter".to_owned(), value.replace("\\t", "\t")),
        "null" | "nullstr" => ("null_value".to_owned(), value),
        "row_group_size" => ("max_row_group_size".to_owned(), value),
        _ => (name, value),
    };
    options.into_iter().map(translate).collect()
}

/// The options for our own writer, or `None` if it lacks one of them.
fn layout(
    format: Format,
    named: bool,
    options: &BTreeMap<String, String>,
) -> Result<Option<WriteOptions>> {
    // To DataFusion and its users, `STORED AS JSON` is one object on each line.
    let lines = format == Format::Json && named;
    let mut layout = WriteOptions::new(if lines { Format::Jsonl } else { format });
    for (name, value) in options {
        layout = match (name.as_str(), value.parse::<char>()) {
            ("has_header", _) => layout.header(flag("header", value)?),
            ("escape_formulas", _) => layout.escape_formulas(flag(name, value)?),
            ("delimiter", Ok(delimiter)) => layout.delimiter(delimiter),
            ("delimiter", Err(_)) => return plan_err!("the delimiter must be one character"),
            _ => return Ok(None),
        };
    }
    Ok(Some(layout))
}

/// The extension by which DataFusion knows a format, and its options with the defaults filled in.
fn stock_format(
    format: Option<Format>,
    named: Option<String>,
    path: &Path,
    mut options: BTreeMap<String, String>,
) -> (String, BTreeMap<String, String>) {
    let last = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut default = |name: &str, value: &str| {
        options.entry(name.to_owned()).or_insert_with(|| value.to_owned());
    };
    match Compression::from_path(path) {
        Some(Compression::Gzip) => default("compression", "gzip"),
        Some(Compression::Zstd) => default("compression", "zstd"),
        None => {}
    }
    let extension = match format {
        Some(Format::Tsv) => {
            default("delimiter", "\t");
            "csv".to_owned()
        }
        Some(Format::Jsonl) => "json".to_owned(),
        Some(format) => format.name().to_owned(),
        None => named.unwrap_or(last),
    };
    // Parquet's codecs need a level there, which nobody else asks for.
    match options.get_mut("compression").filter(|_| format == Some(Format::Parquet)) {
        Some(codec) if ["zstd", "gzip", "brotli"].contains(&&*codec.to_lowercase()) => {
            codec.push_str("(3)");
        }
        _ => {}
    }
    (extension, options)
}

/// A hidden folder beside a target, in which its replacement is written. It goes when dropped.
struct Stage {
    folder: TempDir,
    target: PathBuf,
}

impl Stage {
    fn beside(target: &Path) -> io::Result<Self> {
        let target = fs::canonicalize(target).or_else(|_| std::path::absolute(target))?;
        if target.is_file() {
            // A rename would replace a file that may not be written.
            File::options().append(true).open(&target)?;
        }
        let parent = target.parent().ok_or(io::ErrorKind::IsADirectory)?;
        Ok(Self {
            folder: tempfile::Builder::new().prefix(".tallyql-").tempdir_in(parent)?,
            target,
        })
    }

    /// As a URL, in which no character of the path can be taken for a glob.
    fn url(&self) -> Result<String> {
        let url = url::Url::from_file_path(self.folder.path());
        url.map(String::from).map_err(|()| plan_datafusion_err!("the path has no URL"))
    }

    fn publish(self, draft: &str, is_folder: bool) -> io::Result<()> {
        let (new, old) = (self.folder.path().join(draft), self.folder.path().join("old"));
        if !is_folder {
            File::options().create(true).append(true).open(&new)?;
            if let Ok(replaced) = fs::metadata(&self.target).map(|old| old.permissions()) {
                fs::set_permissions(&new, replaced)?;
            }
            return fs::rename(new, &self.target);
        }
        fs::create_dir_all(&new)?;
        if !self.target.is_dir() {
            return fs::rename(new, &self.target);
        }
        fs::rename(&self.target, &old)?;
        fs::rename(new, &self.target).inspect_err(|_| {
            if fs::rename(&old, &self.target).is_err() {
                // Better a stray folder than a lost one.
                drop(self.folder.keep());
            }
        })
    }
}
