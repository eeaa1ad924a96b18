//! Workbooks, written here and by a spreadsheet program.

use std::io::{Cursor, Write};

use zip::{ZipWriter, write::SimpleFileOptions};

use super::*;

fn zipped(parts: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        archive
            .start_file(*name, SimpleFileOptions::default())
            .unwrap();
        archive.write_all(filled(content).as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// A cover sheet, then `rows` from line 3 on. A cell after `#` is a number.
fn xlsx(rows: &[&str]) -> Vec<u8> {
    let cell = |line: u32, (text, column): (&str, char)| match text.strip_prefix('#') {
        Some(number) => format!(r#"<c r="{column}{line}"><v>{number}</v></c>"#),
        None => format!(r#"<c r="{column}{line}" t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let sheet = |rows: &[&str]| {
        let rows = rows.iter().zip(3..).map(|(row, line)| {
            let cells: String = row
                .split(',')
                .zip('B'..)
                .map(|text| cell(line, text))
                .collect();
            format!(r#"<row r="{line}">{cells}</row>"#)
        });
        let far = r#"<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>"#;
        format!(
            "<worksheet><sheetData>{}{far}</sheetData></worksheet>",
            rows.collect::<String>()
        )
    };
    let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |id, kind, target| {
        format!(r#"<Relationship Id="{id}" Type="{kinds}/{kind}" Target="{target}"/>"#)
    };
    let links =
        link("a", "worksheet", "worksheets/a.xml") + &link("b", "worksheet", "worksheets/b.xml");
    let sheets =
        r#"<sheet name="Cover" sheetId="1" r:id="a"/><sheet name="Keys" sheetId="2" r:id="b"/>"#;
    zipped(&[
        (
            "_rels/.rels",
            &format!(
                "<Relationships>{}</Relationships>",
                link("c", "officeDocument", "xl/workbook.xml")
            ),
        ),
        (
            "xl/workbook.xml",
            &format!(r#"<workbook xmlns:r="{kinds}"><sheets>{sheets}</sheets></workbook>"#),
        ),
        (
            "xl/_rels/workbook.xml.rels",
            &format!("<Relationships>{links}</Relationships>"),
        ),
        ("xl/worksheets/a.xml", &sheet(&["Order 12"])),
        ("xl/worksheets/b.xml", &sheet(rows)),
    ])
}

#[test]
fn an_excel_workbook_is_read_from_whichever_sheet_has_the_table() {
    let book = xlsx(&[
        "Batch 12",
        "IMSI,Ki,OPc,AMF,MSISDN,SQN",
        "<IMSI>,<K>,<OPC>,#8000,#491510000000002",
    ]);
    let lab = gives_the_card(&book, "");
    assert_eq!(stored(&lab, "amf msisdn"), ["8000 491510000000002"]);
    assert_has(&import_piped(&lab, "sims").err, "skipped sheet 1");
    let numbers = xlsx(&[
        "imsi,k,opc",
        "#1010000000002,<K>,<OPC>",
        "<IMSI>,#1.1111111111111111E+31,<OPC>",
    ]);
    let causes = [
        "sheet 2, line 4, column imsi",
        "leading zeros",
        "sheet 2, line 5, column k: a spreadsheet has rounded",
    ];
    refused(&lab, numbers, "", &causes);
    refused(
        &lab,
        xlsx(&["imsi,k,opc,msisdn", " #N/A,<K>,<OPC>"]),
        "",
        &["sheet 2, line 4, column imsi"],
    );
    refused(
        &lab,
        &book[..book.len() / 2],
        "",
        &["the workbook is damaged"],
    );
    refused(
        &lab,
        xlsx(&["imsi,pin"]),
        "",
        &["sheet 2, line 3: the header has no k column"],
    );
    refused(&lab, zipped(&[("sims.csv", "imsi")]), "", &["unpack it"]);
}

#[test]
fn an_opendocument_workbook_is_read_without_laying_out_its_repeats() {
    let text = |text: &str| format!("<table:table-cell><text:p>{text}</text:p></table:table-cell>");
    let row = |times: u32, cells: &str| {
        let gap = r#"<table:table-cell table:number-columns-repeated="3"/>"#;
        let rest = r#"<table:table-cell table:number-columns-repeated="4000000000"/>"#;
        format!(
            r#"<table:table-row table:number-rows-repeated="{times}">{gap}{cells}{rest}</table:table-row>"#
        )
    };
    let content = |imsi: &str| {
        let note = "<office:annotation><text:p>checked</text:p></office:annotation>";
        let k = format!(
            "<table:table-cell>{note}<text:p>{}<text:s/>{}</text:p></table:table-cell>",
            &K[..8],
            &K[8..]
        );
        let rows = [
            row(4, ""),
            row(1, &["IMSI", "K", "OPc"].map(text).concat()),
            row(1_000_000, &[imsi, &k, &text(OPC)].concat()),
        ];
        format!(
            "<office:document-content><table:table>{}</table:table></office:document-content>",
            rows.concat()
        )
    };
    let book = |content: &str| zipped(&[("content.xml", content)]);
    let whole = content(&text("&apos;<IMSI>"));
    let lab = gives_the_card(book(&whole), "");
    let number = r#"<table:table-cell office:value="1010000000002"><text:p>1,01E+12</text:p></table:table-cell>"#;
    refused(
        &lab,
        book(&content(number)),
        "",
        &["sheet 1, line 6, column imsi", "leading zeros"],
    );
    refused(
        &lab,
        book(whole.split("</table:table>").next().unwrap()),
        "",
        &["the workbook is damaged"],
    );
}

#[test]
fn a_workbook_past_the_unpacked_limit_is_refused() {
    let mut archive = ZipWriter::new(Cursor::new(zipped(&[])));
    archive
        .start_file("content.xml", SimpleFileOptions::default())
        .unwrap();
    archive.write_all(&vec![b' '; 1 << 20]).unwrap();
    (0..256).for_each(|copy| {
        archive
            .deep_copy_file("content.xml", &copy.to_string())
            .unwrap()
    });
    refused(
        &empty(),
        archive.finish().unwrap().into_inner(),
        "",
        &["unpacks to over the limit of 256 MiB"],
    );
}

#[test]
#[ignore = "needs Gnumeric's ssconvert"]
fn an_export_survives_a_spreadsheet_in_every_format_that_it_saves() {
    let lab = state::varied();
    let original = exported(&lab);
    let convert = |from: &str, to: &str| {
        run(
            lab.command("ssconvert", &format!("{from} {to}"))
                .env("LC_ALL", "C.UTF-8"),
            "",
        )
        .ok();
        std::fs::read(lab.path(to)).unwrap()
    };
    for name in ["saved.xlsx", "saved.ods", "saved.xls", "saved.csv"] {
        let copy = empty();
        import(&copy, convert("export.csv", name), "").ok();
        assert_eq!(exported(&copy), original, "{name}");
    }
    lab.write("plain.csv", filled("imsi,k,opc\n<IMSI>,<K>,<OPC>\n"));
    for name in ["plain.xlsx", "plain.ods", "plain.xls"] {
        refused(
            &lab,
            convert("plain.csv", name),
            "",
            &["line 2, column imsi", "leading zeros"],
        );
    }
    let far = r#"<Cells><Cell Row="0" Col="0" ValueType="60">a</Cell><Cell Row="65000" Col="250" ValueType="60">b</Cell></Cells>"#;
    let sheets = format!(
        "<SheetNameIndex><SheetName>A</SheetName></SheetNameIndex><Sheets><Sheet><Name>A</Name>{far}</Sheet></Sheets>"
    );
    lab.write(
        "far.gnumeric",
        format!(
            r#"<?xml version="1.0"?><Workbook xmlns="http://www.gnumeric.org/v10.dtd">{sheets}</Workbook>"#
        ),
    );
    refused(
        &lab,
        convert("far.gnumeric", "far.xls"),
        "",
        &["spans over the limit"],
    );
}
