//! Name resolution: which table, column or alias an identifier means.

pub(super) mod aliases;
pub(super) mod calls;
pub(super) mod columns;
pub(super) mod identifier;
pub(super) mod relation;
pub(super) mod repeats;
pub(super) mod resolve;
pub(super) mod scope;
