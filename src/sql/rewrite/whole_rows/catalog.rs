//! The functions that take a table, and their documentation.

use std::ops::RangeInclusive;

/// Which rows a function keeps, of each `per` group.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Question {
    Singles,
    Duplicates,
    OddCount,
    DistinctBy,
    Collapse,
    AllBest { greatest: bool },
    Best { greatest: bool },
    Frequencies,
    MostCommon,
}

impl Question {
    /// How many arguments may follow the table, `n` included.
    pub fn arguments(self) -> RangeInclusive<usize> {
        match self {
            Self::AllBest { .. } => 1..=1,
            Self::Best { .. } => 1..=2,
            Self::Frequencies => 1..=usize::MAX,
            Self::MostCommon => 2..=usize::MAX,
            _ => 0..=usize::MAX,
        }
    }
}

pub(crate) struct RowFunction {
    pub name: &'static str,
    pub(super) question: Question,
    /// The arguments between the table and `per`.
    pub(super) keys: &'static str,
    pub description: &'static str,
    pub example: &'static str,
}

impl RowFunction {
    pub fn named(name: &str) -> Option<&'static Self> {
        ROW_FUNCTIONS.iter().find(|function| function.name == name)
    }

    pub fn syntax(&self) -> String {
        format!("FROM {}(table{}[, per => group])", self.name, self.keys)
    }

    /// Each argument's name and meaning.
    pub fn arguments(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let key = match self.question {
            Question::AllBest { .. } | Question::Best { .. } => {
                "An expression over its columns, or several as (a, b). Rows where it is NULL are skipped."
            }
            Question::Frequencies | Question::MostCommon => {
                "An expression over its columns. NULL is a key like any other."
            }
            _ => "An expression over its columns, NULL being a key. With none, the whole row.",
        };
        let has_count = matches!(self.question, Question::Best { .. } | Question::MostCommon);
        [
            Some(("table", "A name, a 'path' or a (query).")),
            Some(("key", key)),
            has_count.then_some(("n", "A constant from 0 to 1,000,000.")),
            Some(("group", "An expression, or several as (a, b). Each group is asked on its own.")),
        ]
        .into_iter()
        .flatten()
    }
}

pub(crate) const ROW_FUNCTIONS: &[RowFunction] = &[
    RowFunction {
        name: "singles",
        question: Question::Singles,
        keys: "[, key, …]",
        description: "The rows whose key occurs once.",
        example: "FROM singles('queries/data/people.csv', last_name)",
    },
    RowFunction {
        name: "duplicates",
        question: Question::Duplicates,
        keys: "[, key, …]",
        description: "Every row whose key occurs more than once.",
        example: "FROM duplicates('queries/data/people.csv', first_name, last_name)",
    },
    RowFunction {
        name: "odd_count",
        question: Question::OddCount,
        keys: "[, key, …]",
        description: "The first row of each key that occurs an odd number of times.",
        example: "FROM odd_count('queries/data/orders.csv', customer)",
    },
    RowFunction {
        name: "distinct_by",
        question: Question::DistinctBy,
        keys: "[, key, …]",
        description: "The first row of each key.",
        example: "FROM distinct_by('queries/data/people.csv', last_name, per => country)",
    },
    RowFunction {
        name: "collapse",
        question: Question::Collapse,
        keys: "[, key, …]",
        description: "The first row of each run of neighbours with equal keys.",
        example: "FROM collapse('queries/data/log.csv', status, per => service)",
    },
    RowFunction {
        name: "min_all",
        question: Question::AllBest { greatest: false },
        keys: ", key",
        description: "Every row that is tied at the least key.",
        example: "FROM min_all('queries/data/widgets.csv', stock, per => kind)",
    },
    RowFunction {
        name: "max_all",
        question: Question::AllBest { greatest: true },
        keys: ", key",
        description: "Every row that is tied at the greatest key.",
        example: "FROM max_all('queries/data/widgets.csv', stock)",
    },
    RowFunction {
        name: "min_by",
        question: Question::Best { greatest: false },
        keys: ", key[, n]",
        description: "The row with the least key, or the `n` with the least, in input order. The \
            earlier row wins a tie.",
        example: "FROM min_by('queries/data/widgets.csv', price, per => kind)",
    },
    RowFunction {
        name: "max_by",
        question: Question::Best { greatest: true },
        keys: ", key[, n]",
        description: "The row with the greatest key, or the `n` with the greatest, in input order. \
            The earlier row wins a tie.",
        example: "FROM max_by('queries/data/orders.csv', day, 2, per => customer)",
    },
    RowFunction {
        name: "frequencies",
        question: Question::Frequencies,
        keys: ", key[, …]",
        description: "A row for each key, with its group, the key and its `count`, in the order in \
            which they first occur.",
        example: "FROM frequencies('queries/data/people.csv', last_name, per => country)",
    },
    RowFunction {
        name: "most_common",
        question: Question::MostCommon,
        keys: ", key[, …], n",
        description: "The `n` most common keys and all that tie with the last, each with its group \
            and its `count`, the highest count first.",
        example: "FROM most_common('queries/data/people.csv', first_name, 1)",
    },
];
