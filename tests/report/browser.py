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
        # Chromium reads commands from descriptor 3, and findings on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", program, *flags]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen(command, bufsize=0, **pipes)
        self._unread, self._events, self._session, self._number = b"", [], {}, 0

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with self._process:
            self._process.terminate()

    def open(self, path):
        """Load a file. Returns the console's messages, and the address of all else that it asked for."""
        self._session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")
        self._events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not (self._seen("Page.loadEventFired") and self.evaluate("location.protocol") == "file:"):
            self._read()
        console = self._seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
        sent = [event for event in self._seen("Network.requestWillBeSent") if event["type"] != "Document"]
        urls = [event["request"]["url"] for event in sent]
        return console, [url for url in urls if not url.startswith("data:")]

    def evaluate(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]

    def call(self, method, **params):
        self._number += 1
        message = {"id": self._number, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (findings := self._read()).get("id") != self._number:
            pass
        assert "error" not in findings, findings
        return findings["result"]

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]

    def _read(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], _PATIENCE_S)[0], "Chromium does not findings"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium has stopped"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        self._events.append(json.loads(message))
        return self._events[-1]
