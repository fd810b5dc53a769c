//! Opens a WebSocket to a `ws://` or `wss://` URL.

use std::fmt::Display;
use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use aelmdb::Stop;
use aelmdb_events::MAX_PAYLOAD;
use aelmdb_events::text::excerpt;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tungstenite::client::{IntoClientRequest, client_with_config};
use tungstenite::http::{HeaderValue, Response, Uri, header};
use tungstenite::{Error, HandshakeError};

use crate::socket::{self, Deadline, Socket, Ticking};

/// The longest message that we take from a relay. Its event then fits in a store.
pub const MAX_MESSAGE: usize = MAX_PAYLOAD;

const USER_AGENT: &str = concat!("aelmdb/", env!("CARGO_PKG_VERSION"));

/// Why there is no connection, in words for the end of a longer message.
pub type Cause = Box<dyn std::error::Error>;

/// The relay admits nobody just now.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Busy(String);

pub trait Stream: Read + Write + Send {}

impl<S: Read + Write + Send> Stream for S {}

pub fn dial(url: &str, timeout: Duration, stop: &Stop) -> Result<Socket<Box<dyn Stream>>, Cause> {
    // Printing a URL adds the slash that a request needs before a query.
    let url = url.parse::<Uri>().map_err(invalid_url)?.to_string();
    let mut request = url.into_client_request().map_err(invalid_url)?;
    let agent = HeaderValue::from_static(USER_AGENT);
    request.headers_mut().insert(header::USER_AGENT, agent);

    let uri = request.uri();
    let is_secure = uri.scheme_str() == Some("wss");
    let host = uri.host().ok_or("the URL names no host")?;
    // A port that is out of range must not pass for none.
    let has_no_port = uri
        .authority()
        .is_some_and(|all| all.as_str().ends_with(host));
    let usual_port = has_no_port.then_some(if is_secure { 443 } else { 80 });
    let port = uri
        .port_u16()
        .or(usual_port)
        .ok_or("the URL's port is not valid")?;
    let host = host.trim_matches(['[', ']']);

    let tcp = Ticking::new(connect(host, port, timeout)?)?.until(stop);
    let stream: Box<dyn Stream> = match is_secure {
        true => Box::new(StreamOwned::new(tls(host)?, tcp)),
        false => Box::new(tcp),
    };
    let deadline = Deadline::after(timeout);
    let mut attempt = client_with_config(request, stream, Some(socket::config(MAX_MESSAGE)));
    loop {
        attempt = match attempt {
            Ok((socket, _)) => return Ok(Socket(socket)),
            Err(HandshakeError::Failure(Error::Http(response)))
                if matches!(response.status().as_u16(), 429 | 503) =>
            {
                return Err(Busy(explain(Error::Http(response), is_secure)).into());
            }
            Err(HandshakeError::Failure(error)) => return Err(explain(error, is_secure).into()),
            Err(HandshakeError::Interrupted(_)) if deadline.has_passed() => {
                return Err(format!("it was silent for {} s", timeout.as_secs_f64()).into());
            }
            Err(HandshakeError::Interrupted(rest)) => rest.handshake(),
        }
    }
}

fn invalid_url(error: impl Display) -> String {
    format!("the URL is not valid: {error}")
}

fn connect(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("the host has no address");
    for address in (host, port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, timeout) {
            Ok(tcp) => return Ok(tcp),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

fn tls(host: &str) -> Result<ClientConnection, Cause> {
    let found = rustls_native_certs::load_native_certs();
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.certs);
    let cause = found.errors.first().map(|error| format!(" ({error})"));
    if roots.is_empty() {
        return Err(Cause::from(format!(
            "the system has no root certificates{}; install them, or name a file of them in SSL_CERT_FILE",
            cause.unwrap_or_default()
        )));
    }
    // It lacks post-quantum key exchange, but the provider that has it takes minutes to compile.
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    let name = ServerName::try_from(host.to_owned())
        .map_err(|error| format!("the URL's host is not valid: {error}"))?;
    Ok(ClientConnection::new(config.into(), name)?)
}

fn explain(error: Error, is_secure: bool) -> String {
    match error {
        Error::Http(response) => format!("it answered {}", describe(&response)),
        Error::Io(error) => match error.get_ref().and_then(|cause| cause.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(cause)) => {
                format!("its TLS certificate was refused: {cause}")
            }
            Some(cause) => format!("TLS failed ({cause}); a relay without TLS needs ws://"),
            None if is_secure => format!("it hung up ({error}); a relay without TLS needs ws://"),
            None => error.to_string(),
        },
        error => format!("it does not speak WebSocket ({error}); a relay with TLS needs wss://"),
    }
}

fn describe(response: &Response<Option<Vec<u8>>>) -> String {
    let status = response.status();
    let location = response.headers().get(header::LOCATION);
    let detail = location
        .map(HeaderValue::as_bytes)
        .or(response.body().as_deref());
    match String::from_utf8_lossy(detail.unwrap_or_default()).trim() {
        "" => format!("HTTP {status}"),
        detail => format!("HTTP {status}: {}", excerpt(detail)),
    }
}
