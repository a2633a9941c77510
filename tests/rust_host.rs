//! A Rust program that calls the C API shares the library's standard library, and so its panic
//! hook. The hook belongs to the whole process, so this test has a process of its own.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::panic;
use std::sync::atomic::{AtomicBool, Ordering};

use mockets as _;

unsafe extern "C" {
    safe fn mocket_new() -> *mut c_void;
    fn mocket_free(connection: *mut c_void);
}

#[test]
fn the_c_api_leaves_the_hosts_panic_hook_alone() {
    static WAS_CALLED: AtomicBool = AtomicBool::new(false);
    panic::set_hook(Box::new(|_| WAS_CALLED.store(true, Ordering::Relaxed)));
    // SAFETY: the handle is new, and is freed once.
    unsafe { mocket_free(mocket_new()) };
    assert!(panic::catch_unwind(|| panic!("the host's own")).is_err());
    drop(panic::take_hook());
    assert!(WAS_CALLED.load(Ordering::Relaxed), "the library replaced the hook");
}
