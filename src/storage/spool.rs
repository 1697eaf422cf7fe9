//! Spooling: a pipe can be read only once, so it is copied to a temporary file that has no name.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read};

use datafusion::prelude::SessionConfig;

use super::input::Input;
use crate::error::{FileError, FileResult};
use crate::runtime::TempFolder;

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
    #[cfg(unix)]
    let is_pipe = std::os::unix::fs::FileTypeExt::is_fifo(&pipe.metadata()?.file_type());
    #[cfg(not(unix))]
    let is_pipe = true;
    if !is_pipe && !pipe.is_terminal() {
        return Err(io::Error::other("this is a device, not a file or a pipe"));
    }
    Ok(pipe)
}
