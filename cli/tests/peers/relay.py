#!/usr/bin/env python3
"""A real NIP-77 relay on 127.0.0.1:PORT, preloaded from a JSON Lines file.

Prints "ready" once it listens, and ends at the end of its standard input.
Needs PyPI `nostr-sdk==0.45.1`.
"""
import argparse
import asyncio
import os
import sys
import tempfile
from collections.abc import Awaitable, Callable
from typing import NoReturn, cast

import nostr_sdk as sdk


async def load(directory: str, path: str) -> sdk.NostrDatabase:
    """A new database with the file's events. It applies replacement and deletion, but verifies nothing."""
    # The library calls the database through Python, from threads of its own; without this it hangs.
    sdk.uniffi_set_event_loop(cast(asyncio.BaseEventLoop, asyncio.get_running_loop()))
    database = await sdk.NostrLmdb.open(directory)
    with open(path, "rb") as file:
        events = [sdk.Event.from_json(line.decode()) for line in file if line.strip()]
    kept = 0
    for start in range(0, len(events), 500):
        saved = await asyncio.gather(*map(database.save_event, events[start:start + 500]))
        kept += sum(status.is_success() for status in saved if status)
    if kept < len(events):
        print(f"{path}: {len(events) - kept} of {len(events)} events were not stored", file=sys.stderr)
    return database


def run(main: Callable[[], Awaitable[int | None]]) -> NoReturn:
    """Skips the interpreter's shutdown, in which the library's threads can crash."""
    status = asyncio.new_event_loop().run_until_complete(main())
    sys.stdout.flush()
    os._exit(status or 0)


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("events", help="JSON Lines; /dev/null for none")
    parser.add_argument("--default-limits", action="store_true", help="keep the library's limit of 60 events a minute")
    parser.add_argument("--max-limit", type=int, help="lower the cap of 500 events a filter")
    parser.add_argument("--auth", choices=["read", "write", "both"], help="demand NIP-42")
    parser.add_argument("--in-memory", action="store_true", help="start empty, with the library's own database, which is quicker")
    parser.add_argument("--dump", metavar="FILE", help="at the end, write the relay's events here")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as directory:
        database = await load(directory, args.events)
        builder = sdk.LocalRelayBuilder().addr("127.0.0.1").port(args.port)
        if not args.in_memory:
            builder = builder.database(database)
        if not args.default_limits:
            builder = builder.rate_limit(sdk.RateLimit(max_reqs=10_000, notes_per_minute=100_000_000))
        if args.max_limit:
            builder = builder.max_filter_limit(args.max_limit).default_filter_limit(args.max_limit)
        if args.auth:
            mode = sdk.LocalRelayBuilderNip42Mode[args.auth.upper()]
            builder = builder.nip42(sdk.LocalRelayBuilderNip42(mode=mode))
        relay = builder.build()
        await relay.run()
        print("ready", flush=True)
        await asyncio.to_thread(sys.stdin.buffer.read)
        relay.shutdown()
        if args.dump:
            with open(args.dump, "wb") as file:
                file.writelines(e.as_json().encode() + b"\n" for e in await database.query(sdk.Filter()))


if __name__ == "__main__":
    run(main)
