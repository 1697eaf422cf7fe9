//! Profiling the start of a file while its end is still being written.
//!
//! The sniffer goes on from here if it comes to the same layout once it can see all of the file. Any
//! error ends the head start, and is left for the sniffer to find.

use std::sync::Arc;

use super::content::Content;
use super::dialect_detection::detect_layout;
use super::layout::CsvLayout;
use super::options::SniffOptions;
use super::profiler::{PARTS_AT_ONCE, Profiler, Progress};
use super::split::{is_in_body, row_start};
use crate::formats::text::encoding::{self, Charset};
use crate::runtime::parallel;

/// What has been read of a file's first parts.
pub struct HeadStart {
    layout: Arc<CsvLayout>,
    columns: Vec<bool>,
    progress: Progress,
}

impl HeadStart {
    /// How far `profiler` has got, if it would have read these parts alike.
    pub(super) fn progress_of(&self, profiler: &Profiler) -> Option<Progress> {
        let (footer, warnings) = (profiler.layout.footer.clone(), profiler.layout.warnings.clone());
        let is_alike = **profiler.layout
            == CsvLayout { footer, warnings, ..(*self.layout).clone() }
            && profiler.columns == self.columns
            && self.progress.end() < profiler.layout.end();
        is_alike.then(|| self.progress.clone())
    }
}

/// `start` waits for so many of the file's first bytes, or for its end. Each part is read within a
/// start of a fixed length, so the result does not depend on how fast the file grows.
pub fn head_start<C: Content>(
    start: &(dyn Fn(u64) -> Option<C> + Sync),
    options: &SniffOptions,
    threads: usize,
) -> Option<HeadStart> {
    let (part, probe) = (options.sizes.part, options.sizes.probe as u64);
    let around = |cut: u64| start(cut * part + probe);
    let first = around(1).filter(|content| !content.is_compressed())?;
    let head = first.bytes(0, encoding::HEAD_BYTES).ok()?;
    let charset = Charset::declared(&head, options.charset).ok()?;
    let options = SniffOptions { charset, skip_footer: Some(false), ..options.clone() };
    let layout = Arc::new(detect_layout(&first, &options).ok()?.strict());
    if layout.names.is_empty() || !layout.charset.is_stateless() || !is_in_body(&layout, part) {
        return None;
    }
    let columns = vec![!options.all_text; layout.names.len()];
    let read = |&cut: &u64| {
        let exact = |cut| row_start(&around(cut)?, &layout, cut * part).ok();
        let (range, content) = (exact(cut - 1)?..exact(cut)?, around(cut)?);
        let range = Some(range).filter(|it| it.start < it.end && it.end < content.size())?;
        let profiler = Profiler { content: &content, layout: &layout, columns: columns.clone() };
        Some((range.end, profiler.read(range, None).ok()?))
    };
    let mut progress = Progress::default();
    loop {
        let next = progress.parts.len() as u64 + 1;
        let cuts = Vec::from_iter(next..next + PARTS_AT_ONCE as u64);
        for found in parallel::map(&cuts, threads, read) {
            let Some((end, seen)) = found else {
                return Some(HeadStart { layout, columns, progress });
            };
            progress.add(end, seen);
        }
    }
}
