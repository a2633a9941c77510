//! The application's calls that may block. Each locks, asks the driver, and waits.

pub mod closing;
pub mod connecting;
pub mod lanes;
pub mod messages;
pub mod moving;
pub mod silence;
pub mod stream;
pub mod waiting;
