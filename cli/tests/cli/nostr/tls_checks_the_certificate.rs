//! `wss://` works with a certificate that a trusted root has issued for the host, and no other.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::mock::{Mock, Peer};
use super::{assert_holds, ids_of, with_store};

type Root = CertifiedIssuer<'static, KeyPair>;

fn new_root() -> Root {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
        .distinguished_name
        .push(rcgen::DnType::CommonName, "Test root");
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

fn relay(root: &Root, host: &str, last_year: i32) -> Mock {
    let (key, mut params) = (
        KeyPair::generate().unwrap(),
        CertificateParams::new([host.into()]).unwrap(),
    );
    params.not_after = rcgen::date_time_ymd(last_year, 1, 1);
    let chain = vec![params.signed_by(&key, root).unwrap().der().clone()];
    let key = PrivatePkcs8KeyDer::from(key.serialize_der());
    #[allow(deprecated)]
    let config = ServerConfig::builder().with_no_client_auth();
    let config = Arc::new(config.with_single_cert(chain, key.into()).unwrap());
    let wrap = move |tcp| {
        let connection = ServerConnection::new(Arc::clone(&config)).unwrap();
        Box::new(StreamOwned::new(connection, tcp)) as _
    };
    Mock::over(100..300, wrap, Peer::replies)
}

#[test]
fn only_the_right_certificate_is_taken() {
    let (sandbox, root) = (with_store(0..200), new_root());
    sandbox.write("roots.pem", root.pem());
    let sync = |relay: &Mock| {
        let url = relay.url.replace("ws:", "wss:");
        sandbox.run(&format!("SSL_CERT_FILE=roots.pem aelmdb sync s {url}"))
    };
    for wrong in [
        relay(&new_root(), "127.0.0.1", 4000),
        relay(&root, "relay.example", 4000),
        relay(&root, "127.0.0.1", 2001),
    ] {
        sync(&wrong).fails_with("its TLS certificate was refused");
        assert_eq!(wrong.ids().len(), 200);
    }
    assert_eq!(sandbox.stat("s")["records"], 200);

    let right = relay(&root, "127.0.0.1", 4000);
    sync(&right).succeeds();
    assert_holds(&sandbox, "s", 0..300);
    assert_eq!(right.ids(), ids_of(0..300));
}
