//! The API's real answers are as its OpenAPI description says, and hold nothing more.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{Cluster, Member, eventually, require};

struct Description {
    document: Value,
    /// The operations whose success has been checked.
    seen: BTreeSet<String>,
}

impl Description {
    fn resolve<'a>(&'a self, value: &'a Value) -> &'a Value {
        value["$ref"].as_str().map_or(value, |it| self.document.pointer(&it[1..]).unwrap())
    }

    /// The part of JSON Schema that the description uses. Unlike the standard, it refuses a field
    /// that is not described.
    fn fits(&self, schema: &Value, value: &Value) -> Result<(), String> {
        for (keyword, rule) in self.resolve(schema).as_object().unwrap() {
            let list = || rule.as_array().map_or(std::slice::from_ref(rule), Vec::as_slice).iter();
            let fields = || value.as_object().into_iter().flatten();
            let holds = match keyword.as_str() {
                "type" => list().any(|it| is_of_type(it.as_str().unwrap(), value)),
                "enum" => list().any(|it| it == value),
                "anyOf" => list().any(|it| self.fits(it, value).is_ok()),
                "required" => list().all(|it| value.get(it.as_str().unwrap()).is_some()),
                "items" => {
                    value
                        .as_array()
                        .into_iter()
                        .flatten()
                        .try_for_each(|it| self.fits(rule, it))?;
                    true
                }
                "properties" => {
                    for (key, field) in fields() {
                        self.fits(rule.get(key).ok_or(format!("{key} is not described"))?, field)?;
                    }
                    true
                }
                "additionalProperties" => {
                    *rule == false || fields().all(|it| self.fits(rule, it.1).is_ok())
                }
                "minimum" => value.as_f64() >= rule.as_f64(),
                "maximum" => value.as_f64() <= rule.as_f64(),
                "minLength" => {
                    value.as_str().unwrap_or_default().len() as u64 >= rule.as_u64().unwrap()
                }
                "format" => {
                    value.as_str().is_some_and(|it| it.parse::<incidents::Timestamp>().is_ok())
                }
                "description" | "examples" => true,
                other => panic!("this test does not know the keyword {other}"),
            };
            require(holds, format_args!("{value} breaks {keyword}: {rule}"))?;
        }
        Ok(())
    }

    #[track_caller]
    fn check(&mut self, line: &str, body: &Value, status: u16, reply: &Value) {
        let (method, path) = line.split('?').next().unwrap().split_once(' ').unwrap();
        let operation = &self.document["paths"][path][method.to_lowercase()];
        let schema = |it: &Value| {
            self.resolve(it)["content"].as_object().unwrap().values().next().unwrap()["schema"]
                .clone()
        };
        let response = &operation["responses"][if status == 200 { "200" } else { "default" }];
        assert_eq!(self.fits(&schema(response), reply), Ok(()), "{line}");
        if status == 200 {
            let request = operation.get("requestBody");
            assert_eq!(request.map_or(Ok(()), |it| self.fits(&schema(it), body)), Ok(()), "{line}");
            self.seen.insert(operation["operationId"].to_string());
        }
    }

    #[track_caller]
    fn ask(&mut self, node: &Member, line: &str, body: Value) -> Value {
        let (status, reply) = node.api().ask(line, &body.to_string()).unwrap();
        self.check(line, &body, status, &reply);
        reply
    }

    fn read_everything(&mut self, node: &Member) {
        let plain = "status members findings history evidence scores audit classify explain check openapi.json";
        let queries = "scores?all=true classify?all=true classify?node=node3 classify?node=nobody \
                       explain?node=node2 check?all=true history?node=node3&since=2026-01-01T00:00:00Z";
        for route in plain.split(' ').chain(queries.split(' ')) {
            self.ask(node, &format!("GET /v1/{route}"), Value::Null);
        }
    }
}

fn is_of_type(name: &str, value: &Value) -> bool {
    match value {
        Value::Null => name == "null",
        Value::Bool(_) => name == "boolean",
        Value::Number(it) => name == "number" || (name == "integer" && !it.is_f64()),
        Value::String(_) => name == "string",
        Value::Array(_) => name == "array",
        Value::Object(_) => name == "object",
    }
}

#[test]
fn every_operation_answers_as_it_is_described() {
    let mut scores = Cluster::generated(4, 12, &[]);
    let mut probes = Cluster::init(&["--nodes", "4", "--probe", "ping"]).started();
    scores.start(3);
    let document = scores.nodes[3].api().ok("GET /v1/openapi.json", "").unwrap();
    let mut description = Description { document, seen: BTreeSet::new() };
    description.read_everything(&scores.nodes[3]);

    (0..3).for_each(|node| scores.start(node));
    eventually(|| scores.converged(&scores.everyone()));
    let [mut watch, mut trace] = ["/v1/watch?unanswered=true", "/v1/trace"]
        .map(|it| scores.nodes[0].api().lines(it).unwrap());
    description.check("GET /v1/watch", &Value::Null, 200, &watch.next().unwrap());
    scores.nodes[2].stop(Signal::SIGKILL);
    let silence = watch.find(|line| line.get("unanswered").is_some()).unwrap();
    description.check("GET /v1/watch", &Value::Null, 200, &silence);
    let (node, entry) = (&scores.nodes[0], |to, value| json!({"to": to, "value": value}));
    for (route, body) in [
        ("scores", json!({"scores": [entry("node2", Some(4)), entry("typo", None)]})),
        ("observations", json!({"observations": [entry("node4", Some(3))]})),
        ("join", json!({"address": scores.nodes[1].address})),
        ("reload", Value::Null),
        ("recount", Value::Null),
    ] {
        description.ask(node, &format!("POST /v1/{route}"), body);
    }
    description.check("GET /v1/trace", &Value::Null, 200, &trace.next().unwrap());
    description.read_everything(node);
    eventually(|| {
        let reply = description.ask(node, "POST /v1/forget", json!({"node": "node3"}));
        require(reply["forgotten"] == "node3", reply)
    });
    description.ask(node, "POST /v1/leave", Value::Null);

    probes.await_blame(&[]);
    probes.nodes[2].stop(Signal::SIGKILL);
    probes.await_blame(&[2]);
    description.read_everything(&probes.nodes[0]);

    let paths = description.document["paths"].as_object().unwrap().values();
    let operations = paths.flat_map(|it| it.as_object().unwrap().values());
    assert_eq!(description.seen, operations.map(|it| it["operationId"].to_string()).collect());
    let members = &description.document["components"]["schemas"]["Members"];
    for wrong in [json!({}), json!({"members": [1]}), json!({"members": [], "more": 1})] {
        assert!(description.fits(members, &wrong).is_err(), "{wrong}");
    }
}
