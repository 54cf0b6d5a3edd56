//! Encodings, gzip, JSON and workbooks.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::xlsx::workbook;
use crate::{CLEAN, assert_all_read_as, assert_refused, outcome};

#[test]
fn encodings_are_detected_or_named() {
    let text = "from,to,score\nZoë,€,1\n";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{text}");
    for file in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        b"Zo\xeb,\x80,1\n".to_vec(),
        [&b"# ascii\n".repeat(400_000)[..], b"Zo\xeb,\x80,1\n"].concat(),
    ] {
        assert_eq!(outcome(file, ""), "Zoë>€=1");
    }
    assert_eq!(outcome(b"\xa3\xf3d\x9f,b,1\n", "--encoding windows-1250"), "Łódź>b=1");
    assert_refused(b"Zo\xc3\xab,b,1\nb,Zo\xeb,1\n", "", &["line 2", "--encoding"]);
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn gzip_is_unpacked_whole_or_not_at_all() {
    let file = [gzip(b"a,b,1\nb,c,2.5\n"), gzip(b"c,a,-3\n")].concat();
    assert_eq!(outcome(&file, ""), CLEAN);
    assert_refused(&file[..file.len() - 4], "", &["cut short"]);
    assert_refused(gzip(&[b'\n'; 1 << 20]).repeat(513), "", &["limit of 512 MiB"]);
}

#[test]
fn json_documents_and_lines() {
    let rows = [
        r#"{"from": "a", "to": "b", "score": 1}"#,
        r#"{"score": "2.5", "to": "c", "from": "b", "tags": ["x"]}"#,
        r#"{"from": "c", "to": "b", "score": null}"#,
        r#"{"from": "c", "to": "a", "score": -3e0}"#,
    ];
    assert_all_read_as(
        CLEAN,
        "",
        &[
            &rows.join("\n"),
            &rows.join("\n").replace(", ", ",\n"),
            &format!("[{}]", rows.join(",")),
            &format!(r#"{{"nodes": [{{"id": "a"}}], "links": [{}], "n": 3}}"#, rows.join(",\n")),
            r#"[["a", "b", 1], ["b", "c", 2.5], ["c", "a", -3]]"#,
            "[\"a\", \"b\", 1]\n[\"b\", \"c\", 2.5]\n\n[\"c\", \"a\", -3]\n",
        ],
    );
    let ids = r#"{"u": 18446744073709551615, "v": 18446744073709551614, "t": 0, "w": 1}"#;
    assert_eq!(outcome(ids, "--columns u,v,w"), "18446744073709551615>18446744073709551614=1");
}

#[test]
fn bad_json_is_refused_at_its_line() {
    let good = r#"{"from": "a", "to": "b", "score": 1}"#;
    assert_refused(format!("[\n{good},\n{}]", good.replace('1', "true")), "", &["line 3", "true"]);
    assert_refused(format!("{good}\n{{\"from\": "), "", &["line 2", "not valid JSON"]);
    assert_refused(format!("[{good},\n{good}"), "", &["line 2", "not valid JSON"]);
    assert_refused(good.replace('}', r#", "score": 2}"#), "", &["twice"]);
    assert_refused(good.replace("\"a\"", r#"{"id": 1}"#), "", &["line 1"]);
    assert_refused(format!("```json\n{good}\n```"), "", &["line 1", "not valid JSON"]);
    assert_refused(r#"{"a": {"b": 1}}"#, "", &["expected a list"]);
}

#[test]
fn workbooks_hold_edge_lists_or_matrices() {
    let edges = "'Review\n'from,'to,'score\n'a,'b,1\n'a,'c\n'b,'c,'2.5\n'c,'a,-3";
    let matrix = "','a,'b,'c\n'a,',1\n'b,',',2.5\n'c,-3";
    assert_eq!(outcome(workbook(&[("cover", "'Read me"), ("edges", edges)]), ""), CLEAN);
    let both = workbook(&[("edges", edges), ("matrix", matrix)]);
    assert_refused(&both, "", &["--sheet", "\"edges\", \"matrix\""]);
    assert_eq!(outcome(&both, "--sheet Matrix"), CLEAN);
    assert_refused(&both, "--sheet 3", &["no sheet"]);
    assert_refused(&both[..both.len() / 2], "", &["damaged"]);
}

#[test]
fn a_workbook_never_yields_a_rounded_id() {
    assert_eq!(outcome(workbook(&[("ids", "'007,12,1")]), ""), "007>12=1");
    assert_refused(workbook(&[("ids", "3560581037833188649,12,1")]), "", &["rounded", "as text"]);
}
