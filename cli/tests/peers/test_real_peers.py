"""The aelmdb command that $AELMDB names, against other people's Nostr programs. Run by `.ci/nostr`."""
import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path

from make_events import KEYS, compact, make_event, sign

HERE = Path(__file__).parent
AELMDB = os.path.abspath(os.environ["AELMDB"])
EVENTS = [make_event(i) for i in range(1500)]
KEY = KEYS[0]
SINCE, UNTIL = EVENTS[150]["created_at"], EVENTS[1349]["created_at"]

# Each filter, and the same condition in Python.
FILTERS = [
    ({}, lambda event: True),
    ({"since": SINCE, "until": UNTIL}, lambda event: SINCE <= event["created_at"] <= UNTIL),
    ({"authors": [EVENTS[0]["pubkey"]]}, lambda event: event["pubkey"] == EVENTS[0]["pubkey"]),
    ({"kinds": [7], "#t": ["topic1"]}, lambda event: event["kind"] == 7 and ["t", "topic1"] in event["tags"]),
]

# Differences that lie alone or in pairs are what lean messages answer otherwise than the reference does.
ONLY_OURS = [EVENTS[i] for i in (0, 250, 251, 640, 900, 1203)]
ONLY_THEIRS = [EVENTS[i] for i in (100, 430, 470, 641, 1050, 1499)]
OURS = [event for event in EVENTS if event not in ONLY_THEIRS]
THEIRS = [event for event in EVENTS if event not in ONLY_OURS]


def by_id(events):
    return {event["id"]: event for event in events}


def parse(text):
    return by_id(json.loads(line) for line in text.split("\n") if line)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class PeerTest(unittest.TestCase):
    def setUp(self):
        self.files = 0
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        self.directory = Path(directory.name)

    def new_path(self):
        self.files += 1
        return self.directory / str(self.files)

    def file(self, events):
        path = self.new_path()
        path.write_text("".join(compact(event) + "\n" for event in events), encoding="utf-8")
        return path

    def run_program(self, *command, status=0):
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)
        self.assertEqual(done.returncode, status, done.stderr + done.stdout[-500:])
        return done

    def aelmdb(self, *arguments, status=0):
        return self.run_program(AELMDB, "--json", *arguments, status=status)

    def store(self, events):
        path = self.new_path()
        self.aelmdb("import", path, self.file(events))
        return path

    def assert_holds(self, store, events):
        self.assertEqual(parse(self.aelmdb("export", store).stdout), by_id(events))
        self.aelmdb("check", store)


class AsClient(PeerTest):
    @contextlib.contextmanager
    def relay(self, events, *options, ends_with=None):
        """Yields the URL of nostr-sdk's relay, and checks what it holds in the end."""
        port, dump = free_port(), self.new_path()
        command = [sys.executable, HERE / "relay.py", str(port), self.file(events), "--dump", dump, *options]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as relay:
            self.assertEqual(relay.stdout.readline(), "ready\n")
            yield f"ws://127.0.0.1:{port}"
        if ends_with is not None:
            self.assertEqual(parse(dump.read_text(encoding="utf-8")), by_id(ends_with))

    def sync(self, *arguments):
        return json.loads(self.aelmdb("sync", *arguments).stdout)

    def test_both_ways_with_and_without_a_filter(self):
        ours, theirs = EVENTS[:600], EVENTS[400:]
        for filter, matches in FILTERS:
            wanted = [event for event in EVENTS if matches(event)]
            with self.subTest(filter=filter), self.relay(theirs, ends_with=theirs + wanted) as url:
                store = self.store(ours)
                arguments = store, url, "--filter", compact(filter)
                listed = self.aelmdb("diff", *arguments, status=1).stdout.splitlines()
                have = [f"have {event['id']}" for event in EVENTS[:400] if matches(event)]
                need = [f"need {event['id']}" for event in EVENTS[600:] if matches(event)]
                self.assertCountEqual(listed, have + need)
                summary = self.sync(*arguments)
                self.assertEqual((summary["pushed"], summary["pulled"]), (len(have), len(need)))
                self.aelmdb("diff", *arguments)
                self.assert_holds(store, ours + wanted)

    def test_scattered_differences(self):
        with self.relay(THEIRS, ends_with=EVENTS) as url:
            store = self.store(OURS)
            summary = self.sync(store, url)
            self.assertEqual((summary["pushed"], summary["pulled"]), (len(ONLY_OURS), len(ONLY_THEIRS)))
            self.assert_holds(store, EVENTS)

    def test_short_replies(self):
        with self.relay(EVENTS[100:], "--max-limit", "37", ends_with=EVENTS) as url:
            store = self.store(EVENTS[:200])
            self.sync(store, url)
            self.assert_holds(store, EVENTS)

    def test_default_rate_limits(self):
        with self.relay(EVENTS[66:99], "--default-limits", ends_with=EVENTS[:99]) as url:
            store = self.store(EVENTS[:66])
            summary = self.sync(store, url)
            self.assertEqual(summary["refused"], {})
            # The relay takes 60 events at once and then one a second. Load can only make this longer.
            self.assertGreater(summary["seconds"], 4, "the limit did not hold the sync back")
            self.assert_holds(store, EVENTS[:99])

    def test_authentication(self):
        key = self.new_path()
        key.write_text(KEY.to_hex() + "\n")
        for mode in ["read", "write", "both"]:
            with self.subTest(mode=mode), self.relay(EVENTS[150:300], "--auth", mode, ends_with=EVENTS[:300]) as url:
                store = self.store(EVENTS[:200])
                self.assertIn("--key-file", self.aelmdb("sync", store, url, status=2).stderr)
                self.sync(store, url, "--key-file", key)
                self.assert_holds(store, EVENTS[:300])

    def test_refusals_are_counted_by_reason(self):
        odd = sign(KEY, SINCE, 1, [], "\x00\x08\x1f\x7f\u2028 </>")
        refused = [sign(KEY, SINCE, 1, [["expiration", str(UNTIL)]], text) for text in "abc"]
        refused += [sign(KEY, SINCE, 1, [], "x" * size) for size in [70_000, 80_000, 6 << 20]]
        refused += [sign(KEY, SINCE, 1, [["-"]], "protected")]
        with self.relay([], ends_with=[odd, *EVENTS[:300]]) as url:
            summary = self.sync(self.store([odd, *EVENTS[:300], *refused]), url)
            self.assertEqual(summary["pushed"], 301)
            self.assertEqual(sorted(summary["refused"].values()), [1, 1, 2, 3], summary)

    def test_more_messages_than_a_connection_may_carry(self):
        events = [make_event(i) for i in range(6200)]
        with self.relay([], "--in-memory") as url:
            self.assertEqual(self.sync(self.store(events), url)["pushed"], len(events))
            copy = self.new_path()
            self.sync(copy, url)
            self.assert_holds(copy, events)

    def test_a_relay_without_nip_77(self):
        """nostr-relay ignores NEG-OPEN, caps pages, leaves out the second `until`, and matches nothing for `{}`."""
        port, config = free_port(), self.new_path()
        storage = {"sqlalchemy.url": "sqlite+aiosqlite:///events", "validators": ["nostr_relay.validators.is_signed"]}
        config.write_text(compact({"storage": storage, "gunicorn": {"bind": f"127.0.0.1:{port}"}, "max_limit": 50}))
        command = [Path(sys.executable).parent / "nostr-relay", "-c", config, "serve", "--use-uvicorn"]
        with subprocess.Popen(command, cwd=self.directory, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as relay:
            try:
                while relay.poll() is None and not listens(port):
                    time.sleep(0.1)
                url = f"ws://127.0.0.1:{port}", "--timeout", "4"
                self.assertEqual(self.sync(self.store(EVENTS[100:400]), *url)["pushed"], 300)
                store = self.store(EVENTS[:200])
                summary = self.sync(store, *url)
                self.assertEqual((summary["pushed"], summary["pulled"]), (100, 200))
                self.assert_holds(store, EVENTS[:400])
                self.aelmdb("diff", store, *url, "--until", str(SINCE))
            finally:
                relay.kill()


class AsServer(PeerTest):
    @contextlib.contextmanager
    def server(self, store, *options):
        command = [AELMDB, "--json", "serve", store, "--listen", "127.0.0.1:0", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield json.loads(server.stdout.readline())["url"]
            finally:
                server.terminate()
        self.assertEqual(server.returncode, 0)

    def assert_differences(self, result, matches):
        for side, events in [("have", EVENTS[:400]), ("need", EVENTS[600:])]:
            self.assertCountEqual(result[side], by_id(event for event in events if matches(event)))

    def test_nostr_sdk_syncs_both_ways(self):
        ours, theirs = EVENTS[400:], EVENTS[:600]
        for filter, matches in FILTERS:
            store, dump = self.store(ours), self.new_path()
            with self.subTest(filter=filter), self.server(store, "--writable") as url:
                client = sys.executable, HERE / "client.py", url, self.file(theirs), compact(filter)
                result = json.loads(self.run_program(*client, "--dump", dump).stdout)
                self.assert_differences(result, matches)
                self.assertEqual((result["passes"], result["failed"]), (1, {}))
                wanted = [event for event in EVENTS if matches(event)]
                self.assertEqual(parse(dump.read_text(encoding="utf-8")), by_id(theirs + wanted))
                self.assert_holds(store, ours + wanted)

    def test_both_clients_find_scattered_differences(self):
        # So few events that the client's first message is a list, and then all.
        for ours, theirs in [(EVENTS[:30], EVENTS[3:30:2]), (OURS, THEIRS)]:
            for client in [("node", HERE / "client.mjs"), (sys.executable, HERE / "client.py")]:
                with self.subTest(client=client), self.server(self.store(ours), "--writable") as url:
                    result = json.loads(self.run_program(*client, url, self.file(theirs), "{}").stdout)
                    self.assertCountEqual(result["have"], by_id(theirs).keys() - by_id(ours).keys())
                    self.assertCountEqual(result["need"], by_id(ours).keys() - by_id(theirs).keys())

    def test_nostr_tools_finds_the_differences_among_signed_events(self):
        bare = [{"id": event["id"], "created_at": event["created_at"]} for event in EVENTS[200:220]]
        with self.server(self.store(EVENTS[400:] + bare)) as url:
            for filter, matches in FILTERS:
                with self.subTest(filter=filter):
                    client = "node", HERE / "client.mjs", url, self.file(EVENTS[:600]), compact(filter)
                    self.assert_differences(json.loads(self.run_program(*client).stdout), matches)


if __name__ == "__main__":
    unittest.main()
