mod captures;
mod native_samples;
mod properties;
pub mod traces;
