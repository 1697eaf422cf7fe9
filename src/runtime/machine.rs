//! How much memory the machine allows this process.

use sysinfo::{MemoryRefreshKind, System};

/// 80% of what the machine, or the cgroup of this process, allows.
pub(crate) fn default_memory_limit() -> usize {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let machine = Some(system.total_memory()).filter(|&bytes| bytes > 0);
    let allowed = machine.into_iter().chain(cgroup_limit()).min();
    allowed.and_then(|bytes| usize::try_from(bytes / 5 * 4).ok()).unwrap_or(usize::MAX)
}

/// The tightest limit from this process's cgroup up. `sysinfo` looks only at the root.
fn cgroup_limit() -> Option<u64> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
    let tightest = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit = |group: &std::path::Path| {
            let text = std::fs::read_to_string(format!("{root}{}/{file}", group.display())).ok()?;
            text.trim().parse::<u64>().ok()
        };
        std::path::Path::new(group).ancestors().filter_map(limit).min()
    };
    groups.lines().filter_map(tightest).min()
}
