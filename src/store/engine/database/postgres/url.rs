//! A PostgreSQL URL, read as libpq reads it. The driver's own parser takes only one host.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::form_urlencoded;

use super::super::TIMEOUT;
use super::tls::{SslMode, TlsSettings};
use crate::domain::values::{Invalid, ensure};

const EXPECTED: &str = "must be postgres://user:password@host/database or sqlite://path/to/file";

const MAX_HOSTS: usize = 16;

/// The parameters that are passed on to the driver.
const DRIVERS: [&str; 6] =
    ["application_name", "dbname", "options", "password", "statement-cache-capacity", "user"];

/// The others, each with the variable that is its default.
const OWN: [(&str, &str); 11] = [
    ("channel_binding", "PGCHANNELBINDING"),
    ("gssencmode", "PGGSSENCMODE"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
];

/// These have no effect, since Keyward tests an idle connection before it uses it.
const KEEPALIVES: [&str; 4] = ["keepalives", "keepalives_count", "keepalives_idle", "keepalives_interval"];

/// libpq would check more because of these, so ignoring them would quietly check less.
const UNSUPPORTED_VARIABLES: [&str; 3] = ["PGREQUIREAUTH", "PGSSLCRL", "PGSSLCRLDIR"];

type Parameters = BTreeMap<&'static str, String>;

/// It may hold a password, so it has no `Debug`.
#[derive(Clone)]
pub struct PostgresUrl {
    pub(super) hosts: Vec<Host>,
    pub(super) tls: TlsSettings,
    /// How long to look for a server that takes writes.
    pub(super) connect_timeout: Duration,
}

#[derive(Clone)]
pub(super) struct Host {
    /// A host name, an address, or the directory of a Unix socket.
    pub name: String,
    /// Connect here, and use `name` only to check the certificate.
    pub address: Option<IpAddr>,
    /// Never with TLS, which the tunnel adds.
    pub options: PgConnectOptions,
}

impl PostgresUrl {
    /// `rest` is what follows the scheme and its colon.
    pub fn parse(rest: &str) -> Result<Self, Invalid> {
        let mut parameters = parameters(rest)?;
        if let Some(name) =
            UNSUPPORTED_VARIABLES.iter().find(|name| std::env::var_os(name).is_some_and(|it| !it.is_empty()))
        {
            return Err(Invalid::new(format!(
                "cannot be used with {name}, which is not supported; unset it"
            )));
        }
        for (name, variable) in OWN {
            if let Ok(value) = std::env::var(variable) {
                parameters.entry(name).or_insert(value);
            }
        }
        parameters.retain(|_, value| !value.is_empty());
        Self::of(&parameters)
    }

    fn of(parameters: &Parameters) -> Result<Self, Invalid> {
        let get = |name| parameters.get(name).map(String::as_str);
        ensure(
            matches!(get("target_session_attrs"), None | Some("any" | "primary" | "read-write")),
            "must have a target_session_attrs of read-write, primary or any, since Keyward writes",
        )?;
        for name in ["channel_binding", "gssencmode"] {
            let is_optional = matches!(get(name), None | Some("disable" | "prefer"));
            ensure(
                is_optional,
                format!(
                    "may have {name}, also from a variable, only as prefer or disable; use sslmode=verify-full"
                ),
            )?;
        }
        let seconds = get("connect_timeout").map(str::parse::<u16>).transpose();
        let seconds =
            seconds.map_err(|_| Invalid::new("must have a whole number of seconds as connect_timeout"))?;
        let mode = get("sslmode").map(str::parse::<SslMode>).transpose();
        let mode = mode.map_err(|reason| Invalid::new(format!("has an sslmode that {reason}")))?;
        Ok(Self {
            hosts: hosts(parameters)?,
            tls: TlsSettings::new(mode, get("sslrootcert"), get("sslcert"), get("sslkey"))?,
            connect_timeout: seconds
                .filter(|seconds| *seconds > 0)
                .map_or(TIMEOUT, |it| Duration::from_secs(it.into())),
        })
    }
}

/// Each part of the URL stands for a parameter, and the query overrides it.
fn parameters(rest: &str) -> Result<Parameters, Invalid> {
    let decode = |text: &str| {
        percent_decode_str(text).decode_utf8().map(String::from).map_err(|_| Invalid::new(EXPECTED))
    };
    let rest = rest.strip_prefix("//").ok_or(Invalid::new(EXPECTED))?;
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    let (credentials, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
    // A password with an unescaped `/` or `?` would otherwise be taken for a host, and appear in messages.
    ensure(!database.contains('@') && !hosts.contains('#'), EXPECTED)?;
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (names, ports): (Vec<_>, Vec<_>) = hosts.split(',').map(host_and_port).unzip();
    let parts = [
        ("user", user),
        ("password", password),
        ("dbname", database),
        ("host", &names.join(",")),
        ("port", &ports.join(",")),
    ];
    let mut found = Parameters::new();
    for (name, value) in parts.into_iter().filter(|(_, value)| !value.trim_matches(',').is_empty()) {
        found.insert(name, decode(value)?);
    }
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        match (known_parameter(&name)?, found.get_mut("options")) {
            ("options", Some(earlier)) => *earlier = format!("{earlier} {value}"),
            (name, _) => drop(found.insert(name, value.into_owned())),
        }
    }
    Ok(found)
}

fn host_and_port(text: &str) -> (&str, &str) {
    match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, port)) => (address, port.strip_prefix(':').unwrap_or(port)),
        None => text.split_once(':').unwrap_or((text, "")),
    }
}

fn known_parameter(name: &str) -> Result<&'static str, Invalid> {
    let name = match name {
        "ssl-mode" => "sslmode",
        "ssl-ca" | "ssl-root-cert" => "sslrootcert",
        other => other,
    };
    let mut known = Vec::from_iter(DRIVERS.into_iter().chain(KEEPALIVES).chain(OWN.map(|(name, _)| name)));
    known.sort_unstable();
    known.iter().copied().find(|known| *known == name).ok_or_else(|| {
        // Do not print an odd name: after an unescaped `?` or `&`, it may be the rest of a password.
        let is_plain = name.bytes().all(|byte| byte.is_ascii_lowercase() || b"-_".contains(&byte));
        let which = if is_plain { format!("the parameter {name}") } else { "a parameter".to_owned() };
        Invalid::new(format!("has {which}, which is not one of: {}", known.join(", ")))
    })
}

fn hosts(parameters: &Parameters) -> Result<Vec<Host>, Invalid> {
    let list =
        |name| Vec::from_iter(parameters.get(name).iter().flat_map(|items| items.split(',')).map(str::trim));
    let [names, addresses, ports] = ["host", "hostaddr", "port"].map(list);
    let count = names.len().max(addresses.len()).max(1);
    ensure(count <= MAX_HOSTS, "may have at most 16 hosts")?;
    ensure(
        [names.len(), addresses.len()].iter().all(|length| [0, count].contains(length))
            && [0, 1, count].contains(&ports.len()),
        "must have one port for all hosts or one for each, and a hostaddr for each or for none",
    )?;
    let host = |index: usize| {
        let item = |items: &[&str]| {
            items.get(index).or(items.first()).filter(|it| !it.is_empty()).map(|it| (*it).to_owned())
        };
        let address = item(&addresses).map(|text| text.parse()).transpose();
        let address = address.map_err(|_| Invalid::new("must have an IP address as hostaddr"))?;
        let place =
            [("host", item(&names).or(item(&addresses))), ("port", item(&ports).or(Some("5432".to_owned())))];
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(parameters.iter().filter(|(name, _)| DRIVERS.contains(name)));
        query.extend_pairs(place.iter().filter_map(|(name, value)| Some((name, value.as_ref()?))));
        // Parsed by the driver for each host, so that it finds that host's line in the password file.
        let options: PgConnectOptions =
            format!("postgres:///?{}", query.finish()).parse().map_err(|_| Invalid::new(EXPECTED))?;
        let name = options
            .get_socket()
            .map_or_else(|| options.get_host().to_owned(), |path| path.display().to_string());
        let application = options.get_application_name().unwrap_or("keyward").to_owned();
        // PgBouncer refuses `extra_float_digits`, and Keyward stores no floating-point number.
        let options =
            options.ssl_mode(PgSslMode::Disable).extra_float_digits(None).application_name(&application);
        Ok(Host { name, address, options })
    };
    (0..count).map(host).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(rest: &str) -> Result<Vec<String>, String> {
        let url =
            parameters(rest).and_then(|found| PostgresUrl::of(&found)).map_err(|error| error.to_string())?;
        let place = |host: &Host| {
            let address = host.address.map(|address| format!(" at {address}")).unwrap_or_default();
            format!("{} {}{address}", host.name, host.options.get_port())
        };
        Ok(url.hosts.iter().map(place).collect())
    }

    #[test]
    fn hosts_are_read_as_libpq_reads_them() {
        let cases: [(&str, &[&str]); 8] = [
            ("//u:p@a/d", &["a 5432"]),
            ("//u:p,@x@a:1,b,[::1]:3/d?target_session_attrs=read-write", &["a 1", "b 5432", "::1 3"]),
            ("///d?host=a,b&port=7", &["a 7", "b 7"]),
            ("//a,b/d?port=7,8", &["a 7", "b 8"]),
            ("//u@/d?host=/run/postgresql", &["/run/postgresql 5432"]),
            ("//%2Frun%2Fpostgresql:6/d", &["/run/postgresql 6"]),
            ("//a,b/d?hostaddr=10.0.0.1,10.0.0.2", &["a 5432 at 10.0.0.1", "b 5432 at 10.0.0.2"]),
            ("///d?hostaddr=10.0.0.1", &["10.0.0.1 5432 at 10.0.0.1"]),
        ];
        for (rest, expected) in cases {
            assert_eq!(read(rest).unwrap(), expected, "{rest}");
        }
        for (rest, cause) in [
            ("//a/d?target_session_attrs=standby", "Keyward writes"),
            ("//a,b,c/d?port=1,2", "one for each"),
            ("//a:99999/d", "must be postgres://"),
            ("//u:1/2@a/d", "must be postgres://"),
            ("//a/d?sslmode=yes", "verify-full"),
            ("//a/d?keepalives=1&gssencmode=disable&channel_binding=require", "may have channel_binding"),
            ("//a/d?sslmode=require&sslrootcert=system", "verify-full"),
            ("//a/d?connect_timeout=soon", "seconds"),
        ] {
            let refusal = read(rest).unwrap_err();
            assert!(refusal.contains(cause), "{rest}: {refusal}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(5432), ..ProptestConfig::default() })]

        #[test]
        fn an_encoded_password_is_kept_and_changes_no_host(password in "[ -~é]{0,20}x") {
            let encoded = percent_encoding::utf8_percent_encode(&password, percent_encoding::NON_ALPHANUMERIC);
            let rest = format!("//u:{encoded}@a:1,b:2/d");
            prop_assert_eq!(&parameters(&rest).unwrap()["password"], &password);
            prop_assert_eq!(read(&rest).unwrap(), ["a 1", "b 2"]);
        }
    }
}
