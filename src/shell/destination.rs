//! Where results go, and in what format: standard output, or the file of `--output` or `.output`.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, StringArray};
use arrow::datatypes::Schema;
use tallyql::{Format, OutputFile, WriteOptions, Writer, sql_type_name};

use crate::args::Args;
use crate::failure::{Failure, Result};
use crate::pager::Pager;
use crate::paths::has_extension;
use crate::progress::Progress;
use crate::resources::Resources;
use crate::{console, platform, process};

/// CSV under one of these names would only mislead.
const FOREIGN_EXTENSIONS: &[&str] =
    &["avro", "db", "html", "ods", "orc", "sqlite", "xls", "xlsb", "xlsm", "xml", "zip"];

/// How a result is best read, when the format is `table`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Rows,
    /// A description of something, of which no row can be spared.
    Listing,
    /// The several-line texts of `EXPLAIN`.
    Plan,
}

pub struct Destination {
    /// What `--format` or `.mode` chose.
    format: Option<Format>,
    /// 0 is no limit.
    pub max_rows: usize,
    /// Whether someone is at the prompt, and whether they want a pager.
    pub is_watched: bool,
    pub pages: bool,
    /// The format to which `.expanded off` goes back.
    unexpanded: Option<Format>,
    header: bool,
    escape_formulas: bool,
    resources: Resources,
    file: Option<FileTarget>,
    /// What `.once` chose for the next result.
    once: Option<FileTarget>,
}

struct FileTarget {
    path: PathBuf,
    format: Format,
    /// What will replace the file at the next commit.
    pending: Option<OutputFile>,
    pending_has_result: bool,
    /// Whether earlier results are in the file already, so that its replacement must keep them.
    committed: bool,
    /// The format of a result that no other can follow.
    sole_result: Option<Format>,
}

impl Destination {
    pub fn new(args: &Args) -> Result<Self> {
        let path = args.output.as_deref().filter(|path| path.as_os_str() != "-");
        let file = path.map(|path| {
            let format = args.format.map_or_else(|| format_of(path, None), Ok);
            FileTarget::new(path, format.map_err(Failure::Usage)?)
        });
        Ok(Self {
            format: args.format,
            max_rows: args.max_rows,
            is_watched: false,
            pages: true,
            unexpanded: None,
            header: !args.no_header,
            escape_formulas: args.escape_formulas,
            resources: args.resources.clone(),
            file: file.transpose()?,
            once: None,
        })
    }

    pub fn format(&self) -> Format {
        let usual = || if io::stdout().is_terminal() { Format::Table } else { Format::Csv };
        let file = self.once.as_ref().or(self.file.as_ref());
        file.map(|file| file.format).or(self.format).unwrap_or_else(usual)
    }

    /// Whether results are laid out for a person to read, rather than a program.
    pub fn is_for_the_eye(&self) -> bool {
        matches!(self.format(), Format::Table | Format::Line | Format::Bar | Format::Markdown)
    }

    pub fn expand(&mut self, is_on: bool) {
        let current = self.format();
        if is_on && current != Format::Line {
            self.unexpanded = Some(current);
            self.set_format(Format::Line);
        } else if !is_on && current == Format::Line {
            self.set_format(self.unexpanded.unwrap_or(Format::Table));
        }
    }

    pub fn redirect_once(&mut self, path: &Path) -> Result {
        let format = format_of(path, self.format).map_err(Failure::Error)?;
        self.once = Some(FileTarget::new(path, format)?);
        Ok(())
    }

    fn pager(&self) -> Option<Pager> {
        (self.is_watched && self.pages).then(Pager::for_terminal).flatten()
    }

    /// Writes lines of help to standard output.
    pub fn print(&self, text: &str) -> Result {
        let Some(pager) = self.pager() else { return console::print(text) };
        let text = console::printable_lines(text);
        page(pager, |pager| pager.write_all(text.as_bytes()).map_err(Failure::of_stdout))
    }

    pub fn set_format(&mut self, format: Format) {
        self.format = Some(format);
        if let Some(file) = self.once.as_mut().or(self.file.as_mut()) {
            file.format = format;
        }
    }

    /// Completes the current file, and sends later results to `path` or to standard output.
    pub fn redirect(&mut self, path: Option<&Path>) -> Result {
        self.commit()?;
        let next = path.map(|path| {
            FileTarget::new(path, format_of(path, self.format).map_err(Failure::Error)?)
        });
        let last = std::mem::replace(&mut self.file, next.transpose()?);
        if let Some(FileTarget { path, committed: false, .. }) = last {
            console::warning(&format!("there was no result, so {} is untouched", path.display()));
        }
        Ok(())
    }

    /// Makes the results so far appear in the file.
    pub fn commit(&mut self) -> Result {
        let Some(file) = &mut self.file else { return Ok(()) };
        if std::mem::take(&mut file.pending_has_result)
            && let Some(pending) = file.pending.take()
        {
            process::check_interrupt()?;
            pending.commit()?;
            file.committed = true;
        }
        Ok(())
    }

    pub fn show(
        &mut self,
        schema: &Schema,
        batches: impl Iterator<Item = Result<RecordBatch>>,
        shape: Shape,
        progress: &mut Progress,
    ) -> Result {
        let Some(once) = self.once.take() else {
            return self.write(schema, batches, shape, progress);
        };
        let usual = self.file.replace(once);
        let outcome = self.write(schema, batches, shape, progress).and_then(|()| self.commit());
        self.file = usual;
        outcome
    }

    fn write(
        &mut self,
        schema: &Schema,
        batches: impl Iterator<Item = Result<RecordBatch>>,
        shape: Shape,
        progress: &mut Progress,
    ) -> Result {
        let (format, is_for_the_eye) = (self.format(), self.is_for_the_eye());
        let names_types = is_for_the_eye && shape == Shape::Listing;
        let batches = batches.map(|it| if names_types { with_sql_types(it?) } else { it });
        let pager = self.pager().filter(|_| is_for_the_eye);
        let max_rows = Some(self.max_rows).filter(|&rows| rows > 0 && shape == Shape::Rows);
        let options = WriteOptions::new(format)
            .header(self.header)
            .escape_formulas(self.escape_formulas)
            .max_rows(max_rows);
        let options = self.resources.for_writer(options);
        let is_plan = shape == Shape::Plan && format == Format::Table;
        let write =
            |mut output: InterruptibleOutput<'_>, options, failed: fn(io::Error) -> Failure| {
                if is_plan {
                    return batches
                        .into_iter()
                        .try_for_each(|b| write_plan(&b?, &mut output).map_err(failed));
                }
                let mut writer = Writer::new(output, schema, &options).map_err(failed)?;
                for batch in batches {
                    writer.write(&batch?).map_err(failed)?;
                }
                writer.finish().map(drop).map_err(failed)
            };

        let Some(file) = &mut self.file else {
            let terminal = io::stdout().is_terminal();
            let color = terminal && console::color_allowed();
            let options = options.terminal(terminal).color(color).width(console::width());
            // On a terminal, rows that have come must not wait for later ones.
            let options = if terminal { options.threads(1) } else { options };
            // The progress bar stays only if output goes to a file, as a pipe may end at the terminal.
            let is_to_file = progress.is_active() && platform::is_stdout_a_file();
            let progress = (!is_to_file).then_some(progress);
            if let Some(pager) = pager {
                return page(pager, |out| {
                    write(InterruptibleOutput { out, progress }, options, Failure::of_stdout)
                });
            }
            let output = InterruptibleOutput { out: &mut io::stdout().lock(), progress };
            return write(output, options, Failure::of_stdout);
        };
        let mut pending = file.take_pending()?;
        let (options, terminal) = (options.for_file(&mut pending), pending.is_terminal());
        let failed: fn(io::Error) -> Failure =
            if pending.is_standard_output() { Failure::of_stdout } else { Failure::from };
        write(
            InterruptibleOutput { out: &mut pending, progress: terminal.then_some(progress) },
            options,
            failed,
        )?;
        (file.pending, file.pending_has_result) = (Some(pending), true);
        file.sole_result = Some(format).filter(|&format| is_whole_file(format));
        Ok(())
    }
}

impl FileTarget {
    /// Opens the temporary file at once, so that a bad path is known before a long query and not after it.
    fn new(path: &Path, format: Format) -> Result<Self> {
        let pending = Some(OutputFile::create(path)?);
        let (pending_has_result, committed, sole_result) = Default::default();
        Ok(Self {
            path: path.to_owned(),
            format,
            pending,
            pending_has_result,
            committed,
            sole_result,
        })
    }

    /// The caller puts it back only after writing a whole result, so a failed one is dropped.
    fn take_pending(&mut self) -> Result<OutputFile> {
        let own = Some(self.format).filter(|&format| is_whole_file(format));
        if let Some(format) = self.sole_result.or(own)
            && (self.pending_has_result || self.committed)
        {
            let path = self.path.display();
            return Err(Failure::Error(format!("{path} can hold only one {format} result")));
        }
        self.pending_has_result = false;
        Ok(match self.pending.take() {
            Some(pending) => pending,
            None if self.committed => OutputFile::append(&self.path)?,
            None => OutputFile::create(&self.path)?,
        })
    }
}

/// Whether a result in this format must be alone in its file.
fn is_whole_file(format: Format) -> bool {
    matches!(format, Format::Parquet | Format::Arrow | Format::Json | Format::Xlsx)
}

/// The format that the extension names, or else the chosen one, or else CSV.
fn format_of(path: &Path, chosen: Option<Format>) -> Result<Format, String> {
    if let Some(foreign) = FOREIGN_EXTENSIONS.iter().find(|foreign| has_extension(path, foreign)) {
        let known = ".csv, .tsv, .json, .jsonl, .md, .parquet, .arrow or .xlsx";
        return Err(format!("cannot write a .{foreign} file: use {known}"));
    }
    Ok(Format::from_path(path).or(chosen).unwrap_or(Format::Csv))
}

fn page(mut pager: Pager, write: impl FnOnce(&mut Pager) -> Result) -> Result {
    let outcome = write(&mut pager);
    pager.finish()?;
    // The user may leave the pager before the end.
    outcome.or_else(|it| if matches!(it, Failure::ClosedPipe) { Ok(()) } else { Err(it) })
}

/// A listing of columns, with SQL's names for the types that programs get by Arrow's.
fn with_sql_types(listing: RecordBatch) -> Result<RecordBatch> {
    let (schema, mut columns, _) = listing.into_parts();
    for (field, column) in schema.fields().iter().zip(&mut columns) {
        if let Some(names) = column.as_string_opt::<i32>().filter(|_| field.name() == "data_type") {
            let in_sql = |name: &str| name.parse().map_or(name.into(), |it| sql_type_name(&it));
            *column = Arc::new(names.iter().map(|name| name.map(in_sql)).collect::<StringArray>());
        }
    }
    RecordBatch::try_new(schema, columns).map_err(|error| Failure::Error(error.to_string()))
}

fn write_plan(batch: &RecordBatch, out: &mut impl Write) -> io::Result<()> {
    let columns: Vec<_> = batch.columns().iter().filter_map(|c| c.as_string_opt::<i32>()).collect();
    for row in 0..batch.num_rows() {
        for column in &columns {
            out.write_all(console::printable_lines(column.value(row)).as_bytes())?;
        }
        out.write_all(b"\n")?;
    }
    out.flush()
}

/// A writer that stops at an interrupt, and clears a progress bar that it would run into.
struct InterruptibleOutput<'a> {
    out: &'a mut dyn Write,
    progress: Option<&'a mut Progress>,
}

impl Write for InterruptibleOutput<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        /// One list can be gigabytes of text.
        const BYTES_BETWEEN_CHECKS: usize = 128 * 1024;
        if let Some(progress) = self.progress.take() {
            progress.stop();
        }
        if process::is_interrupted() {
            return Err(io::Error::other("interrupted"));
        }
        self.out.write(&bytes[..bytes.len().min(BYTES_BETWEEN_CHECKS)])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
