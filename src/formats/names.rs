//! Column names: making them unique, and matching them between files.

use std::collections::{HashMap, HashSet};

/// The most columns that a table may have.
pub const MAX_COLUMNS: usize = 65_536;

/// Names a blank column `columnN`, and a repeat of a name `name_1`, `name_2`, ….
pub fn unique(names: &[impl AsRef<str>]) -> Vec<String> {
    number_repeats(names, |index| format!("column{index}"))
}

/// Names a repeat of a name `name_1`, `name_2`, …, and a blank by its index as `blank` says.
pub fn number_repeats(names: &[impl AsRef<str>], blank: fn(usize) -> String) -> Vec<String> {
    let written: HashSet<&str> = names.iter().map(AsRef::as_ref).collect();
    let mut taken = HashSet::new();
    let mut repeats: HashMap<String, usize> = HashMap::new();
    let choose = |(index, own): (usize, &str)| {
        let stem = if own.is_empty() { blank(index) } else { own.to_owned() };
        let mut name = stem.clone();
        // A name that is made up gives way to one that the file has further on.
        while taken.contains(&name) || (name != own && written.contains(name.as_str())) {
            let count = repeats.entry(stem.clone()).or_default();
            *count += 1;
            name = format!("{stem}_{count}");
        }
        taken.insert(name.clone());
        name
    };
    names.iter().map(AsRef::as_ref).enumerate().map(choose).collect()
}

/// The columns of several files, in the order in which they first appear.
#[derive(Debug, Default)]
pub struct Union {
    names: Vec<String>,
    exact: HashMap<String, usize>,
    folded: HashMap<String, usize>,
}

impl Union {
    /// Where each of one more file's columns belongs: under its own name, else under one that
    /// differs only in letter case and that the file does not have too, else at the end.
    pub fn add(&mut self, names: &[impl AsRef<str>]) -> Vec<usize> {
        let names = unique(names);
        let mut claimed: HashSet<_> =
            names.iter().filter_map(|name| self.exact.get(name).copied()).collect();
        let place = |name: String| {
            if let Some(&place) = self.exact.get(&name) {
                return place;
            }
            let similar = *self.folded.entry(name.to_lowercase()).or_insert(self.names.len());
            if similar < self.names.len() && claimed.insert(similar) {
                return similar;
            }
            claimed.insert(self.names.len());
            self.exact.insert(name.clone(), self.names.len());
            self.names.push(name);
            self.names.len() - 1
        };
        names.into_iter().map(place).collect()
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }
}
