//! The shape of the code, as `docs/architecture.md` describes it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.into()],
    }
}

/// A file's code, without its comments and its tests.
fn code(file: &Path) -> String {
    if file.iter().any(|part| ["tests", "tests.rs", "testing.rs"].iter().any(|it| part == *it)) {
        return String::new();
    }
    let text = fs::read_to_string(file).unwrap();
    let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// The first segment of each path that starts at `crate::`.
fn roots(code: &str) -> impl Iterator<Item = &str> {
    code.split("crate::")
        .skip(1)
        .flat_map(|rest| match rest.strip_prefix('{') {
            Some(group) => group.split(';').next().unwrap().split(',').collect(),
            None => vec![rest],
        })
        .filter_map(|path| words(path).next())
}

/// Which top-level modules of a crate each one uses, directly or through a re-export.
fn imports(source: &Path) -> BTreeMap<String, BTreeSet<String>> {
    let paths = fs::read_dir(source).unwrap().map(|entry| entry.unwrap().path());
    let modules: BTreeMap<String, PathBuf> =
        paths.map(|path| (path.file_stem().unwrap().to_str().unwrap().into(), path)).collect();
    let mut homes: BTreeMap<_, _> = modules.keys().map(|name| (&name[..], &name[..])).collect();
    let root = code(&source.join("lib.rs"));
    for export in root.split("pub use ").skip(1) {
        let mut names = words(export.split(';').next().unwrap());
        let module = names.next().unwrap();
        names.for_each(|name| _ = homes.entry(name).or_insert(module));
    }
    let used = |(name, path): (&String, &PathBuf)| {
        let code: String = sources(path).iter().map(|file| code(file)).collect();
        let used = roots(&code).filter_map(|root| homes.get(root)).filter(|home| **home != name);
        (name.clone(), used.map(|home| home.to_string()).collect())
    };
    modules.iter().map(used).collect()
}

fn source_of(package: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(package).join("src")
}

#[test]
fn modules_import_each_other_without_a_circle() {
    for package in ["proto", "crates/infer", "crates/scores"] {
        let mut rest = imports(&source_of(package));
        assert!(rest.values().any(|used| used.len() > 3), "no imports were found in {package}");
        while let Some(leaf) =
            rest.iter().find(|(_, used)| used.iter().all(|it| !rest.contains_key(it)))
        {
            rest.remove(&leaf.0.clone());
        }
        assert!(rest.is_empty(), "in {package}, these are in a circle or use one: {rest:#?}");
    }
}

#[test]
fn only_one_file_knows_the_node() {
    let source = source_of("proto");
    let mut knowing = sources(&source);
    knowing.retain(|file| words(&code(file)).any(|word| word == "Node"));
    knowing.sort();
    assert_eq!(knowing, ["lib.rs", "node.rs"].map(|file| source.join(file)));
}
