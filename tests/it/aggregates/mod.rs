//! DataFusion's aggregates and windows, where we mend them. tests/slt has the plain cases.

mod frames;
mod workarounds;
