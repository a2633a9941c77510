import os
import pty
import select
import struct
import termios
from fcntl import ioctl


class Terminal:
    """A pseudo-terminal: give `end` to a process, and read what it draws."""

    def __enter__(self):
        self._screen, self.end = pty.openpty()
        ioctl(self.end, termios.TIOCSWINSZ, struct.pack("4H", 24, 120, 0, 0))
        self._drawn = b""
        return self

    def read_until(self, text):
        while text.encode() not in self._drawn:
            assert select.select([self._screen], [], [], 60)[0], self._drawn
            self._drawn += os.read(self._screen, 65536)
        return self._drawn.decode(errors="replace")

    def __exit__(self, *_):
        os.close(self._screen)
        os.close(self.end)
