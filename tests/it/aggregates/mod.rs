//! Floats, aggregates and windows, where we mend DataFusion's. tests/slt has the plain cases.

mod floats;
mod frames;
mod grouping_sets;
mod workarounds;
