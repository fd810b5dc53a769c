#!/usr/bin/env python3
"""Two-way NIP-77 sync of a JSON Lines file's events with a relay on 127.0.0.1.

Prints one JSON object: sorted ids under have, need, sent and received; failed (id: the relay's
reason); passes (1 unless it had to start again); and error (null, or why the sync broke off, with
exit status 1). The file is not changed.
Needs PyPI `nostr-sdk==0.45.1`, and relay.py beside it.
"""
import argparse
import json
import tempfile
from collections.abc import Iterable
from datetime import timedelta
from typing import Any
from urllib.parse import urlsplit

import nostr_sdk as sdk
from relay import load, run

# The library reuses one subscription id for every download batch, and trips over the CLOSED
# that its own relay sends after EOSE: the pass ends with this error, or silently short.
# Both are retried. Against a server that behaves, `passes` is 1.
STALE_CLOSED = "subscription ID already exists"
MAX_PASSES = 200


def hexes(ids: Iterable[sdk.EventId]) -> set[str]:
    return {id.to_hex() for id in ids}


def error_of(output: sdk.Output | sdk.ClientSyncSummaryOutput) -> str | None:
    return next(iter(output.failed.values()), None)


async def sync(client: sdk.Client, filter: sdk.Filter) -> dict[str, Any]:
    result: dict[str, Any] = {"have": [], "need": [], "sent": [], "received": [], "failed": {}, "passes": 0}
    if error := error_of(await client.try_connect(timedelta(seconds=10))):
        return {**result, "error": error}
    # A pass that breaks off reports nothing, so the differences come from a dry run.
    output = await client.sync(filter, opts=sdk.SyncOptions().dry_run())
    if error := error_of(output):
        return {**result, "error": error}
    have, need = hexes(output.report.local), hexes(output.report.remote)
    result.update(have=sorted(have), need=sorted(need))

    while result["passes"] < MAX_PASSES:
        result["passes"] += 1
        output = await client.sync(filter, opts=sdk.SyncOptions().direction(sdk.SyncDirection.BOTH))
        cut_short = 0 < len(output.report.received) < len(output.report.remote)
        if error_of(output) != STALE_CLOSED and not cut_short:
            break
    if not error_of(output):
        last = output.report
        result.update(
            sent=sorted(have - (hexes(last.local) - hexes(last.sent))),
            received=sorted(need - (hexes(last.remote) - hexes(last.received))),
            failed={f.id.to_hex(): f.error for fs in last.send_failures.values() for f in fs},
        )
    return {**result, "error": error_of(output)}


async def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url", help="ws://127.0.0.1:PORT")
    parser.add_argument("events", help="JSON Lines; /dev/null for none")
    parser.add_argument("filter", nargs="?", default="{}", help="a NIP-01 filter, as JSON")
    parser.add_argument("--dump", metavar="FILE", help="at the end, write the client's events here")
    args = parser.parse_args()
    if urlsplit(args.url).hostname != "127.0.0.1":
        parser.error("this test peer connects to 127.0.0.1 only")

    with tempfile.TemporaryDirectory() as directory:
        database = await load(directory, args.events)
        client = sdk.ClientBuilder().database(database).build()
        await client.add_relay(sdk.RelayUrl.parse(args.url))
        result = await sync(client, sdk.Filter.from_json(args.filter))
        print(json.dumps(result))
        if args.dump:
            with open(args.dump, "wb") as file:
                file.writelines(e.as_json().encode() + b"\n" for e in await database.query(sdk.Filter()))
        await client.shutdown()
    return 1 if result["error"] else 0


if __name__ == "__main__":
    run(main)
