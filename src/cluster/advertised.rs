//! The address at which an executor tells other nodes to reach it.

use std::net::IpAddr;

use sysinfo::Networks;
use tokio::net::TcpStream;

use super::connection::Address;
use super::failure::fault;
use crate::error::Result;

/// The address for an executor that listens at `bound`.
pub(super) async fn address(bound: IpAddr, scheduler: &Address) -> Result<IpAddr> {
    let connection = TcpStream::connect(scheduler.to_string()).await;
    let ends = connection.and_then(|it| Ok((it.local_addr()?.ip(), it.peer_addr()?.ip())));
    let (own, peer) = ends.map_err(|cause| scheduler.unreachable(cause))?;
    choose(bound, own, peer, interfaces).ok_or_else(|| {
        fault(format!(
            "the scheduler at {scheduler} is on another machine, which cannot reach {bound}: \
             add --bind {own}"
        ))
    })
}

/// `own` and `peer` are the two ends of a connection to the scheduler.
fn choose(
    bound: IpAddr,
    own: IpAddr,
    peer: IpAddr,
    interfaces: fn() -> Vec<IpAddr>,
) -> Option<IpAddr> {
    if bound.is_unspecified() && own.is_loopback() {
        // Clients and executors on other machines would take a loopback address for their own.
        let is_reachable = |it: &IpAddr| match it {
            IpAddr::V4(it) => !it.is_loopback() && !it.is_link_local(),
            IpAddr::V6(it) => bound.is_ipv6() && !it.is_loopback() && !it.is_unicast_link_local(),
        };
        Some(interfaces().into_iter().find(is_reachable).unwrap_or(own))
    } else if bound.is_unspecified() {
        Some(own)
    } else {
        (!bound.is_loopback() || peer.is_loopback() || peer == own).then_some(bound)
    }
}

/// This machine's addresses, those of the interface that has sent the most first.
fn interfaces() -> Vec<IpAddr> {
    let networks = Networks::new_with_refreshed_list();
    let mut networks: Vec<_> = networks.values().collect();
    networks.sort_by_key(|network| std::cmp::Reverse(network.total_transmitted()));
    networks.iter().flat_map(|network| network.ip_networks()).map(|it| it.addr).collect()
}

#[cfg(test)]
mod tests {
    use super::choose;

    #[test]
    fn a_loopback_address_is_never_given_to_another_machine() {
        let chosen = |bound: &str, own: &str, peer: &str| {
            let [bound, own, peer] = [bound, own, peer].map(|it| it.parse().unwrap());
            let interfaces =
                || ["127.0.0.1", "fe80::1", "192.0.2.7"].map(|it| it.parse().unwrap()).into();
            choose(bound, own, peer, interfaces).map(|it| it.to_string())
        };
        assert_eq!(chosen("0.0.0.0", "127.0.0.1", "127.0.0.1").unwrap(), "192.0.2.7");
        assert_eq!(chosen("0.0.0.0", "192.0.2.8", "192.0.2.1").unwrap(), "192.0.2.8");
        assert_eq!(chosen("127.0.0.1", "127.0.0.1", "127.0.0.1").unwrap(), "127.0.0.1");
        assert_eq!(chosen("127.0.0.1", "192.0.2.8", "192.0.2.1"), None);
    }
}
