//! How much memory the machine allows this process.

use std::path::Path;

use sysinfo::{MemoryRefreshKind, System};

/// 80% of what the machine, or the cgroup of this process, allows.
pub(crate) fn default_memory_limit() -> usize {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let machine = Some(system.total_memory()).filter(|&bytes| bytes > 0);
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let allowed = machine.into_iter().chain(cgroup_limit(&groups, "/sys/fs/cgroup".as_ref())).min();
    allowed.and_then(|bytes| usize::try_from(bytes / 5 * 4).ok()).unwrap_or(usize::MAX)
}

/// The tightest limit from this process's cgroup up. `sysinfo` looks only at the root.
fn cgroup_limit(groups: &str, mount: &Path) -> Option<u64> {
    let tightest = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        // Past `memory.high` a process is not killed, but is slowed to a crawl.
        let (root, files): (_, &[_]) = match controllers {
            "" => (mount.to_owned(), &["memory.max", "memory.high"]),
            "memory" => (mount.join("memory"), &["memory.limit_in_bytes"]),
            _ => return None,
        };
        let limit = |file| std::fs::read_to_string(file).ok()?.trim().parse::<u64>().ok();
        let folders = Path::new(group.trim_start_matches('/')).ancestors().map(|it| root.join(it));
        folders.flat_map(|it| files.iter().map(move |file| it.join(file))).filter_map(limit).min()
    };
    groups.lines().filter_map(tightest).min()
}

#[cfg(test)]
mod tests {
    use std::fs;

    #[test]
    fn the_tightest_of_max_and_high_counts_at_any_level() {
        let mount = tempfile::tempdir().unwrap();
        fs::create_dir_all(mount.path().join("a/b")).unwrap();
        let files =
            [("a/b/memory.max", "900"), ("a/b/memory.high", "max"), ("a/memory.high", "700")];
        for (file, limit) in files {
            fs::write(mount.path().join(file), format!("{limit}\n")).unwrap();
        }
        assert_eq!(super::cgroup_limit("0::/a/b\n", mount.path()), Some(700));
    }
}
