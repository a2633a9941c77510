//! A handle for sending on one flow.

use std::fmt;
use std::io::IoSlice;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::calls::messages::{self, Extras};
use super::threads::Shared;
use crate::sync::lock;
use crate::{Flow, MessageId, Result, SendOptions};

/// Sends on one flow of a connection, with options of its own. Its calls are those of
/// [`Mocket`](crate::Mocket), except that the flow in any options is ignored.
pub struct MessageSender {
    shared: Arc<Shared>,
    flow: Flow,
    options: Mutex<SendOptions>,
    released: AtomicBool,
}

impl MessageSender {
    pub(super) fn new(shared: Arc<Shared>, flow: Flow) -> Self {
        Self { shared, flow, options: Mutex::default(), released: AtomicBool::new(false) }
    }

    /// The options that [`Self::send`] uses.
    pub fn options(&self) -> SendOptions {
        self.on_own_flow(&lock(&self.options))
    }

    /// Changes the options that [`Self::send`] uses.
    pub fn set_options(&self, options: SendOptions) {
        *lock(&self.options) = options;
    }

    /// Sends a message with this sender's options.
    pub fn send(&self, data: &[u8]) -> Result<MessageId> {
        self.send_vectored(&[IoSlice::new(data)], &self.options())
    }

    /// Sends the parts as one message.
    pub fn send_vectored(&self, parts: &[IoSlice<'_>], options: &SendOptions) -> Result<MessageId> {
        self.queue(parts, options, Extras::default())
    }

    /// Cancels the messages with `old_tag`, and sends a new one.
    pub fn replace(
        &self,
        old_tag: u16,
        parts: &[IoSlice<'_>],
        options: &SendOptions,
    ) -> Result<MessageId> {
        self.queue(parts, options, Extras { replaces: Some(old_tag), ..Extras::default() })
    }

    /// Gives up the messages with this tag, and tells how many packets that removed.
    pub fn cancel(&self, tag: u16) -> Result<usize> {
        Ok(self.shared.lock()?.established()?.cancel(self.flow, tag).packets)
    }

    /// Fails the sends that wait for room through this sender, before it is freed.
    pub(crate) fn release(&self) {
        self.released.store(true, Ordering::Relaxed);
        if let Ok(guard) = self.shared.lock() {
            guard.interrupt_senders();
        }
    }

    fn queue(
        &self,
        parts: &[IoSlice<'_>],
        options: &SendOptions,
        extras: Extras<'_>,
    ) -> Result<MessageId> {
        let extras = Extras { given_up: Some(&self.released), ..extras };
        messages::send(&self.shared, parts, &self.on_own_flow(options), extras)
    }

    fn on_own_flow(&self, options: &SendOptions) -> SendOptions {
        SendOptions { flow: self.flow, ..*options }
    }
}

impl Clone for MessageSender {
    fn clone(&self) -> Self {
        let clone = Self::new(Arc::clone(&self.shared), self.flow);
        clone.set_options(self.options());
        clone
    }
}

impl fmt::Debug for MessageSender {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("MessageSender").field("options", &self.options()).finish()
    }
}
