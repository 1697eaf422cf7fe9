//! Writing a folder of files, with a subfolder for each partition.
//!
//! The first few partitions to appear have their files open, and are written as their rows come.
//! The rows of any others are deferred, and written a partition at a time at the end. So each
//! partition is one file in input order, however few files may be open and however little memory
//! there is.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take_record_batch;
use arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::execution::TaskContext;

use super::deferred::DeferredRows;
use super::keys::Partitions;
use super::target::FolderOptions;
use crate::catalog::partition_names::type_entry;
use crate::formats::encoder::Parallelism;
use crate::formats::values::names::value_type;
use crate::formats::{Format, WriteOptions, Writer, writer_memory};
use crate::runtime::parallel;
use crate::storage::OutputFile;
use crate::storage::any_folder::AnyFolder;
use crate::storage::output_folder::{IfExists, Replaceable};
use crate::storage::temporary::Temporary;

/// Enough for the usual keys, such as a month, and far below any system's limit on open files.
const MAX_OPEN_FILES: usize = 16;

pub(super) struct FolderWriter {
    files: Files,
    /// The places of the columns that the files hold.
    columns: Vec<usize>,
    /// `None` if there are no keys, and all rows go to the folder itself.
    partitions: Option<Partitions>,
    open: Vec<PartitionWriter>,
    max_open: usize,
    deferred: DeferredRows,
}

/// What it takes to start one more file.
struct Files {
    folder: AnyFolder,
    schema: Schema,
    options: WriteOptions,
    parallelism: Parallelism,
    max_rows: usize,
}

struct PartitionWriter {
    subfolder: PathBuf,
    writer: Option<Writer<OutputFile>>,
    files_started: u64,
    rows_in_file: usize,
}

impl FolderWriter {
    pub fn new(
        path: &Path,
        schema: &Schema,
        options: WriteOptions,
        FolderOptions { keys, keeps_keys, if_exists }: FolderOptions,
        context: &TaskContext,
    ) -> Result<Self> {
        let is_kept = |column: &usize| keeps_keys || !keys.contains(column);
        let columns: Vec<_> = (0..schema.fields().len()).filter(is_kept).collect();
        let key_types = keys
            .iter()
            .map(|&key| schema.field(key))
            .map(|key| (type_entry(key.name()), value_type(key.data_type()).to_string()));
        let file_schema = schema.project(&columns)?.with_metadata(key_types.collect());
        // What the format refuses is an error even if there turn out to be no rows.
        Writer::new(io::sink(), &file_schema, &options)?;

        // Half of the writer's memory is for open files, and half for deferred rows.
        let half = options.memory() / 2;
        let most_open = if keys.is_empty() { 1 } else { MAX_OPEN_FILES };
        let max_open = (half / (writer_memory(&options) + AnyFolder::memory_per_file(path)))
            .clamp(1, most_open);
        let mut parallelism = Parallelism::new(&options);
        parallelism.queue_bytes /= max_open;

        let (extension, replaceable) = file_names(&options, !keys.is_empty());
        let folder = AnyFolder::create(path, extension, if_exists, replaceable)?;
        let max_rows = context.session_config().options().execution.soft_max_rows_per_output_file;
        let max_rows = max_rows.get();
        let files = Files { folder, schema: file_schema, options, parallelism, max_rows };
        let mut open = Vec::new();
        let partitions = (!keys.is_empty()).then(|| Partitions::new(schema, &keys)).transpose()?;
        if partitions.is_none() {
            open.push(PartitionWriter::new(Path::new("")));
            // Even with no rows, a new folder has a file to tell its columns.
            if if_exists != IfExists::Append {
                open[0].writer(&files)?;
            }
        }
        let deferred = DeferredRows::new(half, context);
        Ok(Self { files, columns, partitions, open, max_open, deferred })
    }

    pub fn temporary(&self) -> Temporary {
        self.files.folder.temporary()
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let Some(partitions) = &mut self.partitions else {
            return Ok(self.open[0].write(batch, &self.files)?);
        };
        let (assigned, batch) = (partitions.assign(batch)?, batch.project(&self.columns)?);
        let newly_open = self.open.len()..partitions.len().min(self.max_open);
        self.open.extend(newly_open.map(|it| PartitionWriter::new(partitions.folder(it))));

        // The rows of each open partition, and last those of all the others.
        let mut selections = vec![Vec::new(); self.max_open + 1];
        for (row, &partition) in (0..).zip(&assigned) {
            selections[partition.min(self.max_open)].push(row);
        }
        for (place, rows) in selections.into_iter().enumerate().filter(|(_, it)| !it.is_empty()) {
            let selected = match rows.len() == batch.num_rows() {
                true => batch.clone(),
                false => take_record_batch(&batch, &UInt32Array::from(rows))?,
            };
            match self.open.get_mut(place) {
                Some(open) => open.write(&selected, &self.files)?,
                None => {
                    let others = assigned.iter().copied().filter(|&it| it >= self.max_open);
                    self.deferred.push(selected, others)?;
                }
            }
        }
        Ok(())
    }

    pub fn commit(self) -> Result<()> {
        let Self { files, partitions, open, max_open, deferred, .. } = self;
        open.into_iter().try_for_each(|mut partition| partition.end_file())?;
        if let Some(partitions) = partitions {
            let remaining: Vec<_> = (max_open..partitions.len()).collect();
            let threads = files.options.usable_threads().min(max_open);
            let written = parallel::map(&remaining, threads, |&partition| {
                let mut writer = PartitionWriter::new(partitions.folder(partition));
                deferred.read(partition, |batch| writer.write(batch, &files))?;
                Ok(writer.end_file()?)
            });
            written.into_iter().collect::<Result<()>>()?;
        }
        files.folder.commit()
    }
}

/// The extension of the new files, and what they may replace. TSV and JSON Lines take the
/// extensions by which DataFusion looks for them.
fn file_names(options: &WriteOptions, has_partitions: bool) -> (String, Replaceable) {
    const DATA: [&str; 4] = ["csv", "json", "parquet", "arrow"];
    let own = match options.format {
        Format::Tsv => "csv",
        Format::Jsonl => "json",
        Format::Markdown => "md",
        other => other.name(),
    };
    let extension = match options.file_compression() {
        Some(compression) => format!("{}.{}", own, compression.extension()),
        None => own.to_owned(),
    };
    let extensions = DATA.into_iter().filter(|_| has_partitions).chain([own]).collect();
    (extension, Replaceable { extensions, has_partitions })
}

impl PartitionWriter {
    fn new(subfolder: &Path) -> Self {
        Self { subfolder: subfolder.to_owned(), writer: None, files_started: 0, rows_in_file: 0 }
    }

    /// That of the present file, which is started if need be.
    fn writer(&mut self, files: &Files) -> io::Result<&mut Writer<OutputFile>> {
        let Files { folder, schema, options, parallelism, .. } = files;
        match &mut self.writer {
            Some(writer) => Ok(writer),
            none => {
                let mut file = folder.create_file(&self.subfolder, self.files_started)?;
                self.files_started += 1;
                file.compress(
                    options.file_compression(),
                    options.level,
                    Arc::clone(&parallelism.pool),
                );
                Ok(none.insert(Writer::with_parallelism(
                    file,
                    schema,
                    options,
                    parallelism.clone(),
                )?))
            }
        }
    }

    fn write(&mut self, batch: &RecordBatch, files: &Files) -> io::Result<()> {
        let mut start = 0;
        while start < batch.num_rows() {
            let rows = (batch.num_rows() - start).min(files.max_rows - self.rows_in_file);
            self.writer(files)?.write(&batch.slice(start, rows))?;
            start += rows;
            self.rows_in_file += rows;
            if self.rows_in_file == files.max_rows {
                self.end_file()?;
            }
        }
        Ok(())
    }

    fn end_file(&mut self) -> io::Result<()> {
        self.rows_in_file = 0;
        self.writer.take().map_or(Ok(()), |writer| writer.finish()?.commit())
    }
}
