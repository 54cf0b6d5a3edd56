//! The shape of the code, as `docs/internals/architecture.md` describes it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// The most files and folders that a source folder may hold, apart from its tests.
const MAX_ENTRIES: usize = 14;

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn sources(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        entries(path).iter().flat_map(|it| sources(it)).collect()
    } else {
        vec![path.into()]
    }
}

fn is_test(name: &std::ffi::OsStr) -> bool {
    ["tests", "tests.rs", "testing.rs"].iter().any(|it| name == *it)
}

/// A file's code, without its comments and its tests.
fn code(file: &Path) -> String {
    if file.iter().any(is_test) {
        return String::new();
    }
    let text = fs::read_to_string(file).unwrap();
    let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c| !is_in_word(c)).filter(|word| !word.is_empty())
}

/// The length of the comment, string or character that `text` starts with, if it does.
fn prose_length(text: &str) -> Option<usize> {
    let through = |from: usize, end: &str| text[from..].find(end).map(|at| from + at + end.len());
    let raw = text.trim_start_matches(['b', 'c']).strip_prefix('r').unwrap_or_default();
    let quoted = raw.trim_start_matches('#');
    if text.starts_with("//") {
        through(2, "\n").or(Some(text.len()))
    } else if text.starts_with("/*") {
        through(2, "*/")
    } else if quoted.starts_with('"') {
        let end = format!("\"{}", "#".repeat(raw.len() - quoted.len()));
        through(text.len() - quoted.len() + 1, &end)
    } else if text.starts_with('"') {
        let mut chars = text.char_indices().skip(1);
        loop {
            match chars.next()? {
                (_, '\\') => _ = chars.next(),
                (at, '"') => return Some(at + 1),
                _ => {}
            }
        }
    } else if text.starts_with("'\\") {
        through(3, "'")
    } else {
        // A lifetime has no closing quote.
        let (at, third) = text.strip_prefix('\'')?.char_indices().nth(1)?;
        (third == '\'').then_some(at + 2)
    }
}

/// The words and signs of Rust source, without comments and literal text. `::` and `..` are one
/// token each.
fn tokens(mut text: &str) -> Vec<String> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let prose = prose_length(text);
        let length = prose.unwrap_or_else(|| match first {
            _ if is_in_word(first) => text.find(|c| !is_in_word(c)).unwrap_or(text.len()),
            _ if text.starts_with("::") || text.starts_with("..") => 2,
            _ => first.len_utf8(),
        });
        if prose.is_none() && !first.is_whitespace() {
            tokens.push(text[..length].into());
        }
        text = &text[length..];
    }
    tokens
}

/// The number of tokens in the item that `tokens` starts with: up to its `;` or its closing brace,
/// or the end of the block around it.
fn item_length(tokens: &[String]) -> usize {
    let mut depth = 0;
    for (at, token) in tokens.iter().enumerate() {
        match token.as_str() {
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" if depth == 0 => return at,
            "}" if depth == 1 => return at + 1,
            ";" if depth == 0 => return at + 1,
            ")" | "]" | "}" => depth -= 1,
            _ => {}
        }
    }
    tokens.len()
}

/// A path such as `a::b::C`, by its segments. The crate's root module has none.
type Segments = Vec<String>;

fn child(parent: &[String], name: &str) -> Segments {
    [parent, &[name.into()]].concat()
}

/// What one module says, apart from its submodules.
#[derive(Default)]
struct Module {
    /// The names of the items that it defines.
    items: BTreeSet<String>,
    /// The path behind each name that it imports or re-exports.
    imports: BTreeMap<String, Segments>,
    /// The paths from which it imports `*`.
    globs: Vec<Segments>,
    /// Every path that it mentions, as written.
    paths: BTreeSet<Segments>,
}

impl Module {
    /// Takes in the tree after a `use`, with its nested groups.
    fn import(&mut self, tree: &[String]) {
        let (mut path, mut groups) = (Segments::new(), Vec::new());
        let mut tokens = tree.iter().map(String::as_str).peekable();
        while let Some(token) = tokens.next() {
            match token {
                "::" | "}" | ";" => {}
                "{" => groups.push(path.len()),
                "," => path.truncate(groups.last().copied().unwrap_or(0)),
                "*" => {
                    self.globs.push(path.clone());
                    self.paths.insert(path.clone());
                }
                _ => {
                    if token != "self" || path.is_empty() {
                        path.push(token.into());
                    }
                    if tokens.peek() != Some(&"::") {
                        let alias = tokens.next_if_eq(&"as").and_then(|_| tokens.next());
                        let name = alias.unwrap_or(path.last().unwrap());
                        self.imports.insert(name.into(), path.clone());
                        self.paths.insert(path.clone());
                    }
                }
            }
            if token == "}" {
                groups.pop();
            }
        }
    }
}

/// The modules of a crate, without those that only tests compile.
#[derive(Default)]
struct Crate(BTreeMap<Segments, Module>);

impl Crate {
    fn read(source: &Path) -> Self {
        let mut this = Self::default();
        this.read_file(source, Segments::new());
        this
    }

    fn read_file(&mut self, source: &Path, name: Segments) {
        let folder = source.join(name.join("/"));
        let files = [folder.join("lib.rs"), folder.join("mod.rs"), folder.with_extension("rs")];
        let file = files.iter().find(|file| file.exists()).expect("a module has no file");
        self.read_module(source, name, &tokens(&fs::read_to_string(file).unwrap()));
    }

    fn read_module(&mut self, source: &Path, name: Segments, tokens: &[String]) {
        let mut module = Module::default();
        let (mut at, mut depth) = (0, 0);
        while at < tokens.len() {
            let rest = &tokens[at..];
            let ahead: Vec<_> = rest.iter().take(7).map(String::as_str).collect();
            at += match ahead[..] {
                ["#", "[", "cfg", "(", "test", ..]
                | ["#", "[", "cfg", "(", "all" | "any", "(", "test"] => item_length(rest),
                ["mod", inner, ";", ..] => {
                    self.read_file(source, child(&name, inner));
                    3
                }
                ["mod", inner, "{", ..] => {
                    let length = item_length(rest);
                    self.read_module(source, child(&name, inner), &rest[3..length - 1]);
                    length
                }
                ["use", next, ..] if next != "<" => {
                    let length = item_length(rest);
                    module.import(&rest[1..length]);
                    length
                }
                ["struct" | "enum" | "trait" | "type" | "fn" | "const" | "static", item, ..]
                    if item != "fn"
                        && item.starts_with(is_in_word)
                        && tokens[..at].last().is_none_or(|it| it != "'") =>
                {
                    if depth == 0 {
                        module.items.insert(item.into());
                    }
                    2
                }
                // A field or a method.
                [".", member, ..] if member.starts_with(is_in_word) => 2,
                [first, ..] if first.starts_with(is_in_word) => {
                    let steps = rest[1..].chunks_exact(2);
                    let steps =
                        steps.take_while(|it| it[0] == "::" && it[1].starts_with(is_in_word));
                    let path: Segments =
                        [first.into()].into_iter().chain(steps.map(|it| it[1].clone())).collect();
                    let length = 2 * path.len() - 1;
                    // A lone word in lower case that is not called is a variable or a keyword.
                    if length > 1
                        || first.starts_with(char::is_uppercase)
                        || ahead.get(1) == Some(&"(")
                    {
                        module.paths.insert(path);
                    }
                    length
                }
                _ => {
                    depth += i32::from(ahead[0] == "{") - i32::from(ahead[0] == "}");
                    1
                }
            };
        }
        self.0.insert(name, module);
    }

    /// The module that `path`, written in `from`, names, or that defines the item which it names.
    /// Re-exports are followed. `None` if the path leads out of the crate.
    ///
    /// `open` holds the look-ups under way, since imports may refer to each other.
    fn home(
        &self,
        from: &[String],
        path: &[String],
        open: &mut Vec<(Segments, Segments)>,
    ) -> Option<Segments> {
        let Some((first, rest)) = path.split_first() else { return Some(from.into()) };
        let look_up = (from.to_vec(), path.to_vec());
        if open.contains(&look_up) || open.len() > 32 {
            return None;
        }
        open.push(look_up);
        let (module, inner) = (&self.0[from], child(from, first));
        let import = module.imports.get(first);
        let home = match first.as_str() {
            "crate" => self.home(&[], rest, open),
            "self" => self.home(from, rest, open),
            "super" => self.home(&from[..from.len() - 1], rest, open),
            // A function may share its name with a module, but only the module has a path below it.
            _ if self.0.contains_key(&inner) && (import.is_none() || !rest.is_empty()) => {
                self.home(&inner, rest, open)
            }
            _ if module.items.contains(first) => Some(from.into()),
            _ => match import {
                Some(import) if import[0] == *first && !self.0.contains_key(&inner) => None,
                Some(import) => self.home(from, &[import, rest].concat(), open),
                None => module.globs.iter().find_map(|glob| {
                    let other = self.home(from, glob, open)?;
                    self.home(&other, path, open)
                }),
            },
        };
        open.pop();
        home
    }

    /// Each use of a module by its sibling, both taken with their descendants, and an example.
    fn uses(&self) -> BTreeMap<(Segments, Segments), String> {
        let mut uses = BTreeMap::new();
        for (user, module) in &self.0 {
            for path in &module.paths {
                let Some(used) = self.home(user, path, &mut Vec::new()) else { continue };
                // Where one of the two contains the other, there are no siblings.
                let Some(fork) = user.iter().zip(&used).position(|(a, b)| a != b) else { continue };
                let example = format!("{} uses {}", user.join("::"), path.join("::"));
                uses.entry((user[..=fork].into(), used[..=fork].into())).or_insert(example);
            }
        }
        uses
    }

    /// The uses between siblings that are part of a circle, as `a -> b (example)`.
    fn circles(&self) -> Vec<String> {
        let uses = self.uses();
        let leads = |from: &Segments, to: &Segments| {
            let (mut seen, mut next) = (BTreeSet::new(), vec![from]);
            while let Some(module) = next.pop() {
                if seen.insert(module) {
                    next.extend(uses.keys().filter(|it| it.0 == *module).map(|it| &it.1));
                }
            }
            seen.contains(to)
        };
        let circular = uses.iter().filter(|((user, used), _)| leads(used, user));
        circular
            .map(|((user, used), example)| {
                format!("{} -> {} ({example})", user.join("::"), used.join("::"))
            })
            .collect()
    }
}

fn source_of(package: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(package).join("src")
}

/// The folder of each library of the workspace, from its root.
fn packages() -> Vec<String> {
    let crates = entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("crates"));
    let crates = crates.iter().map(|it| format!("crates/{}", it.file_name().unwrap().display()));
    ["agentctl", "agentd", "proto"].map(String::from).into_iter().chain(crates).collect()
}

#[test]
fn modules_import_each_other_without_a_circle() {
    let mut circles = Vec::new();
    for package in packages() {
        let modules = Crate::read(&source_of(&package));
        assert!(modules.uses().len() > 3, "no imports were found in {package}");
        circles.extend(modules.circles().iter().map(|it| format!("{package}: {it}")));
    }
    assert!(circles.is_empty(), "these uses form circles:\n{}", circles.join("\n"));
}

#[test]
fn no_folder_has_too_many_entries() {
    let mut folders: Vec<_> = packages().iter().map(|package| source_of(package)).collect();
    let mut crowded = Vec::new();
    while let Some(folder) = folders.pop() {
        let mut entries = entries(&folder);
        entries.retain(|entry| !is_test(entry.file_name().unwrap()));
        if entries.len() > MAX_ENTRIES {
            crowded.push((folder, entries.len()));
        }
        folders.extend(entries.into_iter().filter(|entry| entry.is_dir()));
    }
    assert!(crowded.is_empty(), "these have over {MAX_ENTRIES} entries: {crowded:#?}");
}

/// The files of `proto` whose code, outside its tests, has any of `names`.
fn files_naming(names: &[&str]) -> Vec<String> {
    let source = source_of("proto");
    let mut files = sources(&source);
    files.retain(|file| words(&code(file)).any(|word| names.contains(&word)));
    files.sort();
    files.iter().map(|file| file.strip_prefix(&source).unwrap().display().to_string()).collect()
}

#[test]
fn only_one_file_knows_the_node() {
    assert_eq!(files_naming(&["Node"]), ["lib.rs", "node.rs"]);
}

#[test]
fn only_the_switch_knows_which_engine_runs() {
    assert_eq!(files_naming(&["Mode"]), ["switch/mod.rs"]);
    assert_eq!(files_naming(&["is_probing"]), ["probing/mod.rs", "switch/mod.rs"]);
}

#[test]
fn the_core_knows_neither_engine_and_neither_engine_knows_the_other_or_the_transport() {
    let is_under = |folder| move |file: &String| file.starts_with(folder);
    for (folder, foreign) in [
        ("cluster/", ["scoring", "probing", "engine", "switch"]),
        ("scoring/", ["Probing", "Judge", "switch", "transport"]),
        ("probing/", ["scoring", "push_sum", "switch", "transport"]),
    ] {
        let knowing: Vec<_> = files_naming(&foreign).into_iter().filter(is_under(folder)).collect();
        assert_eq!(knowing, [""; 0]);
    }
}

#[test]
fn durations_and_their_stretching_are_in_one_folder() {
    let files = files_naming(&["from_secs", "from_micros", "from_nanos", "slowdown"]);
    // A report's lifetime is converted from its form on the wire.
    let outside: Vec<_> = files.iter().filter(|file| !file.starts_with("time/")).collect();
    assert_eq!(outside, ["probing/body.rs"]);
}

/// The circles of a made-up crate, without their examples.
fn circles_in(files: &[(&str, &str)]) -> Vec<String> {
    let source = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let file = source.path().join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, text).unwrap();
    }
    let circles = Crate::read(source.path()).circles();
    circles.iter().map(|it| it.split(" (").next().unwrap().into()).collect()
}

#[test]
fn a_nested_circle_is_found_however_it_is_written() {
    for back in [
        "use super::a::A;",
        "use crate::top::a::A as Other;",
        "use crate::{top::{b::{self}, a::{make, A}}, Root};",
        "use self::super::a::*;",
        "fn f() { let quote = '\"'; super::a::make(); }",
        "fn f() -> Vec<crate::top::a::A> {}",
        "use super::*; fn f() { a::make() }",
        "use crate::top; fn f(_: &'static top::a::A) {}",
        "#[cfg(test)] fn g() {} mod inner { use super::super::a::A; }",
    ] {
        let circles = circles_in(&[
            ("lib.rs", "mod top; struct Root;"),
            ("top/mod.rs", "mod a; mod b; mod c;"),
            ("top/a.rs", "use super::c::deep::C; pub struct A; pub fn make() {}"),
            ("top/b.rs", &format!("pub struct B; {back}")),
            ("top/c/mod.rs", "pub mod deep;"),
            ("top/c/deep.rs", "pub struct C(crate::top::b::B);"),
        ]);
        assert_eq!(circles, ["top::a -> top::c", "top::b -> top::a", "top::c -> top::b"], "{back}");
    }
}

#[test]
fn a_circle_through_a_re_export_is_found() {
    for (export, back) in [
        ("pub use a::Handle;", "use crate::Handle;"),
        ("pub use a::Handle as Grip;", "fn f() { crate::Grip::new() }"),
        ("pub use a::*;", "use crate::Handle;"),
        ("pub use a::a;", "use crate::a;"),
        ("use a::Handle;", "use super::*; fn f(_: Handle) {}"),
    ] {
        let circles = circles_in(&[
            ("lib.rs", &format!("mod a; mod b; {export}")),
            ("a/mod.rs", "mod inner; pub use inner::{Handle, a};"),
            ("a/inner.rs", "pub struct Handle(crate::b::B); pub fn a() {}"),
            ("b.rs", &format!("pub struct B; {back}")),
        ]);
        assert_eq!(circles, ["a -> b", "b -> a"], "{export} {back}");
    }
}

#[test]
fn parents_comments_strings_and_tests_make_no_circle() {
    let b = r##"
        //! Used by [`crate::a::A`].
        use super::*;
        use std::fmt;
        /* crate::a::A */
        pub struct B<'a>(&'a Shared);
        const TEXT: [&str; 2] = ["\" crate::a::A", r#"" crate::a::A"#];
        fn f(a: Shared) { a.make(); }
        #[cfg(test)]
        use crate::a::A;
        #[cfg(test)]
        mod tests { fn f() { crate::a::make() } }
    "##;
    let circles = circles_in(&[
        ("lib.rs", "mod a; mod b; pub use a::{A, make}; pub struct Shared(A);"),
        ("a.rs", "use crate::{Shared, b::B}; pub struct A; pub fn make() {}"),
        ("b.rs", b),
    ]);
    assert_eq!(circles, [""; 0]);
}
