"""One end of a connection, in a process of its own so that it can be of either version.

Each pickle on standard input is a method's name and its arguments; the result goes back likewise.
"""

import pickle
import sys

import mockets

HOST = "127.0.0.1"


class Node:
    def listen(self, settings):
        self.listener = mockets.listen(0, HOST, settings=settings)
        return self.listener.port

    def accept(self):
        self.connection = self.listener.accept()

    def connect(self, port, settings):
        self.connection = mockets.connect(HOST, port, settings=settings, timeout=300)

    def describe(self):
        return self.connection.is_encrypted, self.connection.health().classic

    def key_name(self):
        return self.connection.key_name

    def set(self, key, value):
        self.connection.set(key, value)

    def send(self, messages, **options):
        for message in messages:
            self.connection.send(message, **options)

    def receive(self, count):
        return [self.connection.receive().data for _ in range(count)]

    def tag_of_next(self):
        return self.connection.receive().tag

    def write(self, data):
        self.connection.stream().write(data)

    def read(self, size):
        data = b""
        while len(data) < size:
            data += self.connection.stream().read(size - len(data))
        return data

    def flush(self):
        self.connection.flush()

    def cancel(self, tag):
        self.connection.cancel(tag)

    def lane_errors(self):
        """What opening and accepting a lane raise."""
        errors = []
        for call in self.connection.open_lane, self.connection.accept_lane:
            try:
                call(timeout=0)
            except mockets.Error as error:
                errors.append((type(error).__name__, str(error)))
        return errors

    def reestablish(self):
        self.connection.reestablish(timeout=None)

    def suspend(self):
        self.connection.suspend(flush_timeout=0, timeout=None)
        return self.connection.saved_state()

    def resume(self, state):
        self.connection = mockets.Connection()
        self.connection.resume(state, timeout=None)

    def start_close(self):
        self.connection.start_close()

    def wait_closed(self):
        """The messages that stayed undelivered, and why it ended."""
        return self.connection.wait_closed().messages, self.connection.health().close_reason.name

    def read_config(self, file, keys):
        """What these keys are after reading the file, or the error's text."""
        with mockets.Connection() as connection:
            try:
                connection.read_config(file)
            except mockets.Error as error:
                return str(error)
            return {key: connection.get(key) for key in keys}


if __name__ == "__main__":
    node = Node()
    while sys.stdin.buffer.peek():
        name, arguments, options = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(node, name)(*arguments, **options), sys.stdout.buffer)
        sys.stdout.flush()
