//! Noticing files that do not belong to a table, such as a README or a part with no header.

use std::cmp::Reverse;

use crate::error::Warning;
use crate::runtime::Report;
use crate::storage::input::Input;

/// More warnings than this would scroll the first ones away. The rest are counted.
const MOST_NAMED: usize = 20;

/// Groups the files that share a column, directly or through others, and warns of each file outside
/// the group that has the most. `found` pairs the table's `columns` with each file's.
pub(super) fn warn_of_unrelated(
    inputs: &[Input],
    found: &[Vec<(usize, usize)>],
    columns: usize,
    report: &Report,
) {
    // A union-find structure: each column points to an earlier one of its group, or to itself.
    let mut parents: Vec<_> = (0..columns).collect();
    for own in found {
        let roots: Vec<_> = own.iter().map(|&(column, _)| root(&parents, column)).collect();
        let least = roots.iter().copied().min().unwrap_or_default();
        roots.into_iter().for_each(|root| parents[root] = least);
    }
    let grouped = inputs.iter().zip(found);
    let grouped: Vec<_> =
        grouped.filter_map(|(input, own)| Some((input, root(&parents, own.first()?.0)))).collect();
    let mut sizes = vec![(0, 0); columns];
    for &(input, group) in &grouped {
        sizes[group] = (sizes[group].0 + 1, sizes[group].1 + input.size());
    }
    let Some(&(member, main)) = grouped.iter().min_by_key(|(_, group)| Reverse(sizes[*group]))
    else {
        return;
    };
    let mut unrelated = grouped.iter().filter(|(_, group)| *group != main);
    for (input, _) in unrelated.by_ref().take(MOST_NAMED) {
        let remark = format!(
            "it shares no column with {} and may not belong with it, or may lack a header; its rows were kept",
            member.name
        );
        report.warn(Warning::new(input.error(remark).to_string()));
    }
    if let more @ 1.. = unrelated.count() {
        report
            .warn(Warning::new(format!("{more} more files share no column with {}", member.name)));
    }
}

fn root(parents: &[usize], mut column: usize) -> usize {
    while parents[column] != column {
        column = parents[column];
    }
    column
}
