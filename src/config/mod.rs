//! Settings, and the keys and files that change them.

mod settings;

pub use settings::Settings;
