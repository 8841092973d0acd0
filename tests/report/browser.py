"""Headless Chromium, driven by the DevTools protocol over a pair of pipes."""

import json
import os
import select
import shutil
import subprocess

from tests.conftest import need

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
)
_PATIENCE_S = 120


class Browser:
    def __init__(self, profile):
        program = next(
            filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
        )
        need(program and os.name == "posix", "install Chromium, and put it on PATH")
        flags = [*_FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # Chromium reads commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", program, *flags]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen(command, bufsize=0, **pipes)
        self._unread, self._events, self._session, self._number = b"", [], {}, 0

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with self._process:
            self._process.terminate()

    def open(self, page):
        """Load a file or a URL in a new tab. Returns what `findings` does."""
        url = page if isinstance(page, str) else page.as_uri()
        self._session = {}
        self._target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **self._target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")
        self._events.clear()
        self.call("Page.navigate", url=url)
        while not (self._seen("Page.loadEventFired") and self.evaluate("location.protocol") != "about:"):
            self._read()
        return self.findings()

    def findings(self):
        """The tab's console messages so far, and the address of all that it asked for besides itself."""
        self.evaluate("0")  # its answer comes after the events that are waiting
        console = self._seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
        sent = [event for event in self._seen("Network.requestWillBeSent") if event["type"] != "Document"]
        urls = [event["request"]["url"] for event in sent]
        urls += [event["url"] for event in self._seen("Network.webSocketCreated")]
        return console, [url for url in urls if not url.startswith("data:")]

    def close_tab(self):
        self._session = {}
        self.call("Target.closeTarget", **self._target)

    def resize(self, width, height):
        self.call(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def call(self, method, **params):
        self._number += 1
        message = {"id": self._number, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._read()).get("id") != self._number:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]

    def _read(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], _PATIENCE_S)[0], "Chromium does not answer"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium has stopped"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(message)
        ours = message.get("sessionId") == self._session.get("sessionId")  # earlier tabs may still be open
        if ours and "method" in message and not message["method"].startswith("Network.webSocketFrame"):
            self._events.append(message)
        return message
