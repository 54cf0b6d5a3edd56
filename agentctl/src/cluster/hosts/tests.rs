use super::*;

/// Each host as `NAME@ADDRESS` with its labels, the usual port left out; or the refusal.
fn outcome(text: &str) -> String {
    let show = |host: &Host| {
        let labels: String =
            host.labels.iter().map(|(key, value)| format!(" {key}={value}")).collect();
        format!("{}@{}{labels}", host.name, host.address.to_string().trim_end_matches(":7"))
    };
    parse(text, 7).map_or_else(|it| it, |it| Vec::from_iter(it.hosts.iter().map(show)).join(", "))
}

#[test]
fn lines_are_read_as_people_write_them() {
    let text = "Name,Address\r\n# rack 1\na 192.0.2.1  # spare\n\nZoë (lab 2)\t2001:db8::1\r\
                \"rack #3\",c.example:9\nd.example\n";
    let expected =
        "a@192.0.2.1, Zoë (lab 2)@[2001:db8::1], rack #3@c.example:9, d.example@d.example";
    assert_eq!(outcome(text), expected);
    assert_eq!(outcome("node 1 n1\nnode 2 n2\n"), "node 1@n1, node 2@n2");
}

#[test]
fn other_programs_lists_give_the_same_hosts() {
    for text in [
        "web slots=4\ndb slots=4 max_slots=8\nmail\n",
        "web:4\ndb:4\nmail\n",
        "web,db,mail\n",
        "web db mail",
        "Hostname\n--------\nweb\ndb\nmail\n",
        "root@web\nroot@db\nmail\n",
        "; lab\n[all]\nweb:2222\ndb ansible_port=22 db_password=x\nmail\n",
        "ClusterName=lab\nNodeName=DEFAULT CPUs=4\nNodeName=web CPUs=8\nNodeName=db\nNodeName=mail\n",
    ] {
        assert_eq!(outcome(text), "web@web, db@db, mail@mail", "{text}");
    }
    for text in [
        "127.0.0.1 localhost\n127.0.1.1 me\nff02::1 ip6-allnodes\n192.0.2.1 a\n192.0.2.2 b b.example\n",
        "IP address;Host name\n192.0.2.1;a\n192.0.2.2;b\n",
        "Host name  IP address\na 192.0.2.1\nb 192.0.2.2\n",
        "IP address  Host name\n192.0.2.1 a\n192.0.2.2 b\n",
        "a ansible_host=192.0.2.1\nb ansible_host=\"192.0.2.2\"\n",
        "[a:b] 192.0.2.[1-2]\n",
    ] {
        assert_eq!(outcome(text), "a@192.0.2.1, b@192.0.2.2", "{text}");
    }
}

#[test]
fn ranges_keep_their_padding() {
    assert_eq!(outcome("n[08-10,12]"), "n08@n08, n09@n09, n10@n10, n12@n12");
    assert_eq!(
        outcome("r[1-2]n[9:11:2],x\n"),
        "r1n9@r1n9, r1n11@r1n11, r2n9@r2n9, r2n11@r2n11, x@x"
    );
    assert_eq!(outcome("gpu[0] [2001:db8::1]:9\n"), "gpu[0]@[2001:db8::1]:9");
}

#[test]
fn labels_come_from_the_end_of_a_line_or_from_columns() {
    for text in [
        "a 192.0.2.1 rack=r2 site=\"north hall\"\nb rack=r3\n",
        "Name,Rack,IP,Site,Notes\na,r2,192.0.2.1,north hall,\"new, fast\"\nb,r3,,,\n",
    ] {
        assert_eq!(outcome(text), "a@192.0.2.1 rack=r2 site=north hall, b@b rack=r3", "{text}");
    }
    assert_eq!(outcome("host port rack\na 9000 r2\n"), "a@a:9000 rack=r2");
    let report = parse("a slots=2 rack=r2\nb rack=r2\n", 7).unwrap().report;
    assert!(report.ends_with("\"b\" at b:7; labels rack=r2 (2 hosts); skipped slots"), "{report}");
}

#[test]
fn an_inventorys_groups_and_variables_are_labels() {
    let text = "[all:vars]\nsite = south\n[r1]\na site=east\nb\n[r2]\nc\n[r2:vars]\nsite='north'\n\
                [hall:children]\nr1\nr2\nhall\n[gpu]\nb ansible_host=192.0.2.2\nc\nd\ne\n";
    let expected = "a@a group=r1 group2=hall site=east, \
                    b@192.0.2.2 group=r1 group2=hall group3=gpu site=south, \
                    c@c group=r2 group2=hall group3=gpu site=north, \
                    d@d group3=gpu site=south, e@e group3=gpu site=south";
    assert_eq!(outcome(text), expected);

    let many: String = (0..9).map(|key| format!(" k{key}=v")).collect();
    let parsed = parse(&format!("[all]\na{many}"), 7).unwrap();
    assert!(parsed.hosts[0].labels.len() == 8 && parsed.warnings[0].contains("k8"));
    assert!(outcome(&format!("a{many}")).contains("8 labels, not 9"));
}

#[test]
fn a_doubtful_line_is_refused_by_number() {
    for (line, cause) in [
        ("192.0.2.2 b", "name first"),
        ("b 192.0.2.2 spare", "name first"),
        ("b 192.0.2.2 7000", "name first"),
        ("b 192.0.2.300", "not an address"),
        ("name address", "must come first"),
        ("name,ip,rack", "must come first"),
        ("b 0.0.0.0", "wildcard"),
        ("a 192.0.2.2", "already on line 1"),
        ("b 192.0.2.1:7", "already on line 1"),
        ("b,r2,192.0.2.2", "heading"),
        ("b:4", "process count"),
        ("b rack=1 rack=2", "twice"),
        ("b rack=", "1 to 63 bytes"),
        ("rack=r2", "no host"),
        ("n[1-3] 192.0.2.2", "names are 3"),
        ("n[3-1]", "backwards"),
        ("n[0-4000000000]", "more than"),
    ] {
        let error = outcome(&format!("a 192.0.2.1\n{line}"));
        assert!(error.starts_with("line 2: ") && error.contains(cause), "{line}: {error}");
    }
}

#[test]
fn a_file_that_could_be_read_two_ways_is_refused() {
    for (text, cause) in [
        ("web,db\n", "two hosts"),
        ("a b c\nd e f\n", "one host on each line"),
        ("Lab machines\na 192.0.2.1\n", "title"),
        ("all:\n  hosts:\n    a:\n", "YAML"),
        ("Host a\n  HostName 192.0.2.1\n", "SSH"),
    ] {
        assert!(outcome(text).contains(cause), "{text}: {}", outcome(text));
    }
}
