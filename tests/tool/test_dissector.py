"""Runs tshark with the dissector on captures of IHMC's library, of ours, and of broken packets."""

import json
import random
import socket
import struct
import subprocess
from pathlib import Path
from subprocess import PIPE

import pytest

ROOT = Path(__file__).parents[2]
CLIENT, SERVER = ("192.0.2.1", 40000), ("192.0.2.2", 40001)
CLASSIC = "1004 00040000 00000001 00000000"
NATIVE = "80 00000001 00000007"
INIT = f"{CLASSIC} 4001 001c 00000001" + "00" * 20


def write_capture(path, packets, longest):
    with open(path, "wb") as file:
        raw_ip = 101
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, raw_ip))
        for index, (source, destination, payload) in enumerate(packets):
            packet = struct.pack("!BxH4xBB2x", 0x45, 28 + len(payload), 64, 17)
            packet += socket.inet_aton(source[0]) + socket.inet_aton(destination[0])
            packet += struct.pack("!3H2x", source[1], destination[1], 8 + len(payload)) + payload
            kept = packet[:longest]
            file.write(struct.pack("<4I", 0, index, len(kept), len(packet)) + kept)


@pytest.fixture
def dissect(tmp_path):
    """For each packet, a list of values for each of the fields named."""

    def run(packets, names, *options, longest=65535):
        write_capture(tmp_path / "capture.pcap", packets, longest)
        names = [*names.split(), "malformed"]
        command = ["tshark", "-n", "-r", tmp_path / "capture.pcap", "-Tjson", *options]
        command += [f"-Xlua_script:{ROOT / 'src/wireshark/mockets.lua'}", "-e_ws.expert.message"]
        # A free port may be one that Wireshark gives to another protocol.
        command += ["-oudp.try_heuristic_first:TRUE", *(f"-emockets.{name}" for name in names)]
        result = subprocess.run(command, capture_output=True, timeout=120, text=True)
        assert result.returncode == 0 and "Lua" not in result.stderr, result.stderr
        rows = [each["_source"]["layers"] for each in json.loads(result.stdout)]
        notes = [" ".join(row.get("_ws.expert.message", [])) for row in rows]
        assert len(rows) == len(packets) and not [note for note in notes if "Lua" in note]
        return [
            {"note": note, **{name: row.get(f"mockets.{name}", []) for name in names}}
            for row, note in zip(rows, notes)
        ]

    return run


def numbers(values):
    return [int(value, 0) for value in values]


def crafted(*packets):
    return [(CLIENT, SERVER, bytes.fromhex(packet)) for packet in (INIT, *packets)]


def record(tool, data, *settings):
    listener, port = tool.listen("cat", *settings)
    relay = tool.relay(port)
    client = tool.start("cat", relay.host, port, "--wait", 0, *settings, stdin=PIPE)
    assert client.finish(data)[0] == 0 and listener.finish()[:2] == (0, data)
    return list(relay.packets), port


def blocks_of(chunk):
    for block in chunk.get("blocks", []):
        for first, last in block.get("ranges", []) + [[n, n] for n in block.get("singles", [])]:
            yield f"{block['flow'].upper()} {first}" + (f"-{last}" if last != first else "")


def test_every_capture_of_ihmcs_library_decodes_to_its_known_fields(dissect):
    packets, wanted = [], []
    for index, path in enumerate(sorted((ROOT / "tests/vectors/mockets").glob("*.jsonl"))):
        for line in map(json.loads, path.read_text().splitlines()):
            source, destination = (
                (f"10.0.{index}.{1 if role == 'client' else 2}", int(port))
                for role, port in (line[end].split(":") for end in ("from", "to"))
            )
            packets.append((source, destination, bytes.fromhex(line["hex"])))
            wanted.append((index, line["decoded"]))
    assert len(packets) > 300
    rows = dissect(packets, "connection id window tsn chunk.length tag data port block", "-2")
    for row, (index, known) in zip(rows, wanted):
        chunks = known["chunks"]
        assert not row["malformed"], known
        header = numbers(row["connection"] + row["id"] + row["window"] + row["tsn"])
        assert header == [index, known["validation"], known["window"], known["seq"]]
        for field, key in [("chunk.length", "length"), ("tag", "tag"), ("port", "port")]:
            assert numbers(row[field]) == [chunk[key] for chunk in chunks if key in chunk]
        assert row["data"] == [chunk["payload"] for chunk in chunks if chunk["type"] == "Data"]
        assert row["block"] == [block for chunk in chunks for block in blocks_of(chunk)]


def test_a_native_connection_is_followed_to_its_new_port_and_its_data_put_together(tool, dissect):
    data = random.Random(2).randbytes(60_000)
    packets, port = record(tool, data, "-s", "SimulatedLoss=5", "-s", "SimulatedDelay=5")
    whole, _ = record(tool, data, "-s", "MaximumRepairPercent=0")
    fields = "connection framing port offer.version frame message offset data ack.range"
    rows = dissect(packets + whole, fields)
    assert [row["connection"] for row in rows] == [["0"]] * len(packets) + [["1"]] * len(whole)
    assert not any(row["malformed"] for row in rows)
    assert rows[0]["framing"] == ["classic"] and rows[0]["offer.version"] == ["1"]
    new_port = next(int(row["port"][0]) for row in rows if row["port"])
    assert new_port != port
    for row, (source, destination, _) in zip(rows, packets):
        assert (row["framing"] == ["native"]) == (new_port in (source[1], destination[1]))
    assert {0x02, 0x08, 0x09, 0x80} <= {code for row in rows for code in numbers(row["frame"])}

    messages = {}
    for row in rows[len(packets) :]:
        for number, offset, piece in zip(
            *map(numbers, (row["message"], row["offset"])), row["data"]
        ):
            messages.setdefault(number, {}).update(enumerate(bytes.fromhex(piece), offset))
    ordered = (sorted(message.items()) for _, message in sorted(messages.items()))
    assert bytes(byte for message in ordered for _, byte in message) == data


def test_encrypted_packets_show_only_their_header(tool, dissect, tmp_path):
    tool.run("keygen", tmp_path / "key")
    packets, _ = record(tool, b"secret", "-s", f"PreSharedKeyFile={tmp_path / 'key'}")
    rows = dissect(packets, "kind number opaque frame chunk")
    native = [row for row in rows if row["kind"]]
    assert native and not any(row["malformed"] or row["frame"] for row in rows)
    assert all(row["kind"] == ["0x82"] and row["number"] and row["opaque"] for row in native)
    assert any("0x8002" in row["chunk"] for row in rows)


def test_our_frames_and_chunks_decode_to_their_fields(dissect):
    cases = {
        f"{NATIVE} 02 0a 00000064 02 04 01 03 030205": {
            "ack.largest": ["9"],
            "ack.delay": ["32"],
            "window": ["4096"],
            "ack.range": ["7-9", "0-4"],
        },
        f"{NATIVE} 03 0a 00000064 00 00 00 02 8501": {"ack.range": ["9", "7", "1-2"]},
        f"{NATIVE} bb 05 8001 0a 14 01 61 a0 01 62 06 a0 01 63": {
            "flow": ["RU"] * 3,
            "message": ["5", "6", "0"],
            "tag": ["128", "128", "0"],
            "total": ["31", "1", "1"],
        },
        f"{NATIVE} 01 04 03 02 07 ffffffffffffff7f aabb": {
            "skip.count": ["2"],
            "repair.sources": ["0x00ffffffffffffff"],
            "repair.symbol": ["aabb"],
        },
        f"{NATIVE} 0c 0000000000000009 10 02 01 cc 00 0000": {"generation": ["2"]},
        f"{NATIVE} 01 13 a8c301": {"keep_alive": ["25000"]},
        f"{NATIVE} 16 03 8401 14 03 80 02 0961 80 02 6869 14 00 80 01 78": {
            "lane": ["3", "3", "0"],
            "lane.position": ["132", "0", "66"],
            "flow": ["lane", "lane", "RS"],
            "message": ["0"],
        },
        f"{NATIVE} 15 03 42 43 17 03 07 18 02 08 19 02 8040 1a 05": {
            "lane.position": ["66", "8192"],
            "lane.cost": ["67"],
            "lane.code": ["7", "8"],
            "lane.retired": ["5"],
        },
        f"{CLASSIC} 8001 0015 01 001d 04000000 01 02 904e 02 04 80808020": {
            "offer.lane_limit": ["10000"],
            "offer.lane_pool": ["67108864"],
        },
        f"{NATIVE} 1d 09 04 05 02 abcd 1b": {
            "compressed.entry": ["9"],
            "compressed.data": ["abcd"],
            "frame": ["0x1d", "0x1b"],
        },
        "88 00000001 30000007 01": {"path": ["3"], "number": ["7"], "frame": ["0x01"]},
        "8b 00000001 7fffffff 01": {"path": ["7"], "number": ["268435455"], "frame": []},
        f"{NATIVE} 70 05 81 04 07 72 07": {
            "path": ["0"],
            "list.sequence": ["5"],
            "list.path": ["0", "7"],
            "list.interface": ["2", "3"],
            "list.role": ["active", "standby"],
            "relayed.path": ["7"],
        },
        f"{NATIVE} 71 02 02 04 04 c0000202 1b58 07 06 20010db8{'00' * 11}02 1b59": {
            "list.ipv4": ["192.0.2.2"],
            "list.ipv6": ["2001:db8::2"],
            "list.port": ["7000", "7001"],
        },
        f"{NATIVE} 73 01 02 0a 00000064 02 04 01 01 03 74 02 09 03 aabb": {
            "relayed.path": ["1", "2"],
            "ack.range": ["7-9"],
            "relayed.number": ["9"],
            "repair.symbol": ["aabb"],
        },
        "84 00000001 00000000 ffff": {"kind": ["0x84"], "frame": []},
        f"{CLASSIC} 8001 000f 01 0005 04000000 07 02 abcd": {
            "offer.parameter": ["7"],
            "opaque": ["abcd"],
        },
        f"{CLASSIC} 8005 0014 00000002 9c41 0000000000000009 eeff": {
            "port": ["40001"],
            "opaque": ["eeff"],
        },
    }
    rows = dissect(crafted(*cases), " ".join({name for case in cases.values() for name in case}))
    for row, wanted in zip(rows[1:], cases.values()):
        assert {name: row[name] for name in wanted} == wanted and not row["malformed"]


def test_malformed_packets_are_flagged_with_the_reason(dissect):
    cases = {
        "1004 0004": "cut short",
        f"{CLASSIC} 2001 0000": "chunk too short",
        f"{CLASSIC} 2001 0100 0000": "cut short",
        f"{CLASSIC} 1003 0007 11 0000": "block too short",
        "8f 00000001 00000007": "unknown packet kind",
        "88 00000001 00000007": "no such path",
        f"{NATIVE} 72 08": "no such path",
        f"{NATIVE} 71 01 11": "too many addresses",
        f"{NATIVE} 71 01 01 00 05": "unknown address family",
        f"{NATIVE} 73 01 01": "only an acknowledgement",
        f"{NATIVE} 55": "unknown frame",
        f"{NATIVE} 80 00": "empty piece",
        f"{NATIVE} 80 ffffffffffffff7f": "cut short",
        f"{NATIVE} 88 808004 01 61": "tag over 16 bits",
        f"{NATIVE} 04 ffffffffffffffff": "varint over 8 bytes",
        f"{NATIVE} 02 01 00000000 00 00 00 01 02": "below packet 0",
        f"{NATIVE} 03 01 00000000 00 00 00 01 02": "below packet 0",
    }
    for row, reason in zip(dissect(crafted(*cases), "id")[1:], cases.values()):
        assert row["malformed"] and reason in row["note"]


def test_damaged_packets_never_break_the_dissector(tool, dissect):
    chance = random.Random(3)
    packets, _ = record(tool, b"x" * 30)
    damaged = []
    for source, destination, payload in chance.choices(packets, k=2000):
        changed = bytearray(
            payload[: chance.randint(1, 120)] + chance.randbytes(chance.randrange(9))
        )
        changed[chance.randrange(len(changed))] = chance.randrange(256)
        damaged.append((source, destination, bytes(changed)))
    assert sum(bool(row["malformed"]) for row in dissect(packets + damaged, "id")) > 500


def test_a_moved_client_is_followed_and_strangers_are_left_alone(dissect):
    ping = bytes.fromhex(f"{NATIVE} 01")
    moved, stranger = ("192.0.2.9", 40009), ("192.0.2.8", 40008)
    packets = [*crafted(f"{NATIVE} 01"), (moved, SERVER, ping), (stranger, moved, ping)]
    assert [row["connection"] for row in dissect(packets, "connection")] == [["0"]] * 3 + [[]]


def test_a_second_path_belongs_to_the_same_connection(dissect):
    ends = ("198.51.100.1", CLIENT[1]), ("198.51.100.2", SERVER[1])
    there, back = (bytes.fromhex(f"88 0000000{id} 10000000 01") for id in (1, 2))
    packets = [*crafted(f"{NATIVE} 01"), (*ends, there), (*reversed(ends), back)]
    assert [row["connection"] for row in dissect(packets, "connection")] == [["0"]] * 4


def test_a_late_capture_with_a_short_snap_length_can_be_decoded(dissect):
    packets = crafted(f"{NATIVE} 80 64" + "61" * 100)[1:]
    (row,) = dissect(packets, "number", f"-dudp.port=={SERVER[1]},mockets", longest=60)
    assert row["number"] == ["7"] and not row["malformed"]
