//! Windows that DataFusion would answer wrongly or slowly, or refuse.

mod bucketed;
mod calls;
mod general_frames;
mod limits;
mod null_peers;
mod null_treatment;
mod offsets;
mod repeats;

pub(super) use self::bucketed::BucketedWindows;
pub(super) use self::calls::WindowCalls;
pub(super) use self::general_frames::{GeneralFrames, general_frame};
pub(super) use self::limits::LimitPastWindows;
pub(super) use self::null_treatment::IgnoreNullsAsFilter;
pub(crate) use self::offsets::hidden_window;
pub(super) use self::repeats::RepeatedWindowCalls;
pub(super) use null_peers::NullPeers;
