"""Serves one virtual Pluto over TCP, in the text protocol of libiio 0.x."""

import errno
import socket
import threading
from contextlib import suppress

import numpy as np

from sdrcoop.radio.virtual.attributes import IioDevice, describe
from sdrcoop.radio.virtual.board import Board
from sdrcoop.radio.virtual.chip import refusal
from sdrcoop.radio.virtual.chip_attributes import chip_device
from sdrcoop.radio.virtual.dma import Dma
from sdrcoop.radio.virtual.fpga_attributes import fpga_devices

MAX_LINE = 1024
MAX_VALUE = 1 << 16
# The protocol carries Linux's error numbers, whatever this host's are.
_ON_THE_WIRE = {errno.EOPNOTSUPP: 95, errno.ETIMEDOUT: 110}


class _Gone(Exception):
    """The client has left."""


class Server:
    """Each connection has a thread, and each buffer has a connection."""

    def __init__(self, board: Board, port: int) -> None:
        self.board = board
        self.awake = threading.Event()
        self.commands = 0
        self._socket = self._bind(("127.0.0.1", port))
        self.address: tuple[str, int] = self._socket.getsockname()[:2]
        self._acceptor: threading.Thread | None = None
        self._sessions: dict[socket.socket, threading.Thread] = {}

    def _bind(self, address: tuple[str, int]) -> socket.socket:
        bound = socket.socket()
        try:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind(address)
        except BaseException:
            bound.close()
            raise
        return bound

    @property
    def plugged(self) -> bool:
        return self._acceptor is not None

    def plug(self) -> None:
        """Boot the radio and listen."""
        with self.board.lock:
            self.board.boot()
            self.devices = [chip_device(self.board), *fpga_devices(self.board)]
        self.awake.set()
        self._socket.listen(64)
        self._socket.settimeout(0.2)  # not every system wakes `accept` when its socket is shut
        self._acceptor = threading.Thread(target=self._accept, name="virtual Pluto", daemon=True)
        self._stopping = False
        self._acceptor.start()

    def _accept(self) -> None:
        while not self._stopping:
            with suppress(OSError):
                connection = self._socket.accept()[0]
                thread = threading.Thread(target=self._serve, args=(connection,), daemon=True)
                self._sessions[connection] = thread
                thread.start()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with connection:
                _Session(self, connection).run()
        finally:
            del self._sessions[connection]

    def unplug(self) -> None:
        """Cut the power. The port stays bound, so that it refuses connections and is free for `plug`."""
        if self._acceptor is None:
            return
        self._stopping = True
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._acceptor = None
        self._socket.close()
        self._socket = self._bind(self.address)
        sessions = self._sessions.copy()
        for connection in sessions:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        with self.board.lock:
            self.board.power_off()
        self.awake.set()
        for thread in sessions.values():
            thread.join()

    def close(self) -> None:
        self.unplug()
        self._socket.close()


class _Session:
    def __init__(self, server: Server, connection: socket.socket) -> None:
        self._server = server
        self._board = server.board
        self._connection = connection
        self._reader = connection.makefile("rb")
        self._rails: dict[Dma, list[int]] = {}
        self._holding_block = False

    def run(self) -> None:
        try:
            with suppress(_Gone, OSError), self._reader:
                self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while (line := self._reader.readline(MAX_LINE)).endswith(b"\n"):
                    if words := line.decode("ascii", "replace").split():
                        self._answer(words)
        finally:
            # A buffer dies with its socket. The LO does not.
            self._server.awake.wait()
            with self._board.lock:
                for dma in self._rails:
                    self._board.close(dma)

    def _answer(self, words: list[str]) -> None:
        self._server.awake.wait()
        if not self._board.powered:
            raise _Gone
        self._server.commands += words != ["EXIT"]
        try:
            self._obey(words)
        except KeyError:
            self._send(-errno.ENOENT)
        except (ValueError, OverflowError):
            self._send(-errno.EINVAL)
        except OSError as error:
            code = error.errno or errno.EIO
            self._send(-_ON_THE_WIRE.get(code, code))

    def _send(self, first: int | str, rest: bytes = b"") -> None:
        self._server.awake.wait()
        try:
            self._connection.sendall(f"{first}\n".encode() + rest)
        except OSError:
            raise _Gone from None

    def _receive(self, count: int) -> bytes:
        data = self._reader.read(count)
        if len(data) < count:
            raise _Gone
        return data

    def _device(self, name: str) -> IioDevice:
        for device in self._server.devices:
            if name in (device.id, device.name):
                return device
        raise refusal(errno.ENODEV)

    def _dma(self, name: str) -> Dma:
        if (dma := self._device(name).dma) is None:
            raise refusal(errno.EINVAL)
        return dma

    def _obey(self, words: list[str]) -> None:
        board = self._board
        match words:
            case ["EXIT"]:
                raise _Gone
            case ["VERSION"]:
                self._send("{}.{}.{}".format(*board.firmware.iiod_version))
            case ["PRINT"]:
                xml = describe(self._server.devices, board.serial, board.firmware, board.chip.model)
                self._send(len(xml), xml + b"\n")
            case ["TIMEOUT", milliseconds] if milliseconds.isdigit():
                board.timeout_s = int(milliseconds) / 1000
                self._send(0)
            case ["GETTRIG", _]:
                raise refusal(errno.ENOENT)
            case ["READ", device, "INPUT" | "OUTPUT" as direction, channel]:
                with board.lock:
                    text = self._device(device).channel(direction, channel).read_all()
                self._send(len(text), text + b"\n")
            case ["READ", device, *address]:
                with board.lock:
                    text = self._device(device).find(address).text()
                self._send(len(text), text + b"\n")
            case ["WRITE", device, *address, length]:
                self._write(device, address, int(length))
            case ["SET", device, "BUFFERS_COUNT", count]:
                with board.lock:
                    self._dma(device).set_kernel_blocks(int(count))
                self._send(0)
            case ["OPEN", device, size, mask, *cyclic] if cyclic in ([], ["CYCLIC"]):
                self._open(self._dma(device), int(size), int(mask, 16), bool(cyclic))
            case ["CLOSE", device]:
                dma = self._opened(device)
                del self._rails[dma]
                with board.lock:
                    board.close(dma)
                self._send(0)
            case ["READBUF", device, length] if self._dma(device) is board.rx:
                self._read_buffer(self._rails[self._opened(device)], int(length))
            case ["WRITEBUF", device, length] if self._dma(device) is board.tx:
                self._write_buffer(self._rails[self._opened(device)], int(length))
            case _:
                raise refusal(errno.EINVAL)

    def _opened(self, device: str) -> Dma:
        if (dma := self._dma(device)) not in self._rails:
            raise refusal(errno.EBADF)
        return dma

    def _write(self, device: str, address: list[str], length: int) -> None:
        if not 0 <= length <= MAX_VALUE:
            raise _Gone
        text = self._receive(length).decode("ascii").rstrip("\0").strip()
        if (write := self._device(device).find(address).write) is None:
            raise refusal(errno.EACCES)
        with self._board.lock:
            try:
                write(text)
            finally:
                self._board.refresh()
        self._send(length)

    def _open(self, dma: Dma, size: int, mask: int, cyclic: bool) -> None:
        rails = [rail for rail in (0, 1) if mask >> rail & 1]
        if dma in self._rails or not rails:
            raise refusal(errno.EBUSY if rails else errno.EINVAL)
        with self._board.lock:
            self._board.open(dma, size, cyclic)
        self._rails[dma] = rails
        self._holding_block = False
        self._send(0)

    def _read_buffer(self, rails: list[int], length: int) -> None:
        if length <= 0:
            raise refusal(errno.EINVAL)
        mask = f"{sum(1 << rail for rail in rails):08x}\n".encode()
        while length:
            returning, self._holding_block = self._holding_block, False
            codes = self._board.read(returning)
            self._holding_block = True
            data = (codes if len(rails) == 2 else codes[rails[0] :: 2]).astype("<i2").tobytes()[:length]
            self._send(len(data), mask + data)
            length, mask = length - len(data), b""

    def _write_buffer(self, rails: list[int], length: int) -> None:
        size, extra = divmod(length, 2 * len(rails))
        if extra or not 0 < size <= self._board.tx.size:
            raise refusal(errno.EINVAL)
        self._send(0)
        words = np.zeros((size, 2), np.int16)
        words[:, rails] = np.frombuffer(self._receive(length), "<i2").reshape(size, -1)
        self._board.write(words.ravel())
        self._send(length)
