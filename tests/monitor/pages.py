"""A monitor in this process, and a page without a browser."""

import asyncio
import json
import threading
import time
from contextlib import contextmanager

from tornado import httpclient, websocket

from sdrcoop.monitor.server import Server
from tests.support import wait_for


@contextmanager
def serving(source):
    """Yields the server, with `source` stepped in a thread."""
    done = threading.Event()

    def step():
        while not done.is_set():
            source.step()

    stepper = threading.Thread(target=step)
    with Server(source, getattr(source, "permit", None)) as server, source:
        stepper.start()
        try:
            yield server
        finally:
            done.set()
            stepper.join()


class Page:
    """Answers each beat while `answering`, and keeps the last `beat` and `view`."""

    def __init__(self, url, **headers):
        self.beat = self.view = None
        self.answering, self.closed = True, False
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        base, _, query = url.partition("?")
        request = httpclient.HTTPRequest(f"{base.replace('http', 'ws', 1)}live?{query}", headers=headers)

        async def connect():  # in the loop's thread, which may have to answer a beat at once
            self._socket = await websocket.websocket_connect(request, on_message_callback=self._receive)

        try:
            self._call(connect)
        except BaseException:
            self._end()
            raise
        wait_for(lambda: self.view)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def _call(self, action):
        async def act():
            result = action()
            return result and await result

        return asyncio.run_coroutine_threadsafe(act(), self._loop).result(30)

    def _receive(self, message):
        if message is None:
            self.closed = True
            return
        beat = json.loads(message)
        self.beat, self.view = beat, beat["view"] or self.view
        self._loop.call_later(0.02, self._answer)

    def _answer(self):
        if self.answering and not self.closed and self._socket.protocol:
            self._socket.write_message('{"do": "answer"}').add_done_callback(lambda sent: sent.exception())

    def write(self, text):
        self._call(lambda: self._socket.write_message(text))

    def send(self, do, **choices):
        self.write(json.dumps({"do": do, "choices": choices}))

    def wait_beats(self, count=2):
        """After two beats, the server has acted on all that was sent."""
        for _ in range(count):
            last = self.beat
            wait_for(lambda last=last: self.beat is not last)

    @property
    def state(self):
        return self.beat["status"]["state"]

    def figure(self, key):
        return next(figure for figure in self.view["figures"] if figure["key"] == key)

    def card(self, name):
        return next(card for card in self.view["nodes"] if card["name"] == name)

    def snr_db(self, tx, rx):
        matrix = self.view["matrix"]
        cell = matrix["cells"][matrix["names"].index(tx)][matrix["names"].index(rx)]
        return cell and cell["snr_db"]

    def close(self):
        if not self._loop.is_closed():
            self._call(self._socket.close)
            wait_for(lambda: self.closed)
            self._end()

    def _end(self):
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


def wait_for_silence(emulator, timeout_s=30, quiet_s=0.8):
    """Senders take turns, so wait for a silence that is longer than the pauses between turns."""

    def is_silent():
        for name in emulator.names:
            emulator.peak_tx_gain_db(name)
        time.sleep(quiet_s)
        return not radiated(emulator)

    wait_for(is_silent, timeout_s)


def radiated(emulator):
    """The nodes that have sent anything since this was last asked."""
    return [name for name in emulator.names if emulator.peak_tx_gain_db(name) > -float("inf")]
