//! The log of a Delta table, replayed by `delta_kernel`. The data files are left to our own scan.

mod engine;
mod log;

pub(crate) use log::{DataFile, DeltaLog};
