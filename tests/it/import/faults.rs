//! What is damaged or ambiguous is named, and never guessed.

use super::*;

#[test]
fn every_fault_is_reported_at_once_with_its_line_column_and_cause() {
    let rows = [
        (
            "1.01E+12,<K>,<OPC>,,,",
            "column imsi: a spreadsheet has rounded it",
        ),
        (
            "1010000000003,<K>,<OPC>,,,",
            "column imsi: the IMSI is short, as if a spreadsheet had dropped its leading",
        ),
        (
            "001010000000004,465b5ce8b199,<OPC>,,,",
            "column k: it must be 32 hex digits, not 12: it was cut short",
        ),
        (
            "001010000000005,<K>,<OPC>,<K>,,",
            "column opc: op and opc do not agree",
        ),
        (
            "<IMSI>,<OP>,<OPC>,,,",
            "column imsi: the IMSI 001010000000002 is also on line 2, with different keys",
        ),
        (
            "<IMSI>,<K>,<OPC>,,,1555",
            "column imsi: the IMSI 001010000000002 is also on line 2, with different details",
        ),
        (
            "001010000000006,<K>,<OPC>,,000000001234,",
            "column sqn: it could be hex or decimal; say which",
        ),
        (
            "001010000000007,<K>,<OPC>,,0x1000000000000,",
            "column sqn: SQN must fit in 48 bits",
        ),
        (
            "310260000000001,<K>,<OPC>,,,",
            "column imsi: the IMSI is not of the network in [hss]",
        ),
        (
            "001010000000008,<K>,<OPC>,,,4.91E+12",
            "column msisdn: a spreadsheet has rounded it",
        ),
        (
            "001010000000009,O<K>,<OPC>,,,",
            "column k: it must be 32 hex digits, but character 1 is not one",
        ),
        ("<K>,<IMSI>,<OPC>,,,", "column imsi: an IMSI must be"),
        ("#N/A,<K>,<OPC>,,,", "column imsi: an IMSI must be"),
        ("001010000000010,,<OPC>,,,", "column k: it is empty"),
    ];
    let file = format!(
        "imsi,k,opc,op,sqn,msisdn\r\n<IMSI>,<K>,<OPC>,,,\r\n\r\n{}",
        rows.map(|row| row.0).join("\r\n")
    );
    let error = refused(&empty(), filled(&file), "", &["nothing was imported"]);
    let places = rows.iter().zip(4..).map(|((_, cause), line)| {
        error
            .find(&format!("line {line}, {cause}"))
            .unwrap_or_else(|| panic!("line {line}: {error}"))
    });
    assert!(places.is_sorted());
}

#[test]
fn the_list_of_faults_has_a_limit() {
    let file = format!("imsi,k,opc\n{}", filled("1,<K>,<OPC>\n").repeat(5000));
    assert_eq!(
        refused(&empty(), file, "", &["stopped after 50 faults"])
            .lines()
            .count(),
        51
    );
}

#[test]
fn a_file_whose_shape_is_in_doubt_is_refused() {
    let lab = empty();
    for (file, cause) in [
        ("", "the file is empty"),
        (
            "Dear customer,\nyour SIMs are on their way.",
            "no subscribers were recognised",
        ),
        (
            "<IMSI>,<K>,<OPC>",
            "line 1: this looks like a subscriber, but no header",
        ),
        (
            "imsi,secret,opc\n<IMSI>,<K>,<OPC>",
            "line 1: the header has no k column",
        ),
        (
            "imsi,k,ki,opc\n<IMSI>,<K>,<OP>,<OPC>",
            "line 1, column k: the header has two",
        ),
        (
            "imsi,k,OP/OPc\n<IMSI>,<K>,<OPC>",
            "line 2, column op_or_opc: it could be OP or OPc",
        ),
        (
            "imsi,pin,k,opc,kic\n<IMSI>,<K>,<OPC>,<OP>",
            "line 2: 4 cells, where 5 are due",
        ),
        (
            "imsi,k,opc\n<IMSI>,<OP>,<K>,<OPC>",
            "line 2: 4 cells, where 3 are due",
        ),
        (
            "imsi,k,opc,name\n<IMSI>,<K>,<OPC>,\"a\n001010000000003,<K>,<OPC>,b\"",
            "line 2: a quote opens here",
        ),
        (
            "imsi,k,opc,algorithm\n<IMSI>,<K>,<OPC>,none",
            "line 2, column algorithm",
        ),
        (
            "imsi,k,opc,guss\n<IMSI>,<K>,<OPC>,<a<K>></b>",
            "line 2, column guss",
        ),
        ("%PDF\n\n\0\0", "line 3: this is not text"),
    ] {
        refused(&lab, filled(file), "", &[cause]);
    }
    refused(
        &lab,
        filled("imsi,k,opc\n<IMSI>,<K>,<OPC>"),
        &format!("--op {K}"),
        &["the row and --op do not agree"],
    );
    lab.run("subscriber import absent")
        .fails_with("No such file");
}

#[test]
fn an_sqn_is_read_once_its_base_is_known() {
    for (title, sqn, flags, expected) in [
        ("sqn", "1234", "", 1234),
        ("sqn", "0x1234", "--sqn-base decimal", 0x1234),
        ("sqn", "ff9bb4d0b607", "", 0xff9b_b4d0_b607_u64),
        ("sqn", "000000000000", "", 0),
        ("sqn", "000000001234", "--sqn-base hex", 0x1234),
        ("sqn", "000000001234", "--sqn-base decimal", 1234),
        ("SQN (hex)", "1234", "", 0x1234),
    ] {
        let lab = gives_the_card(
            filled(&format!("imsi,k,opc,{title}\n<IMSI>,<K>,<OPC>,{sqn}")),
            flags,
        );
        assert_eq!(stored(&lab, "sqn"), [format!("{expected:#014x}")]);
    }
    let mixed = "imsi,k,opc,sqn\n<IMSI>,<K>,<OPC>,20\n001010000000003,<K>,<OPC>,00000000001f";
    refused(
        &empty(),
        filled(mixed),
        "",
        &["line 3, column sqn: between this and line 2"],
    );
}

#[test]
fn another_networks_imsi_needs_the_length_of_its_mnc() {
    for (column, value, flags, impi) in [
        (
            "mnc",
            "",
            "--mnc-length 3",
            "310260000000001@ims.mnc260.mcc310.3gppnetwork.org",
        ),
        (
            "mnc",
            "",
            "--mnc-length 2",
            "310260000000001@ims.mnc026.mcc310.3gppnetwork.org",
        ),
        (
            "mnc",
            "260",
            "",
            "310260000000001@ims.mnc260.mcc310.3gppnetwork.org",
        ),
        ("impi", "me@example.org", "", "me@example.org"),
    ] {
        let lab = empty();
        let file =
            format!("imsi,k,opc,{column}\n<IMSI>,<K>,<OPC>,\n310260000000001,<K>,<OPC>,{value}");
        import(&lab, filled(&file), flags).ok();
        assert_eq!(stored(&lab, "impi"), [&Card::numbered(2).impi, impi]);
        assert_has(
            &import(&lab, filled("imsi,k,opc\n310260000000001,<K>,<OPC>"), "").ok(),
            "1 unchanged",
        );
    }
    let lab = empty();
    refused(
        &lab,
        filled("imsi,k,opc,mnc\n310010000000001,<K>,<OPC>,10"),
        "",
        &["--mnc-length"],
    );
    refused(
        &lab,
        filled("imsi,k,opc,impi\n1010000000002,<K>,<OPC>,a@b.org"),
        "--mnc-length 2",
        &["leading zeros"],
    );
    assert_has(
        &lab.run(&format!(
            "subscriber add 310260000000001 --k {K} --opc {OPC}"
        ))
        .err,
        "of another network",
    );
}

#[test]
fn an_endless_line_or_document_is_refused_without_reading_on() {
    for (start, cause) in [
        ("imsi,k,opc\\n", "line 2: it is over the limit"),
        ("[{", "line 1: the document is over"),
    ] {
        let lab = empty();
        let script = format!("(printf '{start}'; yes | tr -d '\\n') | \"$0\" subscriber import -");
        run(lab.command("sh", "-c").arg(script).arg(BINARY), "").fails_with(cause);
    }
}

#[test]
fn a_wrong_length_of_mnc_is_put_right_by_importing_again() {
    let lab = empty();
    let file = filled("imsi,k,opc\n310260000000001,<K>,<OPC>");
    import(&lab, &file, "--mnc-length 2").ok();
    assert_has(&import(&lab, &file, "--mnc-length 3").ok(), "1 updated");
    assert_eq!(
        stored(&lab, "impi"),
        ["310260000000001@ims.mnc260.mcc310.3gppnetwork.org"]
    );
    import(
        &lab,
        filled("imsi,k,opc,impi\n310260000000001,<K>,<OPC>,me@example.org"),
        "",
    )
    .ok();
    assert_has(&import(&lab, &file, "--mnc-length 3").ok(), "1 unchanged");
}

#[test]
fn an_ota_key_is_not_taken_for_k_nor_a_row_with_grouped_keys_for_a_title() {
    refused(
        &empty(),
        filled("imsi,kik,opc\n<IMSI>,<K>,<OPC>"),
        "",
        &["no k column"],
    );
    for (size, mark) in [(2, ":"), (4, "-"), (8, " ")] {
        let group = |key: &str| {
            (0..32)
                .step_by(size)
                .map(|at| &key[at..at + size])
                .collect::<Vec<_>>()
                .join(mark)
        };
        let file = format!(
            "001010000000009,{},{}\nimsi,k,opc\n<IMSI>,<K>,<OPC>",
            group(K),
            group(OPC)
        );
        refused(
            &empty(),
            filled(&file),
            "",
            &["line 1", "no header above it"],
        );
    }
}

#[test]
fn an_sqn_taken_for_decimal_is_pointed_out() {
    let file = filled("imsi,k,opc,sqn\n<IMSI>,<K>,<OPC>,1234");
    assert_has(
        &import(&empty(), &file, "").err,
        "read as decimal, from line 2",
    );
    let told = import(&empty(), &file, "--sqn-base decimal");
    assert!(!told.err.contains("read as decimal"));
    assert_eq!(told.ok(), "1 added, 0 updated\n");
}

#[test]
fn a_misplaced_key_on_the_command_line_is_not_repeated() {
    for flags in [
        format!("--op {} {}", &OP[..16], &OP[16..]),
        OP.into(),
        format!("--sqn-base {OP}"),
    ] {
        let error = import(&empty(), "", &flags).err;
        assert_has(&error, "(hidden)");
        assert!(!error.contains(&OP[24..]), "{error}");
    }
}
