#!/usr/bin/env python3
"""Pulls all events of a relay on 127.0.0.1 with nostr-sdk's client, and prints the seconds it took.

Starting Python and the client is not counted. Needs relay.py and client.py beside it.
"""
import argparse
import sys
import tempfile
import time
from datetime import timedelta

import nostr_sdk as sdk
from client import MAX_PASSES
from relay import load, run


async def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("count", type=int, help="how many events the relay has")
    parser.add_argument("--store-nothing", action="store_true", help="use no database, and so no Python")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as directory:
        database = await load(directory, "/dev/null")
        options = sdk.SyncOptions().direction(sdk.SyncDirection.DOWN)
        seconds = 0.0
        # A pass may break off, as client.py explains. It then leaves its reconciliation open, and
        # the relay allows a connection only ten, so each pass has a client of its own.
        for passes in range(1, MAX_PASSES):
            builder = sdk.ClientBuilder()
            client = (builder if args.store_nothing else builder.database(database)).build()
            await client.add_relay(sdk.RelayUrl.parse(f"ws://127.0.0.1:{args.port}"))
            start = time.perf_counter()
            await client.try_connect(timedelta(seconds=10))
            output = await client.sync(sdk.Filter(), opts=options)
            seconds += time.perf_counter() - start
            if args.count in (len(output.report.received), await database.count(sdk.Filter())):
                print(seconds, passes)
                return 0
            await client.shutdown()
    print("nostr-sdk's client did not get all events", file=sys.stderr)
    return 1


if __name__ == "__main__":
    run(main)
