use std::fs;
use std::time::{Duration, SystemTime};

use tempfile::TempDir;

use super::*;

const HEX: &str = "00112233445566778899aabbccddeeff0123456789abcdeffedcba9876543210";

fn key_from(content: impl AsRef<[u8]>) -> Result<[u8; 32]> {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("node.key");
    fs::write(&path, content).unwrap();
    key_file::read(&path).map(|key| key.bytes)
}

#[test]
fn a_key_file_reads_the_same_however_it_was_saved() {
    let key = key_from(HEX).unwrap();
    assert_eq!((key[1], key[10], key[31]), (0x11, 0xaa, 0x10));
    let pairs: Vec<&str> = (0..32).map(|index| &HEX[2 * index..][..2]).collect();
    let windows = format!("\u{feff}{HEX}\r\n");
    let variants: [Vec<u8>; 11] = [
        HEX.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        [b"# caf\xe9\n", HEX.as_bytes(), b"\0"].concat(),
        windows.clone().into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        HEX.to_uppercase().into(),
        format!("# Decade 2\n\n  {HEX} # cafe\n").into(),
        format!("{}\n{}\n", &HEX[..60], &HEX[60..]).into(),
        format!("\"0x{HEX}\"").into(),
        pairs.join(":").into(),
        pairs.join(" ").into(),
        format!("0x{}", pairs.join(", 0x")).into(),
    ];
    for variant in variants {
        assert_eq!(key_from(&variant), Ok(key), "{:?}", String::from_utf8_lossy(&variant));
    }
}

#[test]
fn a_bad_key_file_says_what_is_wrong() {
    for (content, problem) in [
        (String::new(), "it has 0"),
        (HEX[1..].to_owned(), "it has 63"),
        (format!("{HEX}\n{HEX}"), "it has 128"),
        (format!("\n{}O", &HEX[1..]), "line 2 has other text"),
    ] {
        let fault = key_from(content).unwrap_err();
        assert_eq!(fault.kind(), ErrorKind::Security);
        assert!(fault.to_string().ends_with(problem), "{fault}");
    }
}

#[test]
fn a_key_is_never_repeated_wherever_it_is_put() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("node.conf");
    fs::write(directory.path().join("good.key"), HEX).unwrap();
    fs::write(directory.path().join("bad.key"), format!("{HEX}z")).unwrap();
    for (text, stops_connecting) in [
        (format!("PreSharedKeyFile={HEX}"), true),
        (format!("PreSharedKeyFile {HEX}"), true),
        (format!("PreSharedKey={HEX}"), true),
        (format!("PSK: {HEX}"), true),
        ("PreSharedKeyFile=bad.key".to_owned(), true),
        ("PreSharedKeyFile=good.key".to_owned(), false),
        (HEX.to_owned(), false),
    ] {
        fs::write(&file, &text).unwrap();
        let mut config = Config::default();
        let outcome = config.read_file(&file);
        let shown = format!("{outcome:?} {:?} {config:?}", config.get("PreSharedKeyFile"));
        assert!(!shown.contains(&HEX[8..24]) && !shown.contains("170, 187"), "{shown}");
        assert_eq!(config.check().is_err(), stops_connecting, "{text}");
    }
}

#[test]
fn the_operators_key_is_the_only_key() {
    let directory = TempDir::new().unwrap();
    let save = |name: &str, content: &str| {
        fs::write(directory.path().join(name), content).unwrap();
        directory.path().join(name)
    };
    save("operator.key", HEX);
    save("other.key", &"77".repeat(32));
    let mut config =
        Config::from_operators_file(&save("operator.conf", "PreSharedKeyFile=operator.key"));
    let keys = config.settings.keys.clone();
    assert_eq!(keys.len(), 1);
    for value in ["File=none", "File=other.key", "File=missing.key", "Directory=."] {
        config.read_file(save("own.conf", &format!("PreSharedKey{value}"))).unwrap();
    }
    assert!(config.set_key(&[7; 32]).is_err() && config.add_key("own", &[7; 32]).is_err());
    assert!(config.remove_key("operator").is_err());
    assert_eq!((config.check(), &config.settings.keys), (Ok(()), &keys));
}

#[test]
fn a_client_does_not_pick_from_a_directory_of_keys() {
    let directory = TempDir::new().unwrap();
    fs::write(directory.path().join("peer.key"), HEX).unwrap();
    let mut config = Config::default();
    config.set("PreSharedKeyDirectory", directory.path().to_str().unwrap()).unwrap();
    assert!(config.check().is_ok() && config.check_client().is_err());
    config.set_key(&[7; 32]).unwrap();
    assert_eq!((config.check_client(), config.settings.keys[0].bytes), (Ok(()), [7; 32]));
}

fn names(config: &Config) -> Vec<&str> {
    config.settings.keys.iter().map(|key| key.name.as_str()).collect()
}

fn serving(directory: &TempDir) -> Config {
    let mut config = Config::default();
    config.set("PreSharedKeyDirectory", directory.path().to_str().unwrap()).unwrap();
    config
}

#[test]
fn a_damaged_key_file_refuses_only_its_own_key() {
    let directory = TempDir::new().unwrap();
    fs::write(directory.path().join("short.key"), &HEX[2..]).unwrap();
    fs::write(directory.path().join("binary.key"), [0xc3; 32]).unwrap();
    fs::create_dir(directory.path().join("folder.key")).unwrap();
    // With no good key, there is one that nobody knows, and not plaintext.
    assert_eq!(names(&serving(&directory)), [""]);
    fs::write(directory.path().join("good.key"), HEX).unwrap();
    let config = serving(&directory);
    assert_eq!((names(&config), config.check()), (vec!["good"], Ok(())));
}

#[test]
fn a_key_too_many_takes_no_others_place() {
    let directory = TempDir::new().unwrap();
    let save = |name: &str, seconds: u64| {
        let path = directory.path().join(format!("{name}.key"));
        fs::write(&path, format!("{seconds:064x}")).unwrap();
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        fs::File::open(path).unwrap().set_modified(time).unwrap();
    };
    let reread = |config: &mut Config| {
        let reading = config.key_directory().unwrap().reread();
        config.update_key_directory(reading).unwrap();
    };
    (0..1024).for_each(|index| save(&format!("node{index}"), 1000 + index));
    let full = serving(&directory);
    assert_eq!(names(&full).len(), 1024);

    save("a-newer", 5000);
    let mut config = serving(&directory);
    assert_eq!(names(&config), names(&full));
    save("an-older", 1);
    reread(&mut config);
    assert_eq!(names(&config), names(&full));

    fs::write(directory.path().join("node7.key"), "damaged").unwrap();
    reread(&mut config);
    assert_eq!((names(&config).len(), names(&config)[0]), (1024, "an-older"));
}
