//! Certificates and revocation lists that OpenSSL made.

use std::path::Path;
use std::process::{Command, Output};

use crate::folder_of;
use crate::support::{AGENTD, Cluster, Member, assert_fails, eventually, stdout};

/// `ca NAME SUBJECT [SIGNER]`, `leaf CA SUBJECT [FLAGS]` and `list CA REVOKED [FLAGS]`.
const TOOLS: &str = r#"
key=${key:-ec -pkeyopt ec_paramgen_curve:P-256}
mint() { out=$1; shift; openssl req -x509 -config /dev/null -newkey $key -noenc -keyout $out.key -out $out.pem "$@"; }
ca() { mint $1 -subj "$2" -addext basicConstraints=CA:TRUE ${3:+-CA $3.pem -CAkey $3.key}; }
leaf() { by=$1 subject=$2; shift 2; mint node -subj "$subject" -CA $by.pem -CAkey $by.key -addext keyUsage=digitalSignature "$@"; }
list() {
    by=$1 revoked=$2; shift 2; : >index; echo 01 >number
    printf '[ca]\ndefault_ca=a\n[a]\ndatabase=index\ncrlnumber=number\ndefault_md=sha256\ndefault_crl_days=1\n' >conf
    openssl ca -config conf -cert $by.pem -keyfile $by.key -revoke $revoked.pem
    openssl ca -config conf -cert $by.pem -keyfile $by.key -gencrl -out crl.pem "$@"
}
"#;

fn run(folder: &Path, script: &str) {
    let script = format!("{TOOLS}\n{script}");
    stdout(&Command::new("sh").args(["-ec", &script]).current_dir(folder).output().unwrap());
}

/// Has `script` replace the files of `node`, which then has a list only if the script makes one.
fn equip(node: &Member, script: &str) {
    run(folder_of(node), &format!("rm crl.pem\n{script}"));
    if !folder_of(node).join("crl.pem").exists() {
        node.edit_config(|config| _ = config["tls"].as_table_mut().unwrap().remove("crl"));
    }
}

fn check(script: &str) -> Output {
    let cluster = Cluster::init(&["--nodes", "1"]);
    equip(&cluster.nodes[0], script);
    Command::new(AGENTD)
        .args(["--check", "--config"])
        .arg(&cluster.nodes[0].config)
        .output()
        .unwrap()
}

#[test]
#[ignore = "needs OpenSSL 3"]
fn nodes_named_only_by_an_alternative_name_form_a_cluster() {
    let cluster = Cluster::init(&["--nodes", "2"]);
    run(cluster.scratch(), "ca ca /O=Lab");
    for node in &cluster.nodes {
        let name = format!("-addext subjectAltName=critical,DNS:{},DNS:other", node.name);
        equip(node, &format!("cp ../../../ca.* .; leaf ca / {name}"));
    }
    let cluster = cluster.started();
    eventually(|| cluster.converged(&[0, 1]));
}

#[test]
#[ignore = "needs OpenSSL 3"]
fn what_is_sound_is_accepted() {
    for script in [
        "key=rsa:2048; ca ca /CN=ca; leaf ca /CN=node1 -sha512; ca x /CN=x ca; list ca x -md sha512",
        "key=ed25519; ca ca /CN=ca; leaf ca /CN=node1",
        "ca root /CN=root; ca ca /CN=ca root; leaf ca /CN=node1; cat ca.pem node.pem >both; mv both node.pem",
        "mint ca -subj /CN=old; leaf ca /CN=node1",
    ] {
        stdout(&check(script));
    }
}

#[test]
#[ignore = "needs OpenSSL 3"]
fn what_cannot_be_used_is_named() {
    let below_a_root = "ca ca /CN=root; ca middle /CN=middle ca; leaf middle /CN=node1";
    for (script, words) in [
        ("leaf ca /CN=node1; list ca node -md sha512", "list is signed with ecdsa-with-SHA512"),
        ("leaf ca /CN=node1; ca x /CN=x; list x node", "not signed by any trusted CA"),
        ("leaf ca /CN=node1; list ca node", "is revoked"),
        (&format!("{below_a_root}; list ca middle; cat middle.pem >>ca.pem"), "is revoked"),
        (below_a_root, "direct issuer, \"middle\""),
        ("leaf ca /CN=node1 -sha512", "certificate is signed with ecdsa-with-SHA512"),
        ("leaf ca /O=Lab", "names no node"),
        ("leaf ca /CN=node1/CN=node2", "several common names"),
        ("leaf ca /CN=node1 -addext extendedKeyUsage=serverAuth", "client authentication"),
        ("leaf ca /CN=node1 -addext basicConstraints=CA:TRUE", "CA:FALSE"),
        ("leaf ca /CN=node1 -addext 1.2.3.4=critical,DER:0500", "1.2.3.4"),
        ("mint node -subj /CN=node1 -CA ca.pem -CAkey ca.key", "X.509 v3"),
        ("key=rsa:1024; leaf ca /CN=node1", "1024-bit RSA"),
        ("key='ec -pkeyopt ec_paramgen_curve:P-521'; leaf ca /CN=node1", "secp521r1"),
        (
            "leaf ca /CN=node1; openssl pkey -in node.key -aes128 -passout pass:x -out k; mv k node.key",
            "encrypted",
        ),
    ] {
        assert_fails(&check(&format!("ca ca /CN=ca; {script}")), 2, &[words]);
    }
}
