//! Who is asking, and how rules name them.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

/// What is known of the person behind a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Viewer {
    /// Never an IPv4-mapped IPv6 address.
    pub address: IpAddr,
    pub user: Option<String>,
    pub groups: Vec<Arc<str>>,
}

/// One entry of a rule's `who` or `except`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Audience {
    Anyone,
    Authenticated,
    User(String),
    Group(String),
    Network(IpNet),
}

impl Viewer {
    pub fn anonymous(address: IpAddr) -> Self {
        Self { address: address.to_canonical(), user: None, groups: Vec::new() }
    }

    pub fn is_among(&self, audiences: &[Audience]) -> bool {
        audiences.iter().any(|audience| match audience {
            Audience::Anyone => true,
            Audience::Authenticated => self.user.is_some(),
            Audience::User(name) => self.user.as_ref() == Some(name),
            Audience::Group(name) => self.groups.iter().any(|group| **group == **name),
            Audience::Network(network) => network.contains(&self.address),
        })
    }
}
