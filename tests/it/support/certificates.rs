//! A certificate authority of the test's own.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::{Home, Run};

/// What PostgreSQL's manual has people run, with a quicker kind of key. Each NAME.crt has its NAME.key.
const OPENSSL_RECIPES: &str = r#"
printf '[ca]\nbasicConstraints=critical,CA:true\n[leaf]\nbasicConstraints=CA:false\n' > kinds
request() { openssl req -new -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout "$1.key" -out "$1.csr" -subj "/CN=$2" "${@:3}"; }
own() { openssl x509 -req -in "$1.csr" -signkey "$1.key" -out "$1.crt" "${@:2}"; }
sign() { openssl x509 -req -in "$1.csr" -CA "$2.crt" -CAkey "$2.key" -CAcreateserial -out "$1.crt" "${@:3}"; }
for root in root twin; do request $root root.example; own $root -extfile kinds -extensions ca; done
request middle middle.example; sign middle root -extfile kinds -extensions ca
request mere mere.example; sign mere root -extfile kinds -extensions leaf
for name in alone signed chained expired forged unauthorised; do request $name localhost; done
own alone; sign signed root; sign chained middle; sign expired root -days -1; sign forged twin; sign unauthorised mere
cat middle.crt >> chained.crt; cat mere.crt >> unauthorised.crt
request simple localhost -x509; mv simple.csr simple.crt
request client keyward; sign client root
"#;

impl Home {
    /// With OpenSSL before 3.2, each certificate that has no extension is of version 1.
    pub async fn make_openssl_certificates(&self) {
        let mut shell = tokio::process::Command::new("bash");
        Run::of(shell.args(["-ec", OPENSSL_RECIPES]).current_dir(self.path("")), b"").await.ok();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }
}

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "Test authority");
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// The certificate and its key, as PEM.
    pub fn issue(&self, host: &str) -> [String; 2] {
        let key = KeyPair::generate().unwrap();
        [
            CertificateParams::new([host.to_owned()]).unwrap().signed_by(&key, &self.0).unwrap().pem(),
            key.serialize_pem(),
        ]
    }

    /// Has the servers in `home` serve TLS as `host`, and trust this authority.
    pub fn equip(&self, home: &mut Home, host: &str) {
        let [chain, key] = self.issue(host);
        for (variable, file, text) in
            [("TLS_CERT", "cert.pem", chain), ("TLS_KEY", "key.pem", key), ("CA_CERTS", "ca.pem", self.pem())]
        {
            home.write(file, text);
            home.set(&format!("KEYWARD_{variable}"), file);
        }
    }
}
