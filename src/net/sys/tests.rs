use crate::net::{Stack, spawn};

#[test]
#[cfg(target_os = "linux")]
fn a_batch_that_the_kernel_refuses_to_segment_goes_one_by_one() {
    use super::posix::set_option;
    use crate::net::tests::{assert_batch_arrives, loopback};

    let sender = loopback(true);
    // Linux does not segment for a socket that sends without checksums.
    assert!(set_option(sender.socket(), libc::SOL_SOCKET, libc::SO_NO_CHECK, 1));
    assert_batch_arrives(&sender, &loopback(true));
}

#[test]
fn our_threads_block_signals_and_the_caller_is_left_as_it_was() {
    fn blocks_interrupt() -> bool {
        // SAFETY: all zeroes is a valid set, and the first call only writes to it.
        unsafe {
            let mut blocked = std::mem::zeroed();
            libc::pthread_sigmask(libc::SIG_BLOCK, std::ptr::null(), &mut blocked);
            libc::sigismember(&blocked, libc::SIGINT) == 1
        }
    }
    let before = blocks_interrupt();
    spawn("test", Stack::Small, || assert!(blocks_interrupt())).unwrap().join().unwrap();
    assert_eq!(blocks_interrupt(), before);
}

/// The child ends without unwinding or cleaning up, and is killed if it hangs.
pub fn holds_in_forked_child(check: impl FnOnce() -> bool) -> bool {
    let mut status = -1;
    // SAFETY: the child runs only `check` and then exits, and `status` is live.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(60);
            libc::_exit(if check() { 0 } else { 1 });
        }
        libc::waitpid(child, &mut status, 0);
    }
    status == 0
}
