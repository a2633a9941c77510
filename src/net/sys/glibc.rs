//! glibc takes a thread's thread-local data out of the stack that was asked for.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{mem, ptr, slice};

/// How much of each new thread's stack glibc takes for the process's thread-local data.
pub fn thread_local_size() -> usize {
    // It is fixed when the program starts. No lock guards it, since a child could inherit one held.
    static SIZE: AtomicUsize = AtomicUsize::new(0);
    if SIZE.load(Ordering::Relaxed) == 0 {
        SIZE.store(declared_thread_locals().max(glibc_minimum_stack()), Ordering::Relaxed);
    }
    SIZE.load(Ordering::Relaxed)
}

/// The TLS segments of the program and its libraries, with room to align them.
fn declared_thread_locals() -> usize {
    unsafe extern "C" fn add(object: *mut libc::dl_phdr_info, _: usize, sum: *mut c_void) -> c_int {
        // SAFETY: the loader describes a live object, and `sum` is the variable below.
        unsafe {
            let headers = slice::from_raw_parts((*object).dlpi_phdr, (*object).dlpi_phnum.into());
            for segment in headers.iter().filter(|header| header.p_type == libc::PT_TLS) {
                *sum.cast::<usize>() += (segment.p_memsz + 2 * segment.p_align) as usize;
            }
        }
        0
    }
    let mut sum = 0usize;
    // SAFETY: `sum` outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(add), ptr::from_mut(&mut sum).cast()) };
    sum
}

/// Also counts what `GLIBC_TUNABLES` reserves for libraries loaded later. 0 in a static program.
fn glibc_minimum_stack() -> usize {
    type Query = unsafe extern "C" fn(*const libc::pthread_attr_t) -> usize;
    let mut attributes = MaybeUninit::zeroed();
    // SAFETY: glibc's function has this type and only reads the attributes, of which all zeroes is
    // a valid set. A null pointer becomes `None`.
    unsafe {
        let found = libc::dlsym(libc::RTLD_DEFAULT, c"__pthread_get_minstack".as_ptr());
        let query = mem::transmute::<*mut c_void, Option<Query>>(found);
        query.map_or(0, |query| query(attributes.as_mut_ptr()))
    }
}
