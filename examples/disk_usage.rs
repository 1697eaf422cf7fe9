//! Where a folder's space has gone: a small program around an embedded engine.
//!
//!     cargo run --example disk_usage -- FOLDER [EXTENSION]...

use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{env, fs, io};

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use tallyql::{Engine, printable};

#[derive(Serialize, Deserialize)]
struct File {
    path: String,
    extension: Option<String>,
    bytes: u64,
    modified: SystemTime,
}

#[derive(Deserialize)]
struct Usage {
    extension: String,
    files: u64,
    size: String,
    changed: NaiveDate,
    largest: Vec<File>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = env::args().skip(1);
    let mut folders = vec![PathBuf::from(arguments.next().ok_or("give a folder")?)];
    let extensions: Vec<String> = arguments.collect();

    let engine = Engine::builder().file_access(false).build()?;
    engine.register_function("readable", |bytes: u64| Ok(readable(bytes)))?;
    engine.register_rows::<File>("files", &[])?;
    while let Some(folder) = folders.pop() {
        match list(&folder, &mut folders) {
            Ok(files) => drop(engine.append_rows("files", files)?),
            Err(error) => eprintln!("skipped {folder:?}: {error}"),
        }
    }

    let by_extension = engine.query(
        "SELECT extension, count(*) AS files, readable(sum(bytes)) AS size,
                max(modified)::DATE AS changed, max_by(f, bytes, 2) AS largest
         FROM files f WHERE extension IN ($wanted) OR ($all AND extension IS NOT NULL)
         GROUP BY extension ORDER BY sum(bytes) DESC LIMIT 10",
    );
    let by_extension =
        by_extension.param("wanted", &extensions).param("all", extensions.is_empty());
    for usage in by_extension.timeout(Duration::from_secs(60)).run()?.into_rows() {
        let Usage { extension, files, size, changed, largest } = usage?;
        println!(".{}: {size} in {files} files, last changed {changed}", printable(&extension));
        for file in largest {
            println!("  {:>9}  {}", readable(file.bytes), printable(&file.path));
        }
    }

    let older =
        engine.prepare("SELECT coalesce(sum(bytes), 0) FROM files WHERE modified < $time")?;
    for days in [7, 30, 365] {
        let time = SystemTime::now() - Duration::from_secs(days * 86_400);
        let bytes: u64 = older.query().param("time", time).run()?.one()?;
        println!("unchanged for {days} days: {}", readable(bytes));
    }
    Ok(())
}

/// The files in `folder`. Its folders are added to `folders`, and links are left out.
fn list(folder: &Path, folders: &mut Vec<PathBuf>) -> io::Result<Vec<File>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (path, metadata) = (entry.path(), entry.metadata()?);
        if metadata.is_dir() {
            folders.push(path);
        } else if metadata.is_file() {
            files.push(File {
                extension: path.extension().map(|it| it.to_string_lossy().to_lowercase()),
                path: path.display().to_string(),
                bytes: metadata.len(),
                modified: metadata.modified()?.max(SystemTime::UNIX_EPOCH),
            });
        }
    }
    Ok(files)
}

fn readable(bytes: u64) -> String {
    match bytes.checked_ilog(1000).unwrap_or(0).min(4) {
        0 => format!("{bytes} B"),
        power => {
            let unit = ["kB", "MB", "GB", "TB"][power as usize - 1];
            format!("{:.1} {unit}", bytes as f64 / 1000_f64.powi(power as i32))
        }
    }
}
