//! Where temporary files go.

use std::path::PathBuf;

use datafusion::prelude::SessionConfig;

/// An engine's temporary folder. It travels as an extension of the session's config.
pub(crate) struct TempFolder(pub PathBuf);

impl TempFolder {
    /// None in a session that is not ours.
    pub fn of(config: &SessionConfig) -> Option<PathBuf> {
        config.get_extension::<Self>().map(|folder| folder.0.clone())
    }
}
