//! TLS settings.

use std::sync::{Arc, LazyLock};

use rustls::crypto::CryptoProvider;
use rustls::{ClientConfig, RootCertStore};

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds with any C compiler"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// Trusts the system's roots, or those in `SSL_CERT_FILE` and `SSL_CERT_DIR`.
pub(crate) fn client() -> ClientConfig {
    static CONFIG: LazyLock<ClientConfig> = LazyLock::new(|| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let builder =
            ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        builder
            .expect("the provider has the default versions")
            .with_root_certificates(roots)
            .with_no_client_auth()
    });
    CONFIG.clone()
}
