//! Spooling: a pipe can be read only once, so it is copied to a temporary file that has no name.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read};

use datafusion::prelude::SessionConfig;

use super::input::Input;
use crate::error::{FileError, FileResult};
use crate::runtime::{TempFolder, platform};

/// Reads `pipe` to its end. Errors and warnings call the copy `name`.
pub(crate) fn spool(name: &str, pipe: &mut dyn Read, config: &SessionConfig) -> FileResult<Input> {
    let folder = TempFolder::of(config).unwrap_or_else(std::env::temp_dir);
    let mut copy = || {
        let mut file = tempfile::tempfile_in(&folder)?;
        io::copy(pipe, &mut file)?;
        Input::spooled(name, file)
    };
    copy().map_err(|error| {
        let cause = FileError::caused_by(name, &error).cause;
        FileError::new(name, format!("cannot keep a copy in {}: {cause}", folder.display()))
    })
}

/// A file with no name in `folder`, which is made only once it would hold several megabytes.
#[cfg(feature = "excel")]
pub(crate) fn spooled_file(folder: &std::path::Path) -> tempfile::SpooledTempFile {
    const IN_MEMORY_BYTES: usize = 4 << 20;
    tempfile::spooled_tempfile_in(IN_MEMORY_BYTES, folder)
}

/// Spools what is at `path`, unless that is a file, a folder or nothing.
pub(super) fn spool_if_pipe(path: &str, config: &SessionConfig) -> FileResult<Option<Input>> {
    if !fs::metadata(path).is_ok_and(|it| !it.is_file() && !it.is_dir()) {
        return Ok(None);
    }
    let mut pipe = open_pipe(path).map_err(|error| FileError::caused_by(path, &error))?;
    spool(path, &mut pipe, config).map(Some)
}

fn open_pipe(path: &str) -> io::Result<File> {
    let pipe = File::open(path)?;
    if !platform::is_pipe(&pipe.metadata()?) && !pipe.is_terminal() {
        return Err(io::Error::other("this is a device, not a file or a pipe"));
    }
    Ok(pipe)
}
