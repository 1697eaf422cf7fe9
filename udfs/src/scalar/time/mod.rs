//! Functions of dates, times, intervals and zones.
//!
//! A kernel reads an instant in the zone of its type. An engine first gives it the session's.

mod bucket;
pub mod calendar;
mod civil;
mod definitions;
mod difference;
mod make;
mod moment;
mod parts;
mod pattern;
mod readings;
mod strftime;
mod strptime;
mod unit;
pub mod zone;

pub(crate) use self::definitions::FAMILY;
pub use self::readings::Readings;
pub use self::unit::Period;
