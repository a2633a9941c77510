//! Certificates for tests, made afresh.

use std::fs;

use openssl::asn1::Asn1Time;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::x509::extension::BasicConstraints;
use openssl::x509::{X509, X509Name};
use openssl::{ec, nid};
use tempfile::TempDir;

/// Its files last as long as it does.
pub struct Authority {
    directory: TempDir,
    own: Identity,
}

struct Identity {
    certificate: X509,
    key: PKey<Private>,
}

impl Authority {
    pub fn new() -> Self {
        Self { directory: TempDir::new().unwrap(), own: Identity::new("authority", None) }
    }

    /// The paths of a new certificate, of its private key, and of the authority's certificate.
    pub fn issue(&self) -> [String; 3] {
        let node = Identity::new("node", Some(&self.own));
        let directory = TempDir::new_in(&self.directory).unwrap().keep();
        [
            ("cert.pem", node.certificate.to_pem()),
            ("key.pem", node.key.private_key_to_pem_pkcs8()),
            ("ca.pem", self.own.certificate.to_pem()),
        ]
        .map(|(name, pem)| {
            fs::write(directory.join(name), pem.unwrap()).unwrap();
            directory.join(name).to_str().unwrap().to_owned()
        })
    }
}

impl Identity {
    fn new(common_name: &str, issuer: Option<&Self>) -> Self {
        let curve = ec::EcGroup::from_curve_name(nid::Nid::X9_62_PRIME256V1).unwrap();
        let key = PKey::from_ec_key(ec::EcKey::generate(&curve).unwrap()).unwrap();
        let mut name = X509Name::builder().unwrap();
        name.append_entry_by_text("CN", common_name).unwrap();
        let name = name.build();

        let mut builder = X509::builder().unwrap();
        builder.set_version(2).unwrap();
        builder.set_subject_name(&name).unwrap();
        builder.set_issuer_name(issuer.map_or(&name, |it| it.certificate.subject_name())).unwrap();
        builder.set_not_before(&Asn1Time::from_unix(0).unwrap()).unwrap();
        builder.set_not_after(&Asn1Time::days_from_now(1).unwrap()).unwrap();
        builder.set_pubkey(&key).unwrap();
        if issuer.is_none() {
            builder.append_extension(BasicConstraints::new().ca().build().unwrap()).unwrap();
        }
        builder.sign(issuer.map_or(&key, |it| &it.key), MessageDigest::sha256()).unwrap();
        Self { certificate: builder.build(), key }
    }
}
