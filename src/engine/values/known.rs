//! The Rust types that serde presents as text or as several numbers, though SQL has a type for them.

use super::type_name::TypeName;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Known {
    pub kind: Kind,
    pub library: Library,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Date,
    Time,
    /// A date and a time in no zone.
    DateTime,
    Instant,
    /// An instant whose text names its zone.
    Zoned,
    Duration,
    /// Months, days and a duration.
    Span,
    Decimal,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Library {
    Std,
    Chrono,
    Jiff,
    Time,
    RustDecimal,
    BigDecimal,
}

impl Known {
    pub fn of<T>() -> Option<Self> {
        Self::named(TypeName::new(std::any::type_name::<T>()))
    }

    pub fn named(name: TypeName<'_>) -> Option<Self> {
        let (kind, library) = match name.path() {
            ("core", "Duration") => (Kind::Duration, Library::Std),
            ("std", "SystemTime") => (Kind::Instant, Library::Std),
            ("chrono", "NaiveDate") => (Kind::Date, Library::Chrono),
            ("chrono", "NaiveTime") => (Kind::Time, Library::Chrono),
            ("chrono", "NaiveDateTime") => (Kind::DateTime, Library::Chrono),
            ("chrono", "DateTime") => (Kind::Instant, Library::Chrono),
            ("chrono", "TimeDelta") => (Kind::Duration, Library::Chrono),
            ("jiff", "Date") => (Kind::Date, Library::Jiff),
            ("jiff", "Time") => (Kind::Time, Library::Jiff),
            ("jiff", "DateTime") => (Kind::DateTime, Library::Jiff),
            ("jiff", "Timestamp") => (Kind::Instant, Library::Jiff),
            ("jiff", "Zoned" | "ZonedDateTime") => (Kind::Zoned, Library::Jiff),
            ("jiff", "SignedDuration") => (Kind::Duration, Library::Jiff),
            ("jiff", "Span") => (Kind::Span, Library::Jiff),
            ("time", "Date") => (Kind::Date, Library::Time),
            ("time", "Time") => (Kind::Time, Library::Time),
            ("time", "PrimitiveDateTime" | "PlainDateTime") => (Kind::DateTime, Library::Time),
            ("time", "OffsetDateTime" | "UtcDateTime") => (Kind::Instant, Library::Time),
            ("time", "Duration" | "SignedDuration") => (Kind::Duration, Library::Time),
            ("rust_decimal", "Decimal") => (Kind::Decimal, Library::RustDecimal),
            ("bigdecimal", "BigDecimal") => (Kind::Decimal, Library::BigDecimal),
            _ => return None,
        };
        Some(Self { kind, library })
    }
}
