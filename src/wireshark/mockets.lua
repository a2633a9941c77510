-- A Wireshark dissector for Mockets, in the classic and the native framing.
-- Bits are taken by arithmetic, since Wireshark's Lua versions share no bit operators.

local mockets = Proto("mockets", "Mockets")

local CHUNKS = {
    [0x1001] = "SAck", [0x1002] = "Heartbeat", [0x1003] = "Cancelled", [0x1004] = "Timestamp",
    [0x1005] = "TimestampAck", [0x1006] = "SAckRecBandEst", [0x2001] = "Data",
    [0x4001] = "Init", [0x4002] = "InitAck", [0x4003] = "CookieEcho", [0x4004] = "CookieAck",
    [0x4005] = "Shutdown", [0x4006] = "ShutdownAck", [0x4007] = "ShutdownComplete",
    [0x4008] = "Abort", [0x4009] = "Suspend", [0x400A] = "SuspendAck", [0x400B] = "Resume",
    [0x400C] = "ResumeAck", [0x400D] = "ReEstablish", [0x400E] = "ReEstablishAck",
    [0x400F] = "SimpleSuspend", [0x4010] = "SimpleSuspendAck", [0x4011] = "SimpleConnect",
    [0x4012] = "SimpleConnectAck", [0x8001] = "Extensions", [0x8002] = "Noise", [0x8003] = "Refusal",
    [0x8004] = "Inquiry", [0x8005] = "Gone",
}
local KINDS = {
    [0x80] = "Plain", [0x82] = "Encrypted (even keys)", [0x83] = "Encrypted (odd keys)",
    [0x84] = "Resume request", [0x85] = "Resume reply", [0x86] = "Resume confirm",
    [0x87] = "Resume done", [0x88] = "Plain", [0x8A] = "Encrypted (even keys)",
    [0x8B] = "Encrypted (odd keys)",
}
local FRAMES = {
    [0x00] = "Padding", [0x01] = "Ping", [0x02] = "Ack", [0x03] = "Ack", [0x04] = "Skip",
    [0x05] = "Skip", [0x06] = "Protected", [0x07] = "Repair", [0x08] = "Shutdown",
    [0x09] = "ShutdownAck", [0x0A] = "ShutdownComplete", [0x0B] = "Abort", [0x0C] = "Challenge",
    [0x0D] = "Response", [0x0E] = "Suspend", [0x0F] = "SuspendAck", [0x10] = "RekeyRequest",
    [0x11] = "RekeyReply", [0x12] = "KeepAlive", [0x13] = "KeepAlive", [0x14] = "Lane",
    [0x15] = "LaneSkip", [0x16] = "LaneFinish", [0x17] = "LaneReset", [0x18] = "LaneStop",
    [0x19] = "LaneRead", [0x1A] = "LanesRetired", [0x1B] = "Silence", [0x1C] = "Compressed",
    [0x1D] = "Compressed", [0x70] = "Paths", [0x71] = "Addresses", [0x72] = "AckRequest",
    [0x73] = "RelayedAck", [0x74] = "RelayedRepair", [0x80] = "Piece",
}
local PLAIN, PIECE = 0x80, 0x80
-- Set in the kind of a packet on any path but 0. The path then takes the top 4 bits of the number.
local NAMES_PATH = 0x08
local MOST_PATHS, MOST_ADDRESSES = 8, 16
local MESSAGE_COST = 64
local REFUSALS = { "Stale cookie", "Key required", "Unknown key", "Backlog full" }
local PARAMETERS = { "offer.lane_limit", "offer.lane_pool", "offer.application", "offer.socket_buffer" }
local FLAGS = {
    { 0x001, "reliable" }, { 0x002, "sequenced" }, { 0x004, "message" }, { 0x010, "prerequisites" },
    { 0x020, "first" }, { 0x040, "middle" }, { 0x080, "last" }, { 0x100, "retransmitted" },
}
-- Reliable or unreliable, sequenced or unsequenced. Each place numbers the flows its own way.
local CLASSIC_FLOWS = { [0] = "UU", "RU", "US", "RS" }
local NATIVE_FLOWS = { [0] = "RS", "RU", "US", "UU" }
local SACK_FLOWS = { [1] = "control", [2] = "RS", [4] = "RU" }
local CANCELLED_FLOWS = { [1] = "RS", [2] = "RU", [4] = "US" }

local fields = {}
local function define(kind, name, label, ...)
    fields[name] = ProtoField[kind]("mockets." .. name, label, ...)
end

define("uint32", "connection", "Connection index")
define("string", "framing", "Framing")
define("uint32", "id", "Sender's id", base.HEX)
define("uint64", "window", "Window (bytes)")
define("string", "flow", "Flow")
define("uint16", "tag", "Tag")
define("bytes", "data", "Payload")
define("uint32", "data.length", "Payload length")
define("bytes", "opaque", "Keys or encrypted bytes")

define("uint16", "flags", "Flags", base.HEX)
define("uint16", "version", "Version", base.DEC, nil, 0xF000)
for _, flag in ipairs(FLAGS) do
    define("bool", "flags." .. flag[2], (flag[2]:gsub("^.", string.upper)), 16, nil, flag[1])
end
define("uint32", "tsn", "Sequence number")
define("uint32", "prerequisite", "Prerequisite")
define("uint16", "chunk", "Chunk", base.HEX, CHUNKS)
define("uint16", "chunk.length", "Length")
define("uint32", "cumulative.control", "Cumulative TSN, control")
define("uint32", "cumulative.rs", "Cumulative TSN, reliable sequenced")
define("uint32", "cumulative.ru", "Cumulative TSN, reliable unsequenced")
define("uint32", "received_bytes", "Bytes received")
define("string", "block", "Block")
define("uint64", "time", "Time (ms)")
define("uint32", "opening.id", "Proposed id", base.HEX)
define("uint32", "opening.tsn", "First TSN")
define("bytes", "cookie", "Cookie")
define("uint32", "cookie.client", "Client's id", base.HEX)
define("uint32", "cookie.server", "Server's id", base.HEX)
define("uint16", "port", "The connection's port")
define("uint8", "offer.version", "Native version")
define("bool", "offer.repair", "Repair", 16, nil, 0x0001)
define("bool", "offer.encryption", "Encryption", 16, nil, 0x0002)
define("bool", "offer.restart", "Restart", 16, nil, 0x0004)
define("bool", "offer.keep_alive", "Keep-alive", 16, nil, 0x0008)
define("bool", "offer.lanes", "Lanes", 16, nil, 0x0010)
define("bool", "offer.radio_silence", "Radio silence", 16, nil, 0x0020)
define("bool", "offer.compression", "Compression", 16, nil, 0x0040)
define("bool", "offer.paths", "Several paths", 16, nil, 0x8000)
define("uint32", "offer.max_message_size", "Largest message")
define("uint64", "offer.parameter", "Parameter")
define("uint64", "offer.socket_buffer", "Socket buffer")
define("uint64", "offer.lane_limit", "Most lanes")
define("uint64", "offer.lane_pool", "Lane memory (bytes)")
define("uint64", "offer.application", "Application")
define("uint8", "refusal", "Reason", base.DEC, REFUSALS)

define("uint8", "kind", "Kind", base.HEX, KINDS)
define("uint8", "path", "Path")
define("uint32", "number", "Packet number")
define("uint8", "frame", "Frame", base.HEX, FRAMES)
define("uint64", "message", "Message number")
define("uint64", "after", "After this many of the other sequenced flow")
define("uint64", "offset", "Offset")
define("uint64", "total", "Message size")
define("uint64", "ack.largest", "Largest packet")
define("uint32", "ack.arrival", "Its arrival (microseconds)")
define("uint64", "ack.delay", "Delay (microseconds)")
define("uint8", "ack.repaired", "Packets repaired")
define("string", "ack.range", "Received")
define("uint64", "skip.count", "Messages skipped")
define("uint64", "lane", "Lane")
define("uint64", "lane.position", "Position")
define("uint64", "lane.cost", "Cost of the skipped message")
define("uint64", "lane.code", "Code")
define("uint64", "lane.retired", "Lanes retired")
define("uint64", "compressed.entry", "Next entry")
define("uint8", "compressed.span", "Entries spanned")
define("uint64", "compressed.gaps", "Entries left out", base.HEX)
define("bytes", "compressed.data", "Deflated pieces")
define("uint64", "repair.sources", "Sources", base.HEX)
define("bytes", "repair.symbol", "Symbol")
define("uint64", "token", "Token", base.HEX)
define("uint64", "keep_alive", "Heartbeat interval (ms)")
define("uint64", "generation", "Key generation")
define("uint64", "list.sequence", "Sequence")
define("uint8", "list.path", "Listed path")
define("uint64", "list.interface", "Interface")
define("string", "list.role", "Role")
define("ipv4", "list.ipv4", "Address")
define("ipv6", "list.ipv6", "Address")
define("uint16", "list.port", "Port")
define("uint8", "relayed.path", "For path")
define("uint64", "relayed.number", "As packet number")
mockets.fields = fields

local malformed = ProtoExpert.new(
    "mockets.malformed", "Malformed packet", expert.group.MALFORMED, expert.severity.ERROR)
mockets.experts = { malformed }

local function has(value, bit) return value % (2 * bit) >= bit end
local function decimal(number) return string.format("%.0f", number) end
local function span(first, last)
    return first == last and decimal(first) or decimal(first) .. "-" .. decimal(last)
end

-- Reading ----------------------------------------------------------------------------------------

-- A reader walks part of a packet and adds what it reads to a tree.
local Reader = {}
Reader.__index = Reader

-- Wireshark's own errors are strings, so a table marks a fault in the packet.
local function reject(reason) error({ reason = reason }) end

local function new_reader(tvb, tree, at, limit)
    return setmetatable({ tvb = tvb, tree = tree, at = at, limit = limit }, Reader)
end

function Reader:left() return self.limit - self.at end

function Reader:take(count)
    if count > self:left() then reject("cut short") end
    self.at = self.at + count
    -- An empty range may not start at the very end.
    return count > 0 and self.tvb(self.at - count, count) or self.tvb(0, 0)
end

function Reader:part(count, tree)
    self:take(count)
    return new_reader(self.tvb, tree or self.tree, self.at - count, self.at)
end

function Reader:show(name, count)
    local range = self:take(count)
    return range, count > 0 and self.tree:add(fields[name], range)
end

function Reader:rest(name) return self:show(name, self:left()) end

-- Gives a number, its bytes, and a UInt64, which is exact beyond 53 bits too.
function Reader:varint()
    local start, value = self.at, UInt64(0)
    for position = 0, 7 do
        local byte = self:take(1):uint()
        value = value + UInt64(byte % 0x80):lshift(7 * position)
        if byte < 0x80 then return value:tonumber(), self.tvb(start, self.at - start), value end
    end
    reject("varint over 8 bytes")
end

function Reader:show_varint(name, unit)
    local value, range, exact = self:varint()
    self.tree:add(fields[name], range, exact * (unit or 1))
    return value
end

function Reader:derive(name, value) self.tree:add(fields[name], value):set_generated() end

function Reader:payload(length)
    self:show("data", length)
    self:derive("data.length", length)
end

-- The classic framing ----------------------------------------------------------------------------

local function read_blocks(body, flows)
    while body:left() > 0 do
        local code, length = body:take(1):uint(), body:take(2):uint()
        if length < 3 then reject("block too short") end
        local block = body:part(length - 3)
        local item_size = ({ 8, 4 })[math.floor(code / 16)]
        while item_size and block:left() > 0 do
            local item = block:take(item_size)
            local numbers = span(item:range(0, 4):uint(), item:range(item_size - 4, 4):uint())
            body.tree:add(fields.block, item, (flows[code % 16] or "?") .. " " .. numbers)
        end
    end
end

local function read_opening(body)
    body:show("opening.id", 4)
    for _ = 1, 5 do body:show("opening.tsn", 4) end
end

-- IHMC's listener sends its cookie cut short.
local function read_cookie(body, shortest)
    local cookie, tree = body:show("cookie", math.max(shortest, math.min(body:left(), 68)))
    tree:add(fields["cookie.client"], cookie:range(16, 4))
    tree:add(fields["cookie.server"], cookie:range(20, 4))
end

-- A key lies inside its chunk or just after it, where two zero bytes tell it from a chunk.
local function read_trailer(body, packet)
    local source = body:left() > 0 and body or packet.reader
    if source:left() < 4 or source.tvb(source.at + 2, 2):uint() ~= 0 then return end
    source:part(source:take(4):range(0, 2):uint(), body.tree):rest("opaque")
end

local function read_port(body, packet)
    packet.port = body:show("port", 2):uint()
    return "port=" .. packet.port
end

local function read_sack(body, has_count)
    for _, flow in ipairs({ "control", "rs", "ru" }) do body:show("cumulative." .. flow, 4) end
    if has_count then
        body:show("received_bytes", 4)
        body:show("time", 8)
    end
    read_blocks(body, SACK_FLOWS)
end

-- Each reads one chunk's body, and may return a few words for the Info column.
local chunk = { Init = read_opening, SimpleConnect = read_opening }
function chunk.SAck(body) read_sack(body, false) end
function chunk.SAckRecBandEst(body) read_sack(body, true) end
function chunk.Cancelled(body) read_blocks(body, CANCELLED_FLOWS) end
function chunk.Heartbeat(body) body:show("time", 8) end
function chunk.Noise(body) body:rest("opaque") end
function chunk.Resume(body) body:show("opaque", 16) end
function chunk.Refusal(body) return REFUSALS[body:show("refusal", 1):uint()] end
chunk.Timestamp, chunk.TimestampAck = chunk.Heartbeat, chunk.Heartbeat
chunk.Suspend, chunk.SuspendAck, chunk.ReEstablish = chunk.Noise, chunk.Noise, chunk.Resume

function chunk.Data(body, packet)
    local flow = CLASSIC_FLOWS[packet.flags % 4]
    body:derive("flow", flow)
    body:show("tag", 2)
    local length = body:left()
    body:payload(length)
    local again = has(packet.flags, 0x100) and " retransmitted" or ""
    return flow .. " tsn=" .. packet.tsn .. " len=" .. length .. again
end

function chunk.InitAck(body)
    read_opening(body)
    read_cookie(body, 24)
end

function chunk.CookieEcho(body, packet)
    read_cookie(body, 68)
    read_trailer(body, packet)
end

function chunk.CookieAck(body, packet)
    local words = read_port(body, packet)
    read_trailer(body, packet)
    return words
end

function chunk.SimpleConnectAck(body, packet)
    read_opening(body)
    local words = read_port(body, packet)
    read_cookie(body, 24)
    return words
end

function chunk.Extensions(body)
    if body:left() < 7 then return end
    body:show("offer.version", 1)
    local features = body:show("offer.repair", 2)
    local others = { "encryption", "restart", "keep_alive", "lanes", "radio_silence", "compression",
        "paths" }
    for _, name in ipairs(others) do
        body.tree:add(fields["offer." .. name], features)
    end
    body:show("offer.max_message_size", 4)
    while body:left() > 0 do
        local name = PARAMETERS[body:show_varint("offer.parameter")]
        local value = body:part((body:varint()))
        if name then value:show_varint(name) else value:rest("opaque") end
    end
end

function chunk.Inquiry(body)
    body:show("cookie.server", 4)
    body:show("port", 2)
    body:show("token", 8)
    body:rest("opaque")
end
chunk.Gone = chunk.Inquiry

local function read_classic(reader, packet)
    local flags, flag_tree = reader:show("flags", 2)
    flag_tree:add(fields.version, flags)
    for _, flag in ipairs(FLAGS) do flag_tree:add(fields["flags." .. flag[2]], flags) end
    packet.flags = flags:uint()
    reader:show("window", 4)
    reader:show("id", 4)
    packet.tsn = reader:show("tsn", 4):uint()
    for _ = 1, has(packet.flags, 0x010) and 2 or 0 do reader:show("prerequisite", 4) end

    while reader:left() > 0 do
        local kind, tree = reader:show("chunk", 2)
        local name = CHUNKS[kind:uint()] or "Unknown"
        local length = reader:part(2, tree):show("chunk.length", 2):uint()
        if length < 4 then reject("chunk too short") end
        local body = reader:part(length - 4, tree)
        tree:set_len(length)
        local words = chunk[name] and chunk[name](body, packet)
        table.insert(packet.summary, words and name .. " " .. words or name)
    end
end

-- The native framing -----------------------------------------------------------------------------

-- Calls `found` with each run of received packets: its first, and one past its last.
local function each_run(list, top, found)
    local arrived = true
    while list:left() > 0 do
        local length = list:varint()
        if length == 0 then reject("empty run") end
        if length > top then reject("acknowledgement reaches below packet 0") end
        if arrived then found(top - length, top) end
        top, arrived = top - length, not arrived
    end
end

local function each_bitmap_run(list, top, found)
    local run_end
    while list:left() > 0 do
        local byte = list:take(1):uint()
        for bit = 0, 7 do
            if has(byte, 2 ^ bit) then
                if top < 1 then reject("acknowledgement reaches below packet 0") end
                run_end = run_end or top
            elseif run_end then
                found(top, run_end)
                run_end = nil
            end
            top = top - 1
        end
    end
    if run_end then found(top, run_end) end
end

-- As for chunks. `packet.pieces` holds what the packet's earlier pieces imply.
local frame = {}
function frame.Padding(body) body:take(body:left()) end
function frame.Protected(_, _, packet) packet.pieces = {} end
function frame.Challenge(body) body:show("token", 8) end
function frame.KeepAlive(body) return decimal(body:show_varint("keep_alive")) .. " ms" end
function frame.Suspend(body) body:show("opaque", 32) end

function frame.Ack(body, code)
    local top, range, exact = body:varint()
    if top > 0 then body.tree:add(fields["ack.largest"], range, exact - 1) end
    body:show("ack.arrival", 4)
    body:show_varint("ack.delay", 16)
    body:show_varint("window", 1024)
    body:show("ack.repaired", 1)
    local each = code == 0x02 and each_run or each_bitmap_run
    each(body:part((body:varint())), top, function(first, past)
        body:derive("ack.range", span(first, past - 1))
    end)
    return top > 0 and decimal(top - 1) or nil
end

function frame.Skip(body, code)
    body:derive("flow", code == 0x04 and "RS" or "RU")
    body:show_varint("message")
    body:show_varint("skip.count")
end

function frame.Lane(body, _, packet)
    local lane = body:show_varint("lane")
    packet.pieces.lane, packet.pieces.position = lane > 0 and lane or nil, 0
    return decimal(lane)
end

-- A frame of a lane's number, and then these varints.
local function lane_frame(...)
    local names = { ... }
    return function(body)
        local lane = body:show_varint("lane")
        for _, name in ipairs(names) do body:show_varint(name) end
        return decimal(lane)
    end
end
frame.LaneSkip = lane_frame("lane.position", "lane.cost")
frame.LaneFinish, frame.LaneRead = lane_frame("lane.position"), lane_frame("lane.position")
frame.LaneReset, frame.LaneStop = lane_frame("lane.code"), lane_frame("lane.code")
function frame.LanesRetired(body) return decimal(body:show_varint("lane.retired")) end

function frame.Compressed(body, code)
    local entry = body:show_varint("compressed.entry")
    body:show("compressed.span", 1)
    body:show_varint("compressed.gaps")
    local length = body:varint()
    body:show("compressed.data", length)
    return (code == 0x1D and "entry=" .. decimal(entry) .. " " or "") .. "len=" .. decimal(length)
end

function frame.Repair(body)
    body:show_varint("repair.sources")
    body:rest("repair.symbol")
end

function frame.RekeyRequest(body)
    body:show_varint("generation")
    body:show("opaque", (body:varint()))
end
frame.Response, frame.RekeyReply = frame.Challenge, frame.RekeyRequest

local function read_path_end(body)
    local value, range, exact = body:varint()
    body.tree:add(fields["list.interface"], range, exact:rshift(1))
    body.tree:add(fields["list.role"], range, has(value, 1) and "standby" or "active")
end

function frame.Paths(body)
    body:show_varint("list.sequence")
    local listed, ids = body:take(1):uint(), {}
    for id = 0, MOST_PATHS - 1 do
        if has(listed, 2 ^ id) then
            body:derive("list.path", id)
            read_path_end(body)
            table.insert(ids, id)
        end
    end
    return table.concat(ids, " ")
end

function frame.Addresses(body)
    body:show_varint("list.sequence")
    local count = body:take(1):uint()
    if count > MOST_ADDRESSES then reject("too many addresses") end
    for _ = 1, count do
        read_path_end(body)
        local family = body:take(1):uint()
        if family ~= 4 and family ~= 6 then reject("unknown address family") end
        body:show("list.ipv" .. family, family == 4 and 4 or 16)
        body:show("list.port", 2)
    end
end

local function read_relayed_path(body)
    local path = body:show("relayed.path", 1):uint()
    if path >= MOST_PATHS then reject("no such path") end
    return "path " .. path
end
frame.AckRequest = read_relayed_path

function frame.RelayedAck(body)
    local words, code = read_relayed_path(body), body:take(1):uint()
    if FRAMES[code] ~= "Ack" then reject("only an acknowledgement can be relayed") end
    frame.Ack(body, code)
    return words
end

function frame.RelayedRepair(body)
    local words = read_relayed_path(body)
    body:show_varint("relayed.number")
    frame.Repair(body)
    return words
end

function frame.Piece(body, code, packet)
    local flow, implied = NATIVE_FLOWS[math.floor(code / 32) % 4], packet.pieces
    local function optional(bit, default) return has(code, bit) and body:varint() or default or 0 end
    local counter = implied.lane and "position" or flow
    local number, tag = optional(0x10, implied[counter]), optional(0x08, implied.tag)
    if tag > 0xFFFF then reject("tag over 16 bits") end
    if has(code, 0x04) then body:show_varint("after") end
    local offset, remainder, length = optional(0x02), optional(0x01), body:varint()
    if length == 0 then reject("empty piece") end
    local total = offset + length + remainder
    body:derive("flow", implied.lane and "lane" or flow)
    body:derive(implied.lane and "lane.position" or "message", UInt64(number))
    body:derive("tag", tag)
    body:derive("offset", UInt64(offset))
    body:derive("total", UInt64(total))
    body:payload(length)
    implied[counter], implied.tag = number + (implied.lane and total + MESSAGE_COST or 1), tag
    local place = implied.lane and "position=" or flow .. " message="
    return place .. decimal(number) .. " len=" .. decimal(length)
end

local function read_native(reader, packet)
    local kind = reader:show("kind", 1):uint()
    if not KINDS[kind] then reject("unknown packet kind") end
    reader:show("id", 4)
    local range = reader:take(4)
    local path, number = 0, range:uint()
    if has(kind, NAMES_PATH) then
        path, number = range:bitfield(0, 4), range:bitfield(4, 28)
        if path == 0 or path >= MOST_PATHS then reject("no such path") end
    end
    reader.tree:add(fields.path, range, path)
    reader.tree:add(fields.number, range, number)
    packet.prefix = (path > 0 and "path " .. path .. " " or "") .. "#" .. number .. " "
    if KINDS[kind] ~= KINDS[PLAIN] then
        table.insert(packet.summary, KINDS[kind])
        reader:rest("opaque")
    end
    packet.pieces = {}
    while reader:left() > 0 do
        local start, first_byte = reader.at, reader:take(1)
        local code = first_byte:uint()
        local tree = reader.tree:add(fields.frame, first_byte, math.min(code, PIECE))
        local name = FRAMES[math.min(code, PIECE)] or reject("unknown frame")
        local body = new_reader(reader.tvb, tree, reader.at, reader.limit)
        local words = frame[name] and frame[name](body, code, packet)
        reader.at = body.at
        tree:set_len(reader.at - start)
        table.insert(packet.summary, words and name .. " " .. words or name)
    end
end

-- Following connections --------------------------------------------------------------------------

-- Connection indexes: by pair of endpoints, by sender's id and destination, and by packet.
local by_pair, by_id, by_packet, connections

function mockets.init() by_pair, by_id, by_packet, connections = {}, {}, {}, 0 end

local function is_native(tvb) return tvb:len() > 0 and math.floor(tvb(0, 1):uint() / 16) == 8 end

local function pair_key(pinfo, source_port)
    local ends = {
        tostring(pinfo.src) .. " " .. source_port, tostring(pinfo.dst) .. " " .. pinfo.dst_port,
    }
    table.sort(ends)
    return table.concat(ends, " ")
end

-- This key outlives a change of the sender's address. A native packet on another path may go to
-- another address too.
local function id_key(tvb, pinfo)
    local at, host = 6, tostring(pinfo.dst)
    if is_native(tvb) then at, host = 1, "any" end
    if tvb:len() < at + 4 then return nil end
    return tvb(at, 4):uint() .. " " .. host .. " " .. pinfo.dst_port
end

-- A classic header and one well-formed chunk of a known type: gives the chunk's name.
local function first_chunk(tvb)
    if tvb:len() < 18 then return nil end
    local flags, length = tvb(0, 2):uint(), tvb(16, 2):uint()
    local is_plausible = flags >= 0x1000 and flags < 0x1200 and has(flags, 0x004)
        and length >= 4 and length <= tvb:reported_len() - 14
    return is_plausible and CHUNKS[tvb(14, 2):uint()] or nil
end

local function known_connection(tvb, pinfo)
    if pinfo.visited then return by_packet[pinfo.number] end
    return by_pair[pair_key(pinfo, pinfo.src_port)] or by_id[id_key(tvb, pinfo)]
end

local function follow(tvb, pinfo, announced_port)
    local index = known_connection(tvb, pinfo)
    if pinfo.visited then return index end
    if not index then index, connections = connections, connections + 1 end
    by_packet[pinfo.number] = index
    by_pair[pair_key(pinfo, pinfo.src_port)] = index
    if announced_port then by_pair[pair_key(pinfo, announced_port)] = index end
    -- All of IHMC's clients may ask one listener with the same id.
    local name, key = first_chunk(tvb), id_key(tvb, pinfo)
    if key and name ~= "Init" and name ~= "CookieEcho" and name ~= "SimpleConnect" then
        by_id[key] = index
    end
    return index
end

local function dissect(tvb, pinfo, root)
    local tree = root:add(mockets, tvb())
    local reader = new_reader(tvb, tree, 0, tvb:len())
    local packet = { reader = reader, prefix = "", summary = {} }
    reader:derive("framing", is_native(tvb) and "native" or "classic")
    local is_whole, fault = pcall(is_native(tvb) and read_native or read_classic, reader, packet)
    if not is_whole then
        if type(fault) ~= "table" then error(fault, 0) end
        if fault.reason == "cut short" and tvb:len() < tvb:reported_len() then
            table.insert(packet.summary, "[Cut short by the capture]")
        else
            tree:add_proto_expert_info(malformed, "Malformed packet: " .. fault.reason)
            table.insert(packet.summary, "[Malformed: " .. fault.reason .. "]")
        end
    end
    local index = follow(tvb, pinfo, packet.port)
    if index then reader:derive("connection", index) end
    pinfo.cols.protocol = "Mockets"
    pinfo.cols.info = pinfo.src_port .. " → " .. pinfo.dst_port .. " " .. packet.prefix
        .. table.concat(packet.summary, ", ")
    return tvb:len()
end

mockets.dissector = dissect

-- Mockets has no port of its own. A native header is too short to tell by itself, so a capture
-- that missed the handshake needs "Decode As".
mockets:register_heuristic("udp", function(tvb, pinfo, root)
    if not (known_connection(tvb, pinfo) or first_chunk(tvb)) then return false end
    dissect(tvb, pinfo, root)
    pinfo.conversation = mockets
    return true
end)
DissectorTable.get("udp.port"):add_for_decode_as(mockets)
