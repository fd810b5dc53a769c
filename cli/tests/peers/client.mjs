#!/usr/bin/env node
// Reconciles a JSON Lines file's ids with a NIP-77 relay on 127.0.0.1 and copies nothing.
// Usage: node client.mjs ws://127.0.0.1:PORT EVENTS.jsonl [FILTER_JSON]
// Prints {"have":[...],"need":[...],"error":null}; the exit status is 1 if there is an error.
// Needs npm `nostr-tools` and `ws`; `install` puts a copy of this script beside them.
import { readFileSync } from 'node:fs'
import { matchFilter, nip77 } from 'nostr-tools'
import { Relay, useWebSocketImplementation } from 'nostr-tools/relay'
import WebSocket from 'ws'

const [url, path, filterJson = '{}'] = process.argv.slice(2)
if (!path || new URL(url).hostname !== '127.0.0.1') {
  console.error('usage: node client.mjs ws://127.0.0.1:PORT EVENTS.jsonl [FILTER_JSON]')
  process.exit(2)
}
useWebSocketImplementation(WebSocket)

const filter = JSON.parse(filterJson)
const events = readFileSync(path, 'utf8').split('\n').filter(line => line.trim()).map(line => JSON.parse(line))
const storage = new nip77.NegentropyStorageVector()
for (const event of new Map(events.map(event => [event.id, event])).values()) {
  if (matchFilter(filter, event)) storage.insert(event.created_at, event.id)
}
storage.seal()

const have = new Set()
const need = new Set()
const error = await new Promise(async finish => {
  setTimeout(finish, 30_000, 'no result within 30 seconds')
  try {
    const relay = await Relay.connect(url)
    relay.onnotice = text => finish(`NOTICE: ${text}`)
    relay.onclose = () => finish('the relay closed the connection')
    const handlers = { onhave: id => have.add(id), onneed: id => need.add(id), onclose: why => finish(why ?? null) }
    await new nip77.NegentropySync(relay, storage, filter, handlers).start()
  } catch (cause) {
    finish(String(cause?.message ?? cause))
  }
})
const result = JSON.stringify({ have: [...have].sort(), need: [...need].sort(), error })
// The pause lets NEG-CLOSE leave.
process.stdout.write(result + '\n', () => setTimeout(process.exit, 50, error ? 1 : 0))
