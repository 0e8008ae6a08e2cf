//! The addresses that Keyward may connect to on someone's behalf.

use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;
use std::sync::LazyLock;

use ipnet::IpNet;

use super::{Invalid, Text, choice_type};
use crate::domain::accounts::{OrganizationSlug, Role, Roles};

/// IANA's special-purpose ranges, multicast, and the public address at which Azure serves its hosts.
/// Of IPv6 only `2000::/3` is in public use.
static NOT_PUBLIC: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 168.63.129.16/32 169.254.0.0/16 172.16.0.0/12 \
     192.0.0.0/24 192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 \
     224.0.0.0/3 ::/3 2001::/23 2001:db8::/32 2002::/16 3fff::/20 4000::/2 8000::/1"
        .split(' ')
        .filter_map(|range| range.parse().ok())
        .collect()
});

/// Parses a CIDR range. A bare address is a range that holds only that address.
pub fn range(raw: &str) -> Result<IpNet, Invalid> {
    let raw = raw.trim();
    raw.parse()
        .or_else(|_| raw.parse::<IpAddr>().map(IpNet::from))
        .map_err(|_| Invalid::new("must be an address or a range, such as 10.0.0.0/8"))
}

/// A range that the operator has opened to the endpoints of some accounts.
#[derive(Clone, Debug)]
pub struct AllowedRange {
    range: IpNet,
    to: Grantee,
}

#[derive(Clone, Debug)]
enum Grantee {
    Role(Role),
    Organization(OrganizationSlug),
}

impl FromStr for AllowedRange {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        let expected = || {
            Invalid::new(
                "must name a range and whom it is open to, as in 10.1.0.0/16=role:publisher or 10.2.0.7=organization:transit",
            )
        };
        let (addresses, grantee) = raw.split_once('=').ok_or_else(expected)?;
        let (kind, name) = grantee.split_once(':').ok_or_else(expected)?;
        let to = match kind.trim().to_ascii_lowercase().as_str() {
            "role" => Grantee::Role(name.parse()?),
            "organization" | "organisation" => Grantee::Organization(name.parse()?),
            _ => return Err(expected()),
        };
        Ok(Self { range: range(addresses)?, to })
    }
}

/// The IP addresses that one endpoint may connect to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum AllowedAddresses {
    Anywhere,
    PublicAnd(Vec<IpNet>),
}

impl AllowedAddresses {
    pub fn for_account(openings: &[AllowedRange], roles: &Roles, organizations: &[OrganizationSlug]) -> Self {
        let is_theirs = |opening: &&AllowedRange| match &opening.to {
            Grantee::Role(role) => roles.contains(role),
            Grantee::Organization(slug) => {
                organizations.iter().any(|theirs| theirs.as_str().eq_ignore_ascii_case(slug.as_str()))
            }
        };
        Self::PublicAnd(openings.iter().filter(is_theirs).map(|opening| opening.range).collect())
    }

    pub fn include(&self, address: IpAddr) -> bool {
        let Self::PublicAnd(opened) = self else { return true };
        let address = final_destination(address);
        let is_in = |ranges: &[IpNet]| ranges.iter().any(|range| range.contains(&address));
        !is_in(&NOT_PUBLIC) || is_in(opened)
    }
}

/// Unwraps an IPv4-mapped or NAT64 address, so that the rules apply to the IPv4 address inside.
fn final_destination(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(six) if matches!(six.segments(), [0x64, 0xff9b, 0, 0, 0, 0, _, _]) => {
            Ipv4Addr::from_bits(six.to_bits() as u32).into()
        }
        _ => address.to_canonical(),
    }
}

choice_type!(
    /// Who set an endpoint, which decides the addresses that it may reach.
    SetterKind { Operator = "operator", Account = "account" }
);

#[cfg(test)]
mod tests {
    use super::*;

    fn reaches(destinations: &AllowedAddresses, address: &str) -> bool {
        destinations.include(address.parse().unwrap())
    }

    #[test]
    fn without_an_opening_only_public_addresses_are_reached() {
        assert_eq!(NOT_PUBLIC.len(), 22);
        let public = AllowedAddresses::for_account(&[], &Roles::new(), &[]);
        let inside = "0.0.0.0 10.1.2.3 100.100.100.200 127.9.9.9 168.63.129.16 169.254.169.254 172.31.255.255 \
                      192.0.0.192 192.168.0.1 198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 ::7f00:1 ::ffff:127.0.0.1 \
                      64:ff9b::a00:1 64:ff9b:1::1 2001::1 2002:7f00:1:: fd00:ec2::254 fe80::1 fec0::1 ff02::1";
        for address in inside.split(' ') {
            assert!(!reaches(&public, address), "{address}");
            assert!(reaches(&AllowedAddresses::Anywhere, address), "{address}");
        }
        for address in
            "1.2.3.4 100.128.0.1 172.32.0.1 223.255.255.255 ::ffff:1.2.3.4 64:ff9b::102:304 2a00::1"
                .split(' ')
        {
            assert!(reaches(&public, address), "{address}");
        }
    }

    #[test]
    fn an_opening_is_for_its_own_range_and_grantee() {
        let openings = ["10.1.0.0/16=role:Publisher", " 10.2.0.7 = Organization:fc:transit"]
            .map(|raw| raw.parse().unwrap());
        let publisher = AllowedAddresses::for_account(&openings, &[Role::publisher()].into(), &[]);
        let member =
            AllowedAddresses::for_account(&openings, &Roles::new(), &["FC:Transit".parse().unwrap()]);
        let reached = |destinations| {
            ["::ffff:10.1.9.9", "10.2.0.7", "10.2.0.8"].map(|address| reaches(destinations, address))
        };
        assert_eq!((reached(&publisher), reached(&member)), ([true, false, false], [false, true, false]));
        for bad in
            ["10.0.0.0/8", "10.0.0.0/8=publisher", "10.0.0.0/8=team:a", "backend=role:a", "10.0.0.0/8=role:"]
        {
            assert!(bad.parse::<AllowedRange>().is_err(), "{bad}");
        }
    }
}
