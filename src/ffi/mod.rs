//! The C API. It converts arguments and nothing else.
//!
//! Every exported function wraps its body in [`error::guard`], and reads its pointers through
//! [`arguments`], [`sized`] and [`handle`]. All have the same safety contract, which the header
//! states: a pointer is null, or valid for what its type and the length beside it say.
#![allow(unsafe_code)]

#[cfg(not(without = "companions"))]
mod airhook;
mod arguments;
mod error;
mod handle;
mod mockets;
#[cfg(not(without = "companions"))]
mod rsocket;
mod sized;
