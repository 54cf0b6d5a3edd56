//! Other people's files, from the folder in `AGENTD_DATA`.

use std::path::PathBuf;

use agentd_scores::{Error, Table};

fn read(file: &str, flags: &str) -> Result<Table, Error> {
    let folder = PathBuf::from(std::env::var_os("AGENTD_DATA").expect("AGENTD_DATA is not set"));
    agentd_scores::read(&folder.join(file), &crate::options(flags))
}

#[test]
#[ignore = "needs the data in AGENTD_DATA"]
fn files_as_people_saved_them() {
    let grading = "--columns GraderUserID,GradeeUserID,peerGrade";
    let cases = [
        ("formats/out.ucidata-gama", "--undirected", (16, 116, 0)),
        ("formats/out.ucidata-gama", "", (16, 58, 1)),
        ("formats/out.moreno_vdb_vdb", "", (32, 710, 1)),
        ("formats/Cross_Parker-Consulting_info.txt", "", (46, 877, 1)),
        ("formats/aws-latency-matrix.csv", "", (21, 420, 1)),
        ("formats/excel-adjacency_matrix.xlsx", "", (13, 156, 1)),
        ("formats/highcharts-Learning-mobility-flows.csv", "", (35, 1188, 1)),
        ("formats/double-header-liens.csv", "", (376, 473, 0)),
        ("formats/peer-grading.csv", grading, (61, 183, 0)),
        ("seattle-1.tsv", "--missing 0", (99, 9637, 1)),
        ("soc-sign-bitcoinalpha.csv", "", (3783, 24186, 0)),
    ];
    let found = cases.map(|(file, flags, _)| {
        let table = read(file, flags).unwrap();
        (file, flags, (table.names().len(), table.rows().count(), table.report.warnings().len()))
    });
    assert_eq!(found, cases);
    assert_eq!(
        read("formats/peer-grading.csv", grading).unwrap().names()[0].as_str(),
        "-1047342239766405766"
    );
}

#[test]
#[ignore = "needs the data in AGENTD_DATA"]
fn files_that_must_be_refused() {
    let refusal = |file| read(file, "").unwrap_err().to_string();
    assert!(refusal("formats/peer-grading.csv").contains("--columns"));
    assert!(refusal("formats/gephi-semicolon-Kanten.csv").contains("no score column"));
}
