use std::time::Duration;

use proptest::prelude::*;
use tempfile::NamedTempFile;

use super::*;
use crate::settings::Settings;

const CLEAN: &str = "MTU=1000\nMinimumRTO=11\nRTOFactor=2.5\nDisableKeepAlive=true\n";

fn saved(content: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    file
}

fn read(content: impl AsRef<[u8]>) -> (Config, Result<()>) {
    let mut config = Config::default();
    let result = config.read_file(saved(content));
    (config, result)
}

#[test]
fn a_clean_file_sets_its_fields() {
    let expected = Settings {
        mtu: 1000,
        minimum_rto: Some(Duration::from_millis(11)),
        rto_factor: Some(2.5),
        send_heartbeats: false,
        ..Settings::default()
    };
    let (config, result) = read(CLEAN);
    assert_eq!((&config.settings, config.check(), result), (&expected, Ok(()), Ok(())));
}

#[test]
fn files_as_people_save_them_read_like_a_clean_one() {
    let windows = CLEAN.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let variants: [Vec<u8>; 14] = [
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.trim_end().into(),
        CLEAN.to_uppercase().into(),
        CLEAN.replace('=', " \t=\u{a0}").replace('\n', " \n \n\t").into(),
        CLEAN.replace('\n', "# MTU=200\n").into(),
        CLEAN.replace('\n', " ; note\n// MTU=200\n").into(),
        CLEAN.replace('=', "=\"").replace('\n', "\" # \"note\"\n").into(),
        CLEAN.replace("MinimumRTO", "Minimum RTO").replace("RTOFactor", "rto_factor").into(),
        [b"# caf\xe9\nMTU=500\nColour=blue\n", CLEAN.as_bytes()].concat(),
    ];
    for variant in variants {
        assert_eq!(read(&variant), read(CLEAN), "{:?}", String::from_utf8_lossy(&variant));
    }
}

#[test]
fn a_bad_value_names_its_file_line_and_key_and_the_rest_applies() {
    let file = saved("# radio\r\nMTU=1,000\r\nLingerTime=500\r\n");
    let mut config = Config::default();
    let fault = config.read_file(&file).unwrap_err();
    let place = file.path().display();
    assert_eq!(
        fault.to_string(),
        format!("{place}:2: MTU must be whole bytes from 128 to 2048, not \"1,000\"")
    );
    assert_eq!(config.settings.mtu, 1450);
    assert_eq!(config.settings.linger, Some(Duration::from_millis(500)));
    assert_eq!(config.check(), Ok(()));
}

#[test]
fn no_value_is_guessed() {
    for line in [
        "MTU=",
        "MTU=2049",
        "MTU=66536",
        "MTU 1000",
        "ConnectTimeout=30s",
        "ConnectTimeout=30.000",
        "ConnectTimeout=30 000",
        "ConnectTimeout=-1",
        "ConnectTimeout=4294967296",
        "RTOFactor=2,5",
        "RTOFactor=2;5",
        "RTOFactor=NaN",
        "SimulatedLoss=101",
        "SimulatedRate=inf",
        "DisableKeepAlive=ture",
        "UseCongestionControl=Cubic",
        "StatusNotificationAddress=127.0.0.1:0",
        "LocalAddress=10.1",
        "Interfaces=",
        "Interfaces=radio0 sat0",
        "Interfaces=radio0;sat0",
        "Interfaces=radio0,,sat0",
        "Interfaces=radio0, radio0:standby",
        "Interfaces=sat0:backup",
        "Interfaces=eth0:1",
        "Interfaces=:standby",
        "Interfaces=/dev/ttyS0",
        "Interfaces=radio0, any",
        "Interfaces='radio0', 'sat0'",
        "Interfaces=[radio0, sat0]",
        "Interfaces=radio*",
        "Interfaces=sixteen-letters0",
        "Interfaces=a,b,c,d,e,f,g,h,i",
    ] {
        let (config, result) = read(line);
        assert_eq!(result.map_err(|fault| fault.kind()), Err(ErrorKind::Config), "{line}");
        assert_eq!(config, Config::default(), "{line}");
    }
}

#[test]
fn values_are_converted_from_their_units() {
    let (config, result) = read(
        "InitialAssumedBandwidth=800\nSimulatedLoss=7 %\nStatusNotificationAddress=::1\n\
         LingerTime=9\nLingerTime=0\nKeepAliveTimeout=70000",
    );
    assert_eq!(result, Ok(()));
    assert_eq!(config.settings.initial_rate, Some(800_000));
    assert_eq!(config.settings.impairment.loss, 0.07);
    assert_eq!(config.get("SimulatedLoss").unwrap(), "7");
    assert_eq!(config.status_address, "[::1]:1400".parse().ok());
    assert_eq!(config.settings.linger, None);
    assert_eq!(config.settings.keep_alive, Duration::from_secs(70));
}

#[test]
fn interfaces_are_a_list_of_names_that_keep_their_case() {
    for (value, shown) in [
        ("radio0,sat0:standby", "radio0, sat0:standby"),
        ("\" Radio0 ,\tsat0 : STANDBY \" # the terminal", "Radio0, sat0:standby"),
        ("fifteen-letters, eth0.100", "fifteen-letters, eth0.100"),
        ("a,b,c,d,e,f,g,h", "a, b, c, d, e, f, g, h"),
        ("ANY", "any"),
    ] {
        let (config, result) = read(format!("Interfaces = old0\nInterfaces = {value}"));
        assert_eq!((result, config.get("Interfaces").unwrap().as_str()), (Ok(()), shown));
    }
}

#[test]
fn every_key_reads_back_what_it_shows() {
    let samples = ["1", "100", "2048", "65536", "false", "10.0.0.1", "CongestionController"];
    let directory = tempfile::tempdir().unwrap();
    let key_file = directory.path().join("node.key");
    std::fs::write(&key_file, "5a".repeat(32)).unwrap();
    let paths = [directory.path(), &key_file].map(|path| path.to_str().unwrap());
    let samples = [samples.as_slice(), &paths].concat();
    for key in keys::ALL {
        let mut config = Config::default();
        config.set(key.name, &config.get(key.name).unwrap()).unwrap();
        assert_eq!(config, Config::default(), "{}", key.name);
        let changes =
            |sample: &&&str| config.set(key.name, sample).is_ok() && config != Config::default();
        samples.iter().find(changes).expect(key.name);
        let mut copy = Config::default();
        copy.set(key.name, &config.get(key.name).unwrap()).unwrap();
        assert_eq!(copy, config, "{}", key.name);
    }
}

#[test]
fn a_security_setting_that_cannot_be_met_stops_connecting() {
    for text in ["DTLS=ture", "dtls: true", "DTLS"] {
        let (mut config, _) = read(text);
        assert_eq!(config.check().unwrap_err().kind(), ErrorKind::Security, "{text}");
        config.set("DTLS", "false").unwrap();
        assert_eq!(config.check(), Ok(()));
    }
}

#[test]
fn a_line_that_names_a_security_key_is_applied_or_stops_connecting() {
    let lines: [&[u8]; 19] = [
        b"export PreSharedKeyFile=node.key",
        b"set PreSharedKeyDirectory keys",
        b"\"PreSharedKeyFile\" = \"node.key\"",
        b"\"DTLS\": true,",
        b"\xa0PreSharedKeyFile=node.key",
        b"Pre\xadShared\xadKey\xadFile=node.key",
        b"DTLS=true\xa0",
        b"\x93DTLS\x94=true",
        b"mockets.dtls=true",
        b"MOCKETS_PSK=node.key",
        b"UseDTLS=true",
        b"D.T.L.S.=on",
        b"<add key='DTLS' value='true'/>",
        b"MTU=1000 DTLS=true",
        b"Colour=blue;PreSharedKeyFile=node.key",
        b"export EndRevokedConnections=true",
        "\u{200e}DTLS=true".as_bytes(),
        "ï»¿DTLS=true".as_bytes(),
        "ＤＴＬＳ=true".as_bytes(),
    ];
    for line in lines {
        let (config, result) = read([b"MTU=900\n", line].concat());
        let shown = String::from_utf8_lossy(line);
        assert_eq!(config.check().map_err(|it| it.kind()), Err(ErrorKind::Security), "{shown}");
        assert!(result.unwrap_err().to_string().contains(":2: "), "{shown}");
    }
}

#[test]
fn the_keys_of_other_programs_are_left_alone() {
    for line in ["BackendTLS=on", "QPSK=true", "LogFile=dtls.log", "proxy.UseDTLS=false", "Größe=1"]
    {
        assert_eq!(read(line), (Config::default(), Ok(())), "{line}");
    }
}

#[test]
fn bytes_that_are_no_text_name_their_line_and_the_rest_applies() {
    let lines: [&[u8]; 4] = [b"Colour=caf\xe9", b"\xa0MTU=500", b"MTU='5#\xff'", &[0; 512]];
    for line in lines {
        let (config, result) = read([b"# caf\xe9\n", line, b"\nMTU=900 # \xff\0"].concat());
        let fault = result.unwrap_err().to_string();
        assert!(fault.ends_with(":2: the line is not text in UTF-8 or UTF-16"), "{fault}");
        assert_eq!((config.settings.mtu, config.check()), (900, Ok(())));
    }
}

#[test]
fn utf16_that_a_shell_appended_to_utf8_reads() {
    let appended = "DTLS=true\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    let (config, result) = read(CLEAN.bytes().chain(appended).collect::<Vec<u8>>());
    assert_eq!((config.settings.mtu, config.dtls, result), (1000, true, Ok(())));
}

#[test]
fn a_receive_time_out_of_minus_one_is_the_longest_of_16_bits() {
    let (config, result) = read("UDPReceiveTimeout=-1");
    assert_eq!((config.settings.warning_interval.as_millis(), result), (65_535, Ok(())));
}

#[test]
fn old_tuning_can_be_ignored_while_limits_hold_and_values_read_back() {
    let limits = "MTU=900\nTransmitRateLimit=1200\nKeepAliveTimeout=5000\nConnectTimeout=9000\n";
    let tuning = "InitialAssumedRTT=4000\nMinimumRTO=6500\nMaximumRTO=9000\nRTOFactor=3\n\
        RTOConstant=50\nDisableRetransmitCountFactorInRTO=true\nSAckTransmitTimeout=30\n\
        UDPReceiveConnectionTimeout=10000\nMaximumWindowSize=4096\nInitialAssumedBandwidth=20\n";
    let (untuned, tuned) = (read(limits).0, read([limits, tuning].concat()).0);
    let mut from_operator = Config::from_operators_file(saved("IgnoreTuning=true").path());
    from_operator.read_file(saved([limits, tuning].concat())).unwrap();
    for mut config in [from_operator, read([tuning, limits, "IgnoreTuning=true"].concat()).0] {
        config.set("TransmissionRateModulationInitialThreshold", "20000").unwrap();
        assert_eq!(config.settings, untuned.settings);
        assert_eq!(config.get("MinimumRTO").unwrap(), "6500");
        config.set("IgnoreTuning", "false").unwrap();
        assert_eq!(config, tuned);
    }
}

#[test]
fn any_fault_in_the_operators_file_stops_connecting() {
    let missing = Config::from_operators_file("/nonexistent/mockets.conf".as_ref());
    assert!(missing.check().unwrap_err().to_string().starts_with("MOCKETS_CONFIG: cannot read"));
    for text in ["DTSL=true", "MTU=big"] {
        let mut config = Config::from_operators_file(saved(text).path());
        config.read_file(saved(CLEAN)).unwrap();
        assert!(config.check().unwrap_err().to_string().contains(":1: "), "{text}");
    }
}

#[test]
fn the_application_can_retune_the_operators_file_but_not_remove_its_security() {
    let mut config = Config::from_operators_file(saved("MTU=500\nDTLS=on").path());
    config.read_file(saved("MTU=600\nDTLS=off")).unwrap();
    assert_eq!((config.settings.mtu, config.dtls), (600, true));

    let mut config = Config::from_operators_file(saved("DTLS=off").path());
    config.set("DTLS", "on").unwrap();
    assert!(config.dtls);
}

#[test]
fn what_is_not_a_small_text_file_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    let fifo = directory.path().join("fifo");
    assert!(std::process::Command::new("mkfifo").arg(&fifo).status().unwrap().success());
    let huge = saved(vec![b'#'; (256 << 10) + 1]);
    let binary = saved(b"MTU=1000\0\0\0\n");
    for (path, cause) in [
        (fifo.as_path(), "not a regular file"),
        (directory.path(), "not a regular file"),
        ("/dev/zero".as_ref(), "not a regular file"),
        (huge.path(), "larger than 256 KiB"),
        (binary.path(), "not text"),
    ] {
        let fault = Config::default().read_file(path).unwrap_err();
        assert!(fault.to_string().contains(cause), "{fault}");
    }
}

#[test]
fn a_file_of_junk_gives_a_short_error() {
    let fault = read(format!("{}\n", "\x1b".repeat(200)).repeat(1000)).1.unwrap_err().to_string();
    assert!(fault.len() < 3000 && fault.ends_with("and 995 more") && !fault.contains('\x1b'));
}

const MANUAL: &str = include_str!("../../docs/configuration.md");

#[test]
fn the_manual_lists_every_key_with_its_default() {
    let (_, tables) = MANUAL.split_once("\n## Keys\n").unwrap();
    let listed: BTreeMap<&str, String> = tables
        .lines()
        .filter_map(|row| row.strip_prefix("| `")?.split_once("` | `"))
        .map(|(key, rest)| (key, rest.split('`').next().unwrap().to_owned()))
        .collect();
    let actual = keys::ALL.iter().map(|key| (key.name, (key.show)(&Config::default()))).collect();
    assert_eq!(listed, actual);
}

#[test]
fn the_manuals_example_loads() {
    let example = MANUAL.split("```").find_map(|block| block.strip_prefix("ini")).unwrap();
    let config = Config::from_operators_file(saved(example).path());
    assert_eq!((config.check(), config.settings.rate_limit), (Ok(()), Some(61440)));
}

proptest! {
    #[test]
    fn no_text_sets_an_mtu_out_of_range(
        text in "((MTU|DTLS)?=?([0-9]{1,5}|[ \"'“”#;/\r\n]|.){0,4}\n?){0,6}"
    ) {
        let mtu = read(text).0.settings.mtu;
        prop_assert!((Settings::MIN_MTU..=Settings::MAX_MTU).contains(&mtu));
    }
}
