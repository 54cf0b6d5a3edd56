//! Reading queries and bodies. Whatever is not understood is refused, since a misspelt key that was
//! ignored would give a confident answer to another question.

use std::collections::BTreeMap;

use infer::{Name, printable};
use proto::control::Scope;
use serde_json::Value;

use super::reply::{ApiError, Outcome};

/// How much of the client's own text an error repeats.
const QUOTED_LETTERS: usize = 80;

fn quoted(text: &str) -> String {
    printable(&format!("\"{text:.QUOTED_LETTERS$}\""))
}

pub(super) fn name(text: &str) -> Outcome<Name> {
    Name::new(text).map_err(|why| ApiError::not_found(format!("no member has such a name: {why}")))
}

pub(super) struct Query(BTreeMap<String, String>);

impl Query {
    /// Parses `text`, which may have each of the keys that are `known` once.
    pub(super) fn parse(text: &str, known: &[&str]) -> Outcome<Self> {
        let mut pairs = BTreeMap::new();
        for (key, value) in form_urlencoded::parse(text.as_bytes()) {
            if !known.contains(&&*key) {
                let known = if known.is_empty() { "none".into() } else { known.join(", ") };
                let cause =
                    format!("{} is no parameter of this route, which has {known}", quoted(&key));
                return Err(ApiError::malformed(cause));
            }
            if pairs.insert(key.to_string(), value.into_owned()).is_some() {
                return Err(ApiError::malformed(format!("`{key}` is given twice")));
            }
        }
        Ok(Self(pairs))
    }

    pub(super) fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    pub(super) fn flag(&self, key: &str) -> Outcome<bool> {
        let flag = self.get(key).map_or(Ok(false), str::parse);
        flag.map_err(|_| ApiError::malformed(format!("`{key}` must be true or false")))
    }

    pub(super) fn node(&self) -> Outcome<Option<Name>> {
        self.get("node").map(name).transpose()
    }

    /// Whom `node` and `all` ask about.
    pub(super) fn scope(&self) -> Outcome<Scope> {
        match (self.flag("all")?, self.node()?) {
            (true, Some(_)) => Err(ApiError::conflict("give `node` or `all`, but not both")),
            (true, None) => Ok(Scope::All),
            (false, node) => Ok(node.map_or(Scope::Myself, Scope::One)),
        }
    }
}

/// The values of an object that has just these `keys`. An error calls it `place`.
fn fields<const N: usize>(value: Value, keys: [&str; N], place: &str) -> Outcome<[Value; N]> {
    let refuse = |fault: String| {
        let keys = keys.map(|key| format!("\"{key}\"")).join(" and ");
        ApiError::malformed(format!("{place} must be an object with {keys}{fault}"))
    };
    let Value::Object(mut object) = value else { return Err(refuse(String::new())) };
    let values = keys.map(|key| object.remove(key));
    if let Some(extra) = object.keys().next() {
        return Err(refuse(format!(", and without {}", quoted(extra))));
    }
    match values.iter().position(Option::is_none) {
        Some(missing) => Err(refuse(format!(", but \"{}\" is missing", keys[missing]))),
        None => Ok(values.map(Option::unwrap_or_default)),
    }
}

fn only_field(body: &[u8], key: &str) -> Outcome<Value> {
    let document = serde_json::from_slice(body)
        .map_err(|error| ApiError::malformed(format!("the body is not JSON: {error}")))?;
    fields(document, [key], "the body").map(|[value]| value)
}

/// The string in a body such as `{"node": "birch"}`.
pub(super) fn text(body: &[u8], key: &str) -> Outcome<String> {
    match only_field(body, key)? {
        Value::String(text) => Ok(text),
        _ => Err(ApiError::malformed(format!("\"{key}\" must be a string"))),
    }
}

/// The peers and values in a body such as `{"scores": [{"to": "birch", "value": 4}]}`.
pub(super) fn batch(body: &[u8], key: &str) -> Outcome<Vec<(Name, Option<f64>)>> {
    let Value::Array(entries) = only_field(body, key)? else {
        return Err(ApiError::malformed(format!("\"{key}\" must be a list")));
    };
    let read = |entry| match fields(entry, ["to", "value"], "it")? {
        [Value::String(to), Value::Null] => Ok((name(&to)?, None)),
        [Value::String(to), Value::Number(value)] => Ok((name(&to)?, value.as_f64())),
        [Value::String(_), _] => Err(ApiError::malformed("\"value\" must be a number")),
        _ => Err(ApiError::malformed("\"to\" must be a name, as a string")),
    };
    let placed = |(index, entry)| {
        read(entry).map_err(|it| ApiError { cause: format!("{key}[{index}]: {}", it.cause), ..it })
    };
    entries.into_iter().enumerate().map(placed).collect()
}

/// The scores in `body`, if it is a batch of them. For the fuzzer.
#[doc(hidden)]
pub fn parse_scores(body: &[u8]) -> Option<Vec<(Name, Option<f64>)>> {
    batch(body, "scores").ok()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_withdrawal_takes_an_explicit_null() {
        let read = |entry: &str| batch(format!(r#"{{"scores": [{entry}]}}"#).as_bytes(), "scores");
        assert_eq!(read(r#"{"to": " a", "value": null}"#).unwrap(), [(name("a").unwrap(), None)]);
        for entry in [r#"{"to": "a"}"#, r#"{"to": "a", "vlaue": 1}"#, r#"["a", null]"#] {
            assert!(read(entry).unwrap_err().cause.starts_with("scores[0]: "), "{entry}");
        }
    }

    #[test]
    fn no_cut_or_changed_byte_of_a_batch_gives_a_value_that_is_not_finite() {
        let whole = r#"{"scores": [{"to": "Zoë", "value": -1.5e300}, {"to": "b", "value": null}]}"#;
        let mut taken = 0;
        for (index, byte) in (0..whole.len()).flat_map(|at| (0..=u8::MAX).map(move |it| (at, it))) {
            let mut changed = whole.as_bytes().to_vec();
            changed[index] = byte;
            assert_eq!(parse_scores(&changed[..index]), None);
            let scores = parse_scores(&changed).unwrap_or_default();
            assert!(scores.iter().filter_map(|it| it.1).all(f64::is_finite));
            taken += scores.len();
        }
        assert!(taken > 0);
    }

    /// Changes each byte of `whole` to every value. What is still read must be read alike once it has
    /// been written out again.
    fn check_changes<T: PartialEq + std::fmt::Debug>(
        whole: &str,
        read: impl Fn(&[u8]) -> Outcome<T>,
        write: impl Fn(&T) -> String,
    ) {
        let mut taken = 0;
        for (index, byte) in (0..whole.len()).flat_map(|at| (0..=u8::MAX).map(move |it| (at, it))) {
            let mut changed = whole.as_bytes().to_vec();
            changed[index] = byte;
            if let Ok(meaning) = read(&changed) {
                assert_eq!(read(write(&meaning).as_bytes()).unwrap(), meaning);
                taken += 1;
            }
        }
        // Each byte is once changed to itself, so more than those must be read, but far from all.
        assert!((2 * whole.len()..whole.len() * 256 * 4 / 5).contains(&taken), "{whole}: {taken}");
    }

    #[test]
    fn a_changed_request_is_refused_or_means_one_thing() {
        let entry = |(to, value): &(Name, Option<f64>)| json!({ "to": to, "value": value });
        check_changes(
            r#"{"scores": [{"to": "Zoë", "value": -1.5}]}"#,
            |body| batch(body, "scores"),
            |scores| json!({ "scores": Vec::from_iter(scores.iter().map(entry)) }).to_string(),
        );
        check_changes(
            r#"{"address": "[::1]:1"}"#,
            |body| text(body, "address"),
            |address| json!({ "address": address }).to_string(),
        );
        check_changes(
            r#"{"node": "Zoë"}"#,
            |body| name(&text(body, "node")?),
            |node| json!({ "node": node }).to_string(),
        );
        check_changes(
            "node=Zo%C3%AB",
            |query| Query::parse(&String::from_utf8_lossy(query), &["node"])?.node(),
            |node| {
                let pairs = node.iter().map(|it| ("node", it.as_str()));
                form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
            },
        );
    }

    #[test]
    fn a_query_is_decoded_and_holds_only_what_the_route_has() {
        let scope = |text| Query::parse(text, &["node", "all"]).and_then(|it| it.scope());
        assert_eq!(scope("node=Zo%C3%AB+2").unwrap(), Scope::One(name("Zoë 2").unwrap()));
        assert_eq!(
            [scope("all=true"), scope("all=false")].map(Result::unwrap),
            [Scope::All, Scope::Myself]
        );
        for text in ["nod=a", "node=a&node=b", "all", "all=1", "node=", "node=a&all=true"] {
            assert!(scope(text).is_err(), "{text}");
        }
    }
}
