//! `.edit`: a statement in the user's own editor.

use std::{env, fs};

use crate::failure::{Failure, Result};
use crate::{platform, process};

/// What the user saved in place of `text`, or `None` if they left without saving a change.
pub fn edit(text: &str) -> Result<Option<String>> {
    let chosen = ["VISUAL", "EDITOR"].into_iter().filter_map(|name| env::var(name).ok());
    let editor = chosen.into_iter().find(|editor| !editor.trim().is_empty());
    let editor = editor.as_deref().unwrap_or(platform::USUAL_EDITOR);
    // The scratch folder is private, and is removed after a signal too.
    let folder = process::scratch_folder()?;
    let file = tempfile::Builder::new().suffix(".sql").tempfile_in(folder)?.into_temp_path();
    fs::write(&file, text)?;
    if !platform::shell_command(editor, Some(&file)).status()?.success() {
        return Err(Failure::Error(format!("the editor '{editor}' failed, so nothing was run")));
    }
    let saved = fs::read_to_string(&file)?;
    Ok((saved.trim_end() != text.trim_end()).then_some(saved))
}
