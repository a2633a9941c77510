//! `airhook.h`: the original's API over structures that the caller embeds, and a ready endpoint.

mod embedded;
mod endpoint;
mod outbox;
