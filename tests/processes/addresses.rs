//! Names with several addresses, addresses that change, and paths that are not plain.

use std::net::TcpListener;

use serde_json::Value;

use crate::support::{AGENTCTL, Cluster, Member, Namespace, eventually, require, stdout};

fn configure(node: &Member, text: &str) {
    node.edit_config(|config| config.extend(text.parse::<toml::Table>().unwrap()));
}

/// What `observer` lists for the member at `index`.
fn listed(observer: &Member, index: usize) -> Value {
    observer.json(&["members"])["members"][index].clone()
}

/// Nodes on 127.0.0.1 onwards, each with `text` in its configuration.
fn on_loopback(count: usize, text: &str) -> Cluster {
    let hosts: String = (1..=count).map(|host| format!("n{host} 127.0.0.{host}\n")).collect();
    let cluster = Cluster::on_hosts(&hosts, &[]).isolated();
    cluster.nodes.iter().for_each(|node| configure(node, text));
    cluster
}

fn point(cluster: &Cluster, name: &str, addresses: &[&str]) {
    let lines: String = addresses.iter().map(|address| format!("{address} {name}\n")).collect();
    cluster.namespace.as_ref().unwrap().set_hosts(&lines);
}

/// Two hosts on a cable, `eth0`, with `addresses`. Only the second has a seed.
fn on_a_cable(addresses: [&str; 2], seed: &str) -> Cluster {
    let mut cluster = Cluster::init(&["--nodes", "2"]);
    let hosts = [Namespace::create(), Namespace::create()];
    hosts[0].ip(&format!("link add eth0 type veth peer name eth0 netns {}", hosts[1].name()));
    for ((node, host), address) in cluster.nodes.iter_mut().zip(hosts).zip(addresses) {
        host.ip(&format!(
            "link set eth0 addrgenmode none\naddress add {address} dev eth0\nlink set eth0 up"
        ));
        configure(node, "bind = '[::]:7947'\nseeds = []");
        node.host = Some(host);
    }
    configure(&cluster.nodes[1], &format!("seeds = ['{seed}']"));
    cluster
}

fn host(cluster: &Cluster, index: usize) -> &Namespace {
    cluster.nodes[index].host.as_ref().unwrap()
}

fn await_one_cluster(cluster: &Cluster) {
    eventually(|| cluster.converged(&cluster.everyone()));
}

#[test]
#[ignore = "needs root"]
fn islands_merge_through_a_name_that_has_led_a_node_to_itself() {
    let cluster = on_loopback(3, "seeds = []");
    configure(&cluster.nodes[0], "seeds = ['peers.test']");
    point(&cluster, "peers.test", &["127.0.0.1"]);
    let cluster = cluster.started();
    (0..3).for_each(|index| drop(eventually(|| cluster.converged(&[index]))));
    point(&cluster, "peers.test", &["127.0.0.1", "127.0.0.2"]);
    eventually(|| cluster.converged(&[0, 1]));
    point(&cluster, "peers.test", &["127.0.0.1", "127.0.0.2", "127.0.0.3"]);
    await_one_cluster(&cluster);
}

#[test]
#[ignore = "needs root"]
fn an_advertised_name_is_followed_to_its_new_address() {
    let cluster = on_a_cable(["192.0.2.1/24", "192.0.2.2/24"], "192.0.2.1");
    configure(&cluster.nodes[1], "advertise = 'roamer.test'");
    host(&cluster, 1).set_hosts("192.0.2.2 roamer.test\n");
    let cluster = cluster.started();
    await_one_cluster(&cluster);
    host(&cluster, 1).ip("address del 192.0.2.2/24 dev eth0\naddress add 192.0.2.3/24 dev eth0");
    host(&cluster, 1).set_hosts("192.0.2.2 roamer.test\n192.0.2.3 roamer.test\n");
    eventually(|| {
        let roamer = listed(&cluster.nodes[0], 1);
        require(roamer["address"] == "192.0.2.3:7947" && roamer["status"] == "alive", roamer)
    });
    await_one_cluster(&cluster);
}

#[test]
#[ignore = "needs root and nftables"]
fn a_dead_record_hides_no_live_one_from_a_join_or_a_target() {
    let cluster = on_loopback(2, "seeds = []");
    let target = "{ name = 'web', address = 'both.test:80', kind = 'tcp' }";
    configure(&cluster.nodes[0], &format!("probe = {{ targets = [{target}] }}"));
    configure(&cluster.nodes[1], "probe = {}");
    point(
        &cluster,
        "both.test",
        &["127.0.0.1", "127.0.0.3", "127.0.0.4", "127.0.0.9", "127.0.0.2"],
    );
    cluster.drop_packets(&["ip daddr { 127.0.0.3, 127.0.0.4 }".into()]);
    let web =
        cluster.namespace.as_ref().unwrap().enter(|| TcpListener::bind("127.0.0.9:80").unwrap());
    web.set_nonblocking(true).unwrap();
    let cluster = cluster.started();
    for _ in 0..3 {
        assert_eq!(cluster.nodes[0].json(&["join", "both.test"])["joined"], "n2");
        eventually(|| web.accept().map_err(|error| error.to_string()));
    }
}

#[test]
#[ignore = "needs root"]
fn a_link_keeps_its_source_when_the_host_gains_a_preferred_address() {
    let cluster =
        on_a_cable(["2001:db8::1/64 nodad", "2001:db8::ff:2/64 nodad"], "2001:db8::1").started();
    await_one_cluster(&cluster);
    host(&cluster, 1).ip("address add 2001:db8::3/64 dev eth0 nodad\naddress change 2001:db8::ff:2/64 dev eth0 nodad preferred_lft 0");
    stdout(&cluster.nodes[1].ctl(&["score", "set", "node1", "1"]));
    eventually(|| {
        require(cluster.nodes[0].json(&["score", "list"])["scores"][0].is_object(), "no score")
    });
    let peer = listed(&cluster.nodes[0], 1);
    assert!(
        peer["address"] == "[2001:db8::ff:2]:7947" && peer["connects_from"].is_null(),
        "{peer}"
    );
}

#[test]
#[ignore = "needs root"]
fn a_link_local_seed_is_joined_and_checked_on_its_interface() {
    let cluster = on_a_cable(["fe80::1/64 nodad", "fe80::2/64 nodad"], "fe80::1%eth0");
    cluster.nodes.iter().for_each(|node| configure(node, "probe = { kind = 'tcp', port = 80 }"));
    let web = host(&cluster, 1).enter(|| TcpListener::bind("[::]:80").unwrap());
    web.set_nonblocking(true).unwrap();
    let cluster = cluster.started();
    await_one_cluster(&cluster);
    eventually(|| web.accept().map_err(|error| error.to_string()));
    assert!(listed(&cluster.nodes[0], 1)["connects_from"].is_null());
}

#[test]
#[ignore = "needs root and nftables"]
fn doctor_names_an_mtu_below_1228_and_a_node_joins_at_that() {
    let cluster = on_a_cable(["192.0.2.1/24", "192.0.2.2/24"], "192.0.2.1");
    let doctor = |cluster: &Cluster| {
        let mut doctor = host(cluster, 1).command(AGENTCTL);
        let output =
            doctor.args(["doctor", "--json", "--config"]).arg(&cluster.nodes[1].config).output();
        serde_json::from_slice::<Value>(&output.unwrap().stdout).unwrap()["seeds"][0]["status"]
            .take()
    };
    host(&cluster, 1).ip("link set eth0 mtu 1227");
    let cluster = cluster.started();
    assert_eq!(doctor(&cluster), "mtu");

    // Further along the path, nothing tells the sender.
    host(&cluster, 0).drop_packets(&["meta length > 1227".into()]);
    host(&cluster, 1).ip("link set eth0 mtu 1228");
    assert_eq!(doctor(&cluster), "mtu");
    host(&cluster, 0).drop_packets(&["udp dport 7947".into()]);
    assert_eq!(doctor(&cluster), "no_answer");
    host(&cluster, 0).drop_packets(&["meta length > 1228".into()]);
    await_one_cluster(&cluster);
}

#[test]
#[ignore = "needs root and nftables"]
fn a_port_that_is_forwarded_only_after_the_first_dials_is_joined() {
    let cluster = on_a_cable(["192.0.2.1/24", "192.0.2.2/24"], "192.0.2.1:7000");
    let forward = |cluster: &Cluster, port: u16| {
        let chain =
            format!("type nat hook prerouting priority -100; udp dport {port} redirect to 7947;");
        host(cluster, 0).nft(&format!("table ip nat {{ chain arriving {{ {chain} }}; }}\n"));
    };
    // Any rule turns connection tracking on.
    forward(&cluster, 7001);
    let cluster = cluster.started();
    eventually(|| {
        let status = cluster.nodes[1].status()?;
        require(status["waiting_for"].to_string().contains("no answer"), status)
    });
    forward(&cluster, 7000);
    await_one_cluster(&cluster);
}
