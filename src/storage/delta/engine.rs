//! The kernel's access to files: local ones only, and only to read.
//!
//! A log may give any URL for a deletion vector or a part of a checkpoint. The kernel's default
//! engine would fetch one that looks presigned, and take any other for a local path.

use std::sync::Arc;

use bytes::Bytes;
use delta_kernel::schema::SchemaRef;
use delta_kernel::{
    Engine, EngineData, EvaluationHandler, FileDataReadResultIterator, FileMeta, FileSize,
    FileSlice, JsonHandler, KernelError, KernelResult, KernelResultIteratorStatic, ParquetFooter,
    ParquetHandler, PredicateRef, StorageHandler,
};
use delta_kernel_default_engine::DefaultEngineBuilder;
use object_store::local::LocalFileSystem;
use url::Url;

#[derive(Clone)]
pub(super) struct LocalEngine(Arc<dyn Engine>);

impl LocalEngine {
    pub fn new() -> Self {
        Self(Arc::new(DefaultEngineBuilder::new(Arc::new(LocalFileSystem::new())).build()))
    }
}

/// The message leaves out the URL, whose query may be a secret.
pub(super) fn check_local(url: &Url) -> KernelResult<()> {
    match url.scheme() {
        "file" if url.host().is_none() => Ok(()),
        scheme => Err(KernelError::unsupported(format!(
            "it refers to a {scheme}:// URL, and only local files can be read"
        ))),
    }
}

fn read_only<T>() -> KernelResult<T> {
    Err(KernelError::unsupported("a Delta table can only be read"))
}

impl Engine for LocalEngine {
    fn evaluation_handler(&self) -> Arc<dyn EvaluationHandler> {
        self.0.evaluation_handler()
    }

    fn storage_handler(&self) -> Arc<dyn StorageHandler> {
        Arc::new(self.clone())
    }

    /// It is given only files that were listed, and has no client for a network.
    fn json_handler(&self) -> Arc<dyn JsonHandler> {
        self.0.json_handler()
    }

    fn parquet_handler(&self) -> Arc<dyn ParquetHandler> {
        Arc::new(self.clone())
    }
}

impl StorageHandler for LocalEngine {
    fn list_from(&self, path: &Url) -> KernelResult<KernelResultIteratorStatic<FileMeta>> {
        check_local(path)?;
        self.0.storage_handler().list_from(path)
    }

    fn read_files(&self, files: Vec<FileSlice>) -> KernelResult<KernelResultIteratorStatic<Bytes>> {
        files.iter().try_for_each(|(url, _)| check_local(url))?;
        self.0.storage_handler().read_files(files)
    }

    fn head(&self, path: &Url) -> KernelResult<FileMeta> {
        check_local(path)?;
        self.0.storage_handler().head(path)
    }

    fn copy_atomic(&self, _: &Url, _: &Url) -> KernelResult<()> {
        read_only()
    }

    fn put(&self, _: &Url, _: Bytes, _: bool) -> KernelResult<()> {
        read_only()
    }

    fn delete(&self, _: &Url) -> KernelResult<()> {
        read_only()
    }
}

impl ParquetHandler for LocalEngine {
    fn read_parquet_files(
        &self,
        files: &[FileMeta],
        schema: SchemaRef,
        predicate: Option<PredicateRef>,
    ) -> KernelResult<FileDataReadResultIterator> {
        files.iter().try_for_each(|file| check_local(&file.location))?;
        self.0.parquet_handler().read_parquet_files(files, schema, predicate)
    }

    fn read_parquet_footer(&self, file: &FileMeta) -> KernelResult<ParquetFooter> {
        check_local(&file.location)?;
        self.0.parquet_handler().read_parquet_footer(file)
    }

    fn write_parquet_file(
        &self,
        _: Url,
        _: KernelResultIteratorStatic<Box<dyn EngineData>>,
    ) -> KernelResult<FileSize> {
        read_only()
    }
}
