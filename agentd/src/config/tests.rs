use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::*;

/// Two lines, so that what a test appends starts on line 3.
const MINIMAL: &str = "name = 'a'\ntls = { ca = 'ca.pem', cert = 'a.pem', key = '/keys/a.key' }\n";

fn load(text: &str) -> (TempDir, Result<Config, ConfigError>) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("agentd.toml");
    fs::write(&path, text).unwrap();
    (folder, Config::load(&path))
}

fn with(extra: &str) -> Result<Config, ConfigError> {
    load(&format!("{MINIMAL}{extra}")).1
}

#[test]
fn relative_paths_start_at_the_files_folder() {
    let (folder, config) = load(&format!("{MINIMAL}hook.command = ['./tell', './me']"));
    let config = config.unwrap();
    assert_eq!(config.tls.ca, folder.path().join("ca.pem"));
    assert_eq!(config.tls.key, Path::new("/keys/a.key"));
    let command = config.hook.unwrap().command;
    assert_eq!((Path::new(&command[0]), &*command[1]), (&*folder.path().join("tell"), "./me"));
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let (folder, config) = load(&format!("\u{feff}{}", MINIMAL.replace('\n', "\r\n")));
    let config = config.unwrap();
    let mut expected = Config::new(config.name.clone(), config.tls.clone());
    expected.resolve_paths(folder.path());
    assert_eq!(config, expected);
}

#[test]
fn socket_and_state_lie_beside_the_file_unless_it_is_installed() {
    let places = |folder: &str| {
        let mut config: Config = toml::from_str(MINIMAL).unwrap();
        config.resolve_paths(Path::new(folder));
        [config.socket, config.state]
    };
    assert_eq!(places("/srv/a"), ["/srv/a/agentd.sock", "/srv/a/state"].map(Path::new));
    assert_eq!(places("/etc/agentd"), [DEFAULT_SOCKET, "/var/lib/agentd"].map(Path::new));
}

#[test]
fn what_is_written_reads_back() {
    let config = with(
        "seeds = ['b', '[::1]:1']\nmodel.cuts = [0, 0.5, 1, 2]\nhook.command = ['true']\n[http]\n\
         [[probe.targets]]\nname = 'switch'\naddress = 'switch:22'\nkind = 'tcp'",
    );
    let config = config.unwrap();
    assert_eq!(load(&toml::to_string(&config).unwrap()).1, Ok(config));
}

#[test]
fn labels_are_written_only_if_there_are_some() {
    assert!(!toml::to_string(&with("").unwrap()).unwrap().contains("labels"));
    let config = with(&format!("[labels]\nrack = 'r=2'\nsite = '{}'", "x".repeat(63))).unwrap();
    assert_eq!(config.labels["rack"], "r=2");
    assert_eq!(load(&toml::to_string(&config).unwrap()).1, Ok(config));
}

#[test]
fn a_bad_label_is_refused_at_its_line() {
    let labels = |count| (0..count).map(|key| format!("k{key} = 'v'\n")).collect::<String>();
    assert!(with(&format!("[labels]\n{}", labels(8))).is_ok());
    for (table, line, cause) in [
        (labels(9), 3, "8 labels, not 9"),
        ("rack = ''".into(), 4, "`labels.rack`: a label's value must take 1 to 63 bytes, not 0"),
        (format!("'{}' = 'v'", "é".repeat(32)), 4, "key must take 1 to 63 bytes, not 64"),
        ("rack = \"a\\tb\"".into(), 4, "control character"),
        ("'a=b' = 'c'".into(), 4, "cannot hold `=`"),
        ("rack = 2".into(), 4, "expected a string"),
    ] {
        let error = with(&format!("[labels]\n{table}")).unwrap_err();
        assert!(error.line == Some(line) && error.cause.contains(cause), "{table}: {error}");
    }
}

#[test]
fn probing_implies_diagnosis_unless_a_model_is_named() {
    let method = |extra| with(extra).unwrap().method().unwrap().describe();
    assert_eq!(method("[probe]"), method("model.model = 'diagnosis'"));
    assert_eq!(method("model.model = 'reliability'\n[probe]"), method(""));
}

#[test]
fn a_mistake_is_reported_with_its_line_and_cause() {
    let long_socket = format!("socket = '{}'", "s".repeat(MAX_SOCKET_PATH_BYTES));
    for (extra, line, cause) in [
        ("sedes = []", 3, "unknown key `sedes`"),
        ("[model]\nmodle = 'social'", 4, "unknown key `modle`"),
        ("[read]\nx = 1", 4, "unknown key `x`"),
        ("[model]\ncuts = 'auto'", 4, "same cuts"),
        ("[model]\nestimator = 'ml'", 4, "fit"),
        ("bind = 'localhost'", 3, "IP address with a port"),
        ("advertise = '0.0.0.0'", 3, "wildcard"),
        ("state = ''", 3, "cannot be empty"),
        (&long_socket, 3, "too long"),
        ("[gossip]\n\nround_ms = 0", 5, "from 1 to"),
        ("[gossip]\npatience_seconds = 2.9", 4, "from 3 to 86400"),
        ("[gossip]\npatience_seconds = 86401", 4, "from 3 to 86400"),
        ("[gossip]\npatience_seconds = nan", 4, "from 3 to 86400"),
        ("[gossip]\nneighbours = ['0.0.0.0']", 4, "wildcard"),
        ("[gossip]\nneighbours = ['b']\n[probe]", 4, "must reach the members"),
        ("[hook]\ncommand = 'echo hi'", 4, "no shell"),
        ("[hook]\ncommand = ['x']\nhold_seconds = nan", 5, "from 0 to"),
        ("[probe]\nkind = 'tcp'", 3, "`probe.port`: is needed"),
        ("[probe]\ncommand = ['x']", 4, "no effect"),
        ("[[probe.targets]]\nname = 'b'\naddress = 'b:1'", 3, "only a daemon"),
        ("[[probe.targets]]\nname = 'b'\naddress = 'b'\nkind = 'tcp'", 5, "needs a port"),
    ] {
        let error = with(extra).unwrap_err();
        assert!(error.line == Some(line) && error.cause.contains(cause), "{extra}: {error}");
    }
}

#[test]
fn an_empty_file_is_missing_its_name() {
    let error = load("").1.unwrap_err();
    assert_eq!((error.line, &*error.cause), (None, "missing key `name`"));
}

#[test]
fn checks_read_back_with_their_programs_found_from_the_folder() {
    let check = "[[probe.checks]]\nname = 'disk'\nkind = 'command'\ncommand = ['./disk']";
    let (folder, config) = load(&format!("{MINIMAL}{check}"));
    let config = config.unwrap();
    let probe = config.probe.as_ref().unwrap();
    assert_eq!(probe.kind, ProbeKind::Ping);
    assert_eq!(Path::new(&probe.checks[0].command[0]), folder.path().join("disk"));
    assert_eq!(load(&toml::to_string(&config).unwrap()).1, Ok(config));
}

#[test]
fn a_bad_check_is_refused_at_its_line() {
    let check = |name: &str, keys: &str| format!("[[probe.checks]]\nname = '{name}'\n{keys}\n");
    let tcp = |name: &str| check(name, "kind = 'tcp'\nport = 22");
    let several = |count| (0..count).map(|it| tcp(&format!("c{it}"))).collect::<String>();
    assert!(with(&several(8)).is_ok());
    for (tables, line, cause) in [
        (several(9), 35, "8 checks, not 9"),
        (tcp("probe"), 4, "[probe] itself"),
        (tcp(""), 4, "1 to 63 bytes"),
        (tcp("ssh") + &tcp("ssh"), 8, "`probe.checks.1.name`: \"ssh\" is taken"),
        (check("a", ""), 3, "missing key `kind`"),
        (check("a", "kind = 'ping'"), 5, "tcp, http or command"),
        (check("a", "kind = 'http'"), 3, "`probe.checks.0.port`: is needed"),
        (check("a", "kind = 'command'"), 3, "`probe.checks.0.command`: is needed"),
        (tcp("a") + "path = '/'", 7, "no effect"),
        (tcp("a").replace("tcp", "http") + "path = '/a<b>'", 7, "percent-encoded"),
        (tcp("a") + "peers = 0", 7, "from 1 to 64"),
        (tcp("a") + "targets = []", 7, "unknown key `targets`"),
    ] {
        let error = with(&tables).unwrap_err();
        assert!(error.line == Some(line) && error.cause.contains(cause), "{tables}: {error}");
    }
}

#[test]
fn members_go_missing_after_ten_minutes_unless_told_otherwise() {
    let seconds = |extra| with(extra).map(|it| it.missing_after().map(|time| time.as_secs()));
    assert_eq!([seconds(""), seconds("[probe]")], [Ok(Some(600)), Ok(Some(600))]);
    assert_eq!(seconds("probe.missing_after_seconds = 5"), Ok(Some(5)));
    assert_eq!(seconds("probe.missing_after_seconds = 0"), Ok(None));
    assert!(seconds("probe.missing_after_seconds = -1").is_err());
}

#[test]
fn neighbours_replace_the_seeds_and_patience_is_any_number() {
    let config =
        with("seeds = ['b']\n[gossip]\nneighbours = ['c:1']\npatience_seconds = 3").unwrap();
    assert_eq!(config.contacts(), ["c:1".parse().unwrap()]);
    assert_eq!(config.patience(), Some(Duration::from_secs(3)));
    assert_eq!(load(&toml::to_string(&config).unwrap()).1, Ok(config));
    let probing = with("gossip.patience_seconds = 4.5\n[probe]").unwrap();
    assert_eq!(probing.patience(), Some(Duration::from_millis(4500)));
}

#[test]
fn neighbours_and_patience_are_written_only_if_they_are_set() {
    let config = with("seeds = ['b']\ngossip.round_ms = 10").unwrap();
    assert_eq!((config.contacts(), config.patience()), (&config.seeds[..], None));
    let text = toml::to_string(&config).unwrap();
    assert!(!text.contains("neighbours") && !text.contains("patience"), "{text}");
}
