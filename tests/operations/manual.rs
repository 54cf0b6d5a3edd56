//! The reference keeps up with the programs.

use std::fs;

#[test]
fn the_reference_has_every_key_of_the_configuration() {
    let reference = include_str!("../../docs/reference/configuration.md");
    let file = tempfile::NamedTempFile::new().unwrap();
    let tables = ["tls", "model", "read", "gossip", "observations", "http", "hook", "probe"]
        .map(|it| format!("[{it}]"));
    for table in
        tables.iter().map(String::as_str).chain(["", "[[probe.targets]]", "[[probe.checks]]"])
    {
        // The complaint about an unknown key lists the known ones.
        fs::write(file.path(), format!("{table}\nunheard = 1")).unwrap();
        let complaint = daemon::config::Config::load(file.path()).unwrap_err().cause;
        let keys: Vec<_> = complaint.split('`').skip(3).step_by(2).collect();
        let is_there = |key| {
            ["`{}`", "`[{}]`", ".{}]"].iter().any(|it| reference.contains(&it.replace("{}", key)))
        };
        assert!(!keys.is_empty() && keys.iter().copied().all(is_there), "{table}: {complaint}");
    }
}
