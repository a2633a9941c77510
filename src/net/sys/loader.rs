//! What the dynamic loader knows of the process's functions.

use std::ffi::{CStr, c_void};
use std::mem;

/// The program or shared library that holds an address.
pub fn file_of(address: *const c_void) -> Option<String> {
    file_name(address).map(|name| name.to_string_lossy().into_owned())
}

/// A symbol as this shared library's own dependencies define it, whatever the host does.
pub fn linked_symbol(name: &CStr) -> Option<*const c_void> {
    let own_file = file_name(linked_symbol as *const c_void)?;
    // SAFETY: the strings are live, and nothing is loaded. The handle is never closed, as the
    // library is never unloaded.
    let found = unsafe {
        let own = libc::dlopen(own_file.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        if own.is_null() { own } else { libc::dlsym(own, name.as_ptr()) }
    };
    (!found.is_null()).then_some(found)
}

fn file_name(address: *const c_void) -> Option<&'static CStr> {
    // SAFETY: all zeroes is an empty answer. The loader keeps a file's name while the file is
    // loaded, and those that this library is bound to stay loaded.
    unsafe {
        let mut answer: libc::Dl_info = mem::zeroed();
        let is_known = libc::dladdr(address, &mut answer) != 0 && !answer.dli_fname.is_null();
        is_known.then(|| CStr::from_ptr(answer.dli_fname))
    }
}
