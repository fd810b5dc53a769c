//! The HTTP request that opens a connection: an upgrade to WebSocket, or a call for NIP-11.

use std::io::ErrorKind::{TimedOut, UnexpectedEof, WouldBlock};
use std::io::{self, Read, Write};
use std::time::Duration;

use httparse::Error::TooManyHeaders;
use httparse::{EMPTY_HEADER, Request, Status};
use serde_json::json;
use tungstenite::WebSocket;
use tungstenite::handshake::derive_accept_key;
use tungstenite::protocol::Role;

use super::limits::{MAX_EVENTS, MAX_FILTERS, MAX_MESSAGE, MAX_NAME, MAX_RECONCILIATIONS};
use super::link::hang_up;
use super::shared::Shared;
use crate::socket::{self, Deadline, Socket, Ticking};

const MAX_HEAD: usize = 16 << 10;
const HEAD_TIME: Duration = Duration::from_secs(10);
const NIP_11: &str = "application/nostr+json";

enum Answer {
    /// With the client's key, and the length of its request.
    Upgrade(String, usize),
    Information,
    Text(&'static str, String),
}

/// Answers the request, and returns the WebSocket if that is what the client came for.
pub fn greet(
    mut tcp: Ticking,
    server: &Shared,
    has_room: bool,
) -> io::Result<Option<Socket<Ticking>>> {
    let deadline = Deadline::after(HEAD_TIME.min(server.options.timeout));
    let mut head = Vec::new();
    let answer = loop {
        let mut chunk = [0; 2048];
        let len = persist(server, deadline, || tcp.read(&mut chunk))?;
        head.extend_from_slice(&chunk[..len]);
        match judge(&head) {
            None => {}
            Some(_) if !has_room => {
                let limit = server.options.max_connections;
                let text = format!("too many connections, over {limit}; try again later");
                break Answer::Text("503 Service Unavailable", text);
            }
            Some(answer) => break answer,
        }
    };

    let response = match &answer {
        Answer::Upgrade(key, _) => format!(
            "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
             Sec-WebSocket-Accept: {}\r\n\r\n",
            derive_accept_key(key.as_bytes())
        ),
        Answer::Information => response("200 OK", NIP_11, &information(server)),
        Answer::Text(status, text) => response(status, "text/plain", text),
    };
    let mut unsent = response.as_bytes();
    while !unsent.is_empty() {
        unsent = &unsent[persist(server, deadline, || tcp.write(unsent))?..];
    }
    let Answer::Upgrade(_, len) = answer else {
        hang_up(&mut tcp);
        return Ok(None);
    };
    let (early, config) = (head.split_off(len), Some(socket::config(MAX_MESSAGE)));
    let socket = WebSocket::from_partially_read(tcp, early, Role::Server, config);
    Ok(Some(Socket(socket)))
}

/// Repeats a read or a write until it moves some bytes.
fn persist(
    server: &Shared,
    deadline: Deadline,
    mut io: impl FnMut() -> io::Result<usize>,
) -> io::Result<usize> {
    while !deadline.has_passed() && !server.stop.is_requested() {
        match io() {
            Err(error) if error.kind() == WouldBlock => {}
            Ok(0) => return Err(UnexpectedEof.into()),
            done => return done,
        }
    }
    Err(TimedOut.into())
}

/// Nothing if the request is not complete yet.
fn judge(head: &[u8]) -> Option<Answer> {
    let text = |status, text: &str| Some(Answer::Text(status, text.into()));
    let mut headers = [EMPTY_HEADER; 100];
    let mut request = Request::new(&mut headers);
    let len = match request.parse(head) {
        Ok(Status::Complete(len)) => len,
        Ok(Status::Partial) if head.len() < MAX_HEAD => return None,
        Ok(Status::Partial) | Err(TooManyHeaders) => {
            let limits = "over 16 KiB or 100 headers";
            return text("431 Request Header Fields Too Large", limits);
        }
        Err(_) => return text("400 Bad Request", "expected HTTP/1.1 without TLS"),
    };
    let header = |name: &str| {
        let found = request
            .headers
            .iter()
            .find(|h| h.name.eq_ignore_ascii_case(name));
        found
            .and_then(|h| str::from_utf8(h.value).ok())
            .unwrap_or("")
    };
    match request.method {
        Some("GET") if header("upgrade").eq_ignore_ascii_case("websocket") => {
            match (header("sec-websocket-key"), header("sec-websocket-version")) {
                (key, "13") if !key.is_empty() => Some(Answer::Upgrade(key.into(), len)),
                _ => text("400 Bad Request", "expected WebSocket version 13 and a key"),
            }
        }
        Some("GET") if header("accept").contains(NIP_11) => Some(Answer::Information),
        Some("GET" | "OPTIONS") => {
            text("200 OK", "This is a Nostr archive. Sync with it by NIP-77.")
        }
        _ => text("405 Method Not Allowed", "expected GET"),
    }
}

/// NIP-11 asks that any web page may read the answer, and RFC 6455 that a refusal name our version.
fn response(status: &str, content_type: &str, body: &str) -> String {
    format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\
         Allow: GET, OPTIONS\r\nVary: Accept\r\nAccess-Control-Allow-Origin: *\r\n\
         Access-Control-Allow-Headers: *\r\nAccess-Control-Allow-Methods: GET, OPTIONS\r\n\
         Sec-WebSocket-Version: 13\r\nConnection: close\r\n\r\n{body}\n",
        body.len() + 1
    )
}

fn information(server: &Shared) -> String {
    json!({
        "name": "aelmdb",
        "description": "An archive to sync with. It sends stored events, and no live ones.",
        "software": "aelmdb",
        "version": env!("CARGO_PKG_VERSION"),
        "supported_nips": [1, 11, 77],
        "limitation": {
            "max_message_length": MAX_MESSAGE,
            "max_subscriptions": MAX_RECONCILIATIONS,
            "max_filters": MAX_FILTERS,
            "max_limit": MAX_EVENTS,
            "default_limit": MAX_EVENTS,
            "max_subid_length": MAX_NAME,
            "auth_required": false,
            "payment_required": false,
            "restricted_writes": !server.archive.is_writable(),
        },
    })
    .to_string()
}
