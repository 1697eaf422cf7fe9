//! Types that hold until a value shows otherwise.
//!
//! A timestamp has nanoseconds unless it needs the range of microseconds, and a decimal quotient
//! has 18 places unless its integer digits need the room. Only the data can tell. So a statement is
//! first planned with the finer types, and if a value overflows one, again with more room. The same goes for
//! the released names of columns, which hold until two of them clash.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{DataFusionError, Result, plan_err};

use crate::optimizer::arithmetic::cast::NEEDS_DECIMAL;
use crate::optimizer::time::ticks::NEEDS_MICROSECONDS;

/// The places of a decimal quotient or average.
pub(super) const PLACES: i16 = 18;

/// For each attempt, the places of a rounded result whose type may need all its digits before the
/// point, and the most that any has. The latter makes room for sums and casts of such results. The
/// last leaves as much room as DataFusion's own quotients, which have at least 4 places.
const STEPS: [(i16, i16); 8] = [
    (PLACES, i16::MAX),
    (14, i16::MAX),
    (10, i16::MAX),
    (6, i16::MAX),
    (4, i16::MAX),
    (4, 12),
    (4, 8),
    (4, 4),
];

/// Which timestamps are in microseconds where they would be in nanoseconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) enum Microseconds {
    /// Those that a constant needs them for.
    #[default]
    Constants,
    /// Also those that are made from, or mixed with, text, dates or coarser timestamps.
    Conversions,
    /// Also the operands of arithmetic.
    Arithmetic,
}

/// One try at planning a statement. It travels among the session's options.
#[derive(Debug, Clone, Default)]
pub(crate) struct Attempt {
    pub(super) microseconds: Microseconds,
    step: usize,
    /// Whether `floor`, `ceil` and `trunc` work in the widest decimals.
    has_wide_integers: bool,
    /// Whether a cast shows in the name of a column.
    names_casts: bool,
    seen: Arc<Seen>,
}

/// What planning has come across.
#[derive(Debug, Default)]
struct Seen {
    quotient: AtomicBool,
    tentative_time: AtomicBool,
    tentative_decimal: AtomicBool,
    tentative_integer: AtomicBool,
    cast: AtomicBool,
}

impl Attempt {
    pub fn of(options: &ConfigOptions) -> Self {
        options.extensions.get::<Self>().cloned().unwrap_or_default()
    }

    /// Notes that this attempt runs the plan that an `earlier` one made.
    pub fn reuse(&self, earlier: &Self) {
        let (seen, earlier) = (&self.seen, &earlier.seen);
        seen.tentative_time.fetch_or(earlier.tentative_time.load(Relaxed), Relaxed);
        seen.tentative_decimal.fetch_or(earlier.tentative_decimal.load(Relaxed), Relaxed);
        seen.tentative_integer.fetch_or(earlier.tentative_integer.load(Relaxed), Relaxed);
    }

    /// Whether an overflow could lead to another attempt, with other column types.
    pub fn is_tentative(&self) -> bool {
        let Seen { tentative_time, tentative_decimal, tentative_integer, .. } = &*self.seen;
        [tentative_time, tentative_decimal, tentative_integer].iter().any(|seen| seen.load(Relaxed))
    }

    /// The attempt to make after `error`, if more room may help.
    pub fn after(&self, error: &DataFusionError) -> Option<Self> {
        // An error from a cluster is only text.
        let message = error.to_string();
        let next = Self { seen: Arc::default(), ..self.clone() };
        if message.contains(NEEDS_MICROSECONDS) && self.seen.tentative_time.load(Relaxed) {
            let microseconds = match self.microseconds {
                Microseconds::Constants => Microseconds::Conversions,
                Microseconds::Conversions => Microseconds::Arithmetic,
                Microseconds::Arithmetic => return None,
            };
            return Some(Self { microseconds, ..next });
        }
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));
        if says(&["require unique expression names", "Schema contains duplicate"]) {
            return (self.seen.cast.load(Relaxed) && !self.names_casts)
                .then_some(Self { names_casts: true, ..next });
        } else if says(&[NEEDS_DECIMAL, "Decimal overflow while applying"]) {
            return (self.seen.tentative_integer.load(Relaxed) && !self.has_wide_integers)
                .then_some(Self { has_wide_integers: true, ..next });
        }
        let widest =
            ["Decimal128(38", "precision 38", "Decimal256(76", "precision 76", "DECIMAL(76"];
        // A cluster gives the type's name in SQL. Advice has a space after the comma, and is not it.
        let is_widest =
            says(&widest) || message.split("DECIMAL(38,").skip(1).any(|it| !it.starts_with(' '));
        (is_widest && self.seen.tentative_decimal.load(Relaxed) && self.step + 1 < STEPS.len())
            .then(|| Self { step: self.step + 1, ..next })
    }

    /// Whether timestamps of the kind `need` are in microseconds yet.
    pub(super) fn widens(&self, need: Microseconds) -> bool {
        self.seen.tentative_time.store(true, Relaxed);
        self.microseconds >= need
    }

    pub(super) fn widens_integers(&self) -> bool {
        self.seen.tentative_integer.store(true, Relaxed);
        self.has_wide_integers
    }

    /// DataFusion leaves casts out of names, and then cannot group by `x::DATE` and `x::TIME`.
    pub fn names_casts(&self) -> bool {
        self.seen.cast.store(true, Relaxed);
        self.names_casts
    }

    pub(super) fn note_quotient(&self) {
        self.seen.quotient.store(true, Relaxed);
        self.seen.tentative_decimal.store(true, Relaxed);
    }

    /// Whether a decimal with so many places may be a quotient or an average of this statement.
    pub(super) fn is_rounded(&self, places: i16) -> bool {
        self.seen.quotient.load(Relaxed) && places >= STEPS[self.step].0
    }

    /// Whether a product that may involve a quotient from a table is rounded. It is exact unless
    /// that has overflowed, since 18 places may as well be the data's own.
    pub(super) fn rounds_stored(&self) -> bool {
        self.seen.tentative_decimal.store(true, Relaxed);
        self.step > 0
    }

    /// The places for a rounded result that would have `wanted`, of which `free` fit for certain.
    /// The first attempt keeps at least those of the `operands`.
    pub(super) fn places(&self, wanted: i16, free: i16, operands: i16) -> i16 {
        let (least, most) = STEPS[self.step];
        let least = if self.step == 0 { least.max(operands) } else { least };
        wanted.min(free.max(least)).min(most)
    }
}

impl ConfigExtension for Attempt {
    const PREFIX: &'static str = "tallyql_attempt";
}

impl ExtensionOptions for Attempt {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, _: &str) -> Result<()> {
        plan_err!("there is no setting '{key}'")
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}
