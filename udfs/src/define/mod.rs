//! Defining a function in a few lines: its syntax, a sentence, an example and a body.
//!
//! ```text
//! pub(crate) static FAMILY: Family = Family { label: "tallyql text functions", definitions: &[
//!     // Another name for one of DataFusion's.
//!     define("lcase(text)").about("Lower case.").example("lcase('A')", r#""a""#).alias_of("lower"),
//!     // An expression, which takes the place of the call before any rule sees the plan.
//!     define("mod(a, b)")
//!         .about("The remainder.")
//!         .example("mod(7, 3)", "1")
//!         .expression(|args| Ok(args.get(0) % args.get(1))),
//!     // A kernel, whose arguments are converted to these types.
//!     define("strlen(text)")
//!         .about("The length in bytes.")
//!         .example("strlen('é')", "2")
//!         .kernel(&[Text], Integer, |call| {
//!             let texts = call.text(0);
//!             call.integers(|row| Ok(Some(texts.value(row).len() as i64)))
//!         }),
//! ]};
//! ```
//!
//! Each family has a line in `families.rs`. `.help` and the reference are made from the definitions,
//! and a test runs every example.

mod arguments;
mod call;
mod definition;
mod function;
mod memo;
mod types;

pub(crate) use self::arguments::{Arguments, builtin};
pub(crate) use self::call::{Call, Column, write};
pub(crate) use self::definition::{Definition, define};
pub(crate) use self::function::{Expansion, Family};
pub use self::function::{expand, is_defined, is_expression, is_fallible};
pub(crate) use self::memo::Memo;
pub(crate) use self::types::Type;
pub use self::types::sql_name;
