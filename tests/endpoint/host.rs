//! What concerns the whole process, so each test runs in a process of its own.

use std::fs::{self, File};
use std::process::Command;

use mockets::{ErrorKind, ServerMocket};

use crate::support::*;

fn count(directory: &str) -> usize {
    fs::read_dir(directory).unwrap().count()
}

#[test]
fn threads_and_descriptors_return_to_where_they_began() {
    if !is_alone("true") {
        return;
    }
    let usage = || (count("/proc/self/task"), count("/proc/self/fd"));
    let before = usage();
    for keys in [&[], TWO_WAY, SHARED_PORT].repeat(10) {
        let (client, server) = pair(keys);
        client.event_fd().unwrap();
        assert_talk(&client, &server);
    }
    eventually(|| usage() == before);
}

#[test]
fn a_connection_has_three_named_threads_and_leaks_nothing_to_exec() {
    if !is_alone("true") {
        return;
    }
    let inherited = || Command::new("ls").arg("/proc/self/fd").output().unwrap().stdout;
    let before = inherited();
    let (client, _server) = pair(&[]);
    client.event_fd().unwrap();
    assert_eq!(inherited(), before);
    let named = |name: &str| {
        let tasks = fs::read_dir("/proc/self/task").unwrap().flatten();
        let names = tasks.flat_map(|task| fs::read_to_string(task.path().join("comm")));
        names.filter(|found| found.trim() == name).count()
    };
    eventually(|| ["mocket-receive", "mocket-transmit", "mocket-scan"].map(named) == [2; 3]);
}

#[test]
fn running_out_of_descriptors_is_an_error_that_passes() {
    if !is_alone("ulimit -n 64") {
        return;
    }
    let (server, port) = listener(&[]);
    let client = client(&[]);
    let hoard: Vec<_> = std::iter::from_fn(|| File::open("/dev/null").ok()).collect();
    assert_eq!(kind(client.connect(HOST, port, GUARD)), ErrorKind::System);
    assert_eq!(kind(client.event_fd()), ErrorKind::System);
    assert_eq!(kind(ServerMocket::new().listen(None, 0)), ErrorKind::System);
    drop(hoard);
    client.connect(HOST, port, GUARD).unwrap();
    assert_talk(&client, &server.accept(GUARD).unwrap());
}

#[test]
fn running_out_of_threads_is_an_error_that_passes() {
    if !is_alone("ulimit -v 1000000") {
        return;
    }
    let (server, port) = listener(&[]);
    let client = client(&[]);
    // A stack needs address space, which this leaves too little of.
    let reserve =
        || Some(Vec::<u8>::new()).and_then(|mut it| it.try_reserve(4 << 20).ok().map(|()| it));
    let mut hoard = Vec::with_capacity(1000);
    hoard.extend(std::iter::from_fn(reserve));
    hoard.pop();
    let outcome = client.connect(HOST, port, GUARD);
    drop(hoard);
    assert_eq!(kind(outcome), ErrorKind::System);
    client.connect(HOST, port, GUARD).unwrap();
    assert_talk(&client, &server.accept(GUARD).unwrap());
}

#[test]
fn the_logs_list_each_datagram() {
    if !is_alone("true") {
        return;
    }
    let (server, port) = listener(&[]);
    let client = connected(port, &[("EnableXMitLogging", "true"), ("EnableRecvLogging", "true")]);
    assert_talk(&client, &server.accept(GUARD).unwrap());
    drop(client);
    let mut logs: Vec<_> =
        fs::read_dir(".").unwrap().map(|entry| entry.unwrap().file_name()).collect();
    logs.sort();
    assert_eq!(logs.len(), 2);
    for (name, prefix) in logs.iter().zip(["mmrecv_", "mmxmit_"]) {
        assert!(name.to_str().unwrap().starts_with(prefix));
        let text = fs::read_to_string(name).unwrap();
        let rows: Vec<Vec<_>> = text.lines().map(|line| line.split(',').collect()).collect();
        assert_eq!(rows[0], ["time", "peer", "bytes", "packet"]);
        assert_eq!(rows[1][1], format!("{HOST}:{port}"));
        assert!(rows.len() > 4 && rows.iter().all(|row| row.len() == 4), "{text}");
    }
}

#[test]
fn the_thread_that_carries_a_shared_ports_data_reads_no_file() {
    const PADDING: usize = 100_000;
    if !is_alone("mkdir keys") {
        return;
    }
    let padding = format!("\n#{}", "-".repeat(PADDING));
    fs::write("keys/one.key", "01".repeat(32) + &padding).unwrap();
    fs::write("listener.conf", "PreSharedKeyDirectory=keys".to_owned() + &padding).unwrap();
    let server = ServerMocket::new();
    server.set("ShareListenerPort", "true").and(server.read_config("listener.conf")).unwrap();
    let client =
        connected(server.listen(None, 0).unwrap(), &[("PreSharedKeyFile", "keys/one.key")]);
    assert_talk(&client, &server.accept(GUARD).unwrap());
    let bytes_read = |name: &str| -> usize {
        let mut tasks = fs::read_dir("/proc/self/task").unwrap().flatten().map(|it| it.path());
        let task =
            tasks.find(|it| fs::read_to_string(it.join("comm")).is_ok_and(|it| it.trim() == name));
        let counts = fs::read_to_string(task.unwrap().join("io")).unwrap();
        counts.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap().parse().unwrap()
    };
    assert!(bytes_read("mocket-listen") < PADDING);
    assert!(bytes_read("mocket-files") > 2 * PADDING);
}
