//! The sql.
