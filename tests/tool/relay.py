"""Stands between one client and a listener on loopback, to record packets or to drop them."""

import select
import socket
import struct
import threading

COOKIE_ACK = b"\x40\x04"


class Relay:
    """Mirrors the listener's ports on a second address, since the handshake names one."""

    host = "127.0.0.2"

    def __init__(self, port):
        self.packets = []  # (source, destination, payload), as the client would capture them
        self.is_down = lambda: False
        self._client = None
        self._back = self._open("127.0.0.1", 0)
        self._fronts = {port: self._open(self.host, port)}
        self._left = []
        self._is_closed = False
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    @staticmethod
    def _open(host, port):
        opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        opened.bind((host, port))
        return opened

    def _run(self):
        while not self._is_closed:
            for ready in select.select([self._back, *self._fronts.values()], [], [], 0.05)[0]:
                payload, sender = ready.recvfrom(4096)
                if self.is_down() or ready in self._left:
                    continue
                if ready is self._back:
                    self._to_client(payload, sender[1])
                else:
                    self._client = sender
                    self.packets.append((sender, ready.getsockname(), payload))
                    self._back.sendto(payload, ("127.0.0.1", ready.getsockname()[1]))

    def _to_client(self, payload, port):
        ports = {port}
        if payload[0] == 0x10 and payload[14:16] == COOKIE_ACK:
            ports.update(struct.unpack_from("!H", payload, 18))
        for new in ports - self._fronts.keys():
            self._fronts[new] = self._open(self.host, new)
        self.packets.append(((self.host, port), self._client, payload))
        self._fronts[port].sendto(payload, self._client)

    def move(self):
        """Gives the client a new address, as the listener sees it."""
        self._left.append(self._back)
        self._back = self._open("127.0.0.3", 0)

    def close(self):
        self._is_closed = True
        self._thread.join()
        for each in [self._back, *self._left, *self._fronts.values()]:
            each.close()
