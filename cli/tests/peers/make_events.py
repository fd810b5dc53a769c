"""Signed Nostr events, made without any of our code. The keys protect nothing."""
import hashlib
import json

from coincurve import PrivateKey

KEYS = [PrivateKey(hashlib.sha256(f"test key {author}".encode()).digest()) for author in range(8)]
TEXTS = ["plain", 'a "quote", a \\ and a /', "two\nlines\tand a tab", "caf\u00e9 \u65e5\u672c \U0001f600", ""]


def compact(value):
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def sign(key, created_at, kind, tags, content):
    pubkey = key.public_key_xonly.format().hex()
    digest = hashlib.sha256(compact([0, pubkey, created_at, kind, tags, content]).encode()).digest()
    return {
        "id": digest.hex(), "pubkey": pubkey, "created_at": created_at, "kind": kind,
        "tags": tags, "content": content, "sig": key.sign_schnorr(digest, bytes(32)).hex(),
    }


def make_event(i):
    """Event i. Three share each second, and every tenth is a reaction."""
    kind = 7 if i % 10 == 9 else 1
    content = f"{i} {TEXTS[i % len(TEXTS)]}"
    return sign(KEYS[i % len(KEYS)], 1_750_000_000 + i // 3, kind, [["t", f"topic{i % 4}"]], content)
