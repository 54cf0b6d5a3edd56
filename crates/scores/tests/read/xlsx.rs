//! Writes workbooks for the other tests.

use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

/// A workbook of named sheets, each given as CSV. A cell is a number unless it starts with `'`.
pub(crate) fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    const RELATION: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |path: &str, xml: String| {
        archive.start_file(path, SimpleFileOptions::default()).unwrap();
        archive.write_all(xml.as_bytes()).unwrap();
    };
    let relation = |id: &str, kind: &str, target: &str| {
        format!(r#"<Relationship Id="{id}" Type="{RELATION}/{kind}" Target="{target}"/>"#)
    };
    let cell = |cell: &str| match cell.strip_prefix('\'') {
        Some(text) => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
        None if cell.is_empty() => "<c/>".into(),
        None => format!("<c><v>{cell}</v></c>"),
    };
    let (mut list, mut relations) = (String::new(), String::new());
    for (name, csv) in sheets {
        let row = |line: &str| {
            ["<row>", &line.split(',').map(cell).collect::<String>(), "</row>"].concat()
        };
        let rows: String = csv.lines().map(row).collect();
        add(
            &format!("xl/worksheets/{name}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        );
        list += &format!(r#"<sheet name="{name}" r:id="{name}"/>"#);
        relations += &relation(name, "worksheet", &format!("worksheets/{name}.xml"));
    }
    let root = relation("book", "officeDocument", "xl/workbook.xml");
    add("_rels/.rels", format!("<Relationships>{root}</Relationships>"));
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{relations}</Relationships>"));
    add(
        "xl/workbook.xml",
        format!(r#"<workbook xmlns:r="{RELATION}"><sheets>{list}</sheets></workbook>"#),
    );
    archive.finish().unwrap().into_inner()
}
