//! Each format, clean and as people save it.

use openssl::symm::{Cipher, Crypter, Mode};
use rusqlite::Connection;

use super::*;

const SYSMOCOM: &str = "IMSI,ICCID,ACC,PIN1,PUK1,Ki,OPC,ADM1,KIC1\n\
    <IMSI>,8988211000000000002,0004,4711,87654321,<K>,<OPC>,55538407,00112233445566778899aabbccddeeff\n";
const BATCH: &str = "*HEADER DESCRIPTION\n*****\nCustomer : A, B\nQuantity : 1\n*****\n*INPUT VARIABLES\n\
    var_In:\nIMSI: <IMSI>\n*OUTPUT VARIABLES\nVAR_OUT:ICCID/ IMSI /Code Retailer/KI\n8988211000000000002F  <IMSI> 7 <K>\n";

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let clean = filled(SYSMOCOM);
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{}", clean.replace(',', "\t"));
    for bytes in [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&clean, u16::to_le_bytes),
        [b"Lieferung M\xfcller \x96 Mai\n", clean.as_bytes()].concat(),
        [b"imsi;k;opc\n\xa0", filled("<IMSI>;<K>;<OPC>").as_bytes()].concat(),
    ] {
        gives_the_card(bytes, "");
    }
    let spaced = format!("0X{} {}\u{a0}{}", &K[..8], &K[8..16], &K[16..]).to_uppercase();
    for text in [
        marked,
        clean.replace('\n', "\r"),
        format!(
            "sep=;\r\n[Batch 12];;\r\n;;\r\n{};;;\r\n",
            clean.replace(',', ";").replace('\n', "\r\n")
        ),
        format!("sep=~\n{}", clean.replace(',', "~")),
        format!("IMSI, range 1\n\"unclosed title\n{clean}\n# checked\n{clean}"),
        format!(
            ",O.P.c,Notes, USIM Key (hex) ,\"IMSI\"\n1, \"<OPC>\" ,\"a,\"\"b\"\"\nc\",{spaced},\"=\"\"<IMSI>\"\"\""
        ),
        "# imsi,k,op\n#001010000000009,<K>,<OP>\n'<IMSI>,=\"<K>\",'<OP>'\n".into(),
        "#,imsi,k,key,opc,op,\n#1,\t<IMSI>,<K>,other,<OPC>,<OP>\n".into(),
        "card,8988211000000000002F,1,1,<IMSI>,ffff,<K>,<OPC>\n".into(),
    ] {
        gives_the_card(filled(&text), "");
    }
}

#[test]
fn pins_puks_and_administrative_keys_are_not_stored() {
    let lab = gives_the_card(filled(SYSMOCOM), "");
    let store = String::from_utf8_lossy(&std::fs::read(lab.path("data/subscribers.db")).unwrap())
        .into_owned();
    assert!(store.contains(IMSI));
    for secret in ["87654321", "55538407", "0011223344556677"] {
        assert_has(SYSMOCOM, secret);
        assert!(!store.contains(secret) && !exported(&lab).contains(secret));
    }
}

fn encrypted(key: &str, clear: &str) -> String {
    let cipher = [
        Cipher::aes_128_cbc(),
        Cipher::aes_192_cbc(),
        Cipher::aes_256_cbc(),
    ][key.len() / 16 - 2];
    let mut crypter = Crypter::new(
        cipher,
        Mode::Encrypt,
        &hex::decode(key).unwrap(),
        Some(&[0x23; 16]),
    )
    .unwrap();
    let mut output = [0; 32];
    crypter
        .update(&hex::decode(clear).unwrap(), &mut output)
        .unwrap();
    hex::encode(&output[..16])
}

#[test]
fn key_columns_are_decrypted_under_one_transport_key_or_one_each() {
    let [short, middle, long] = [16, 24, 32].map(|length| "7e".repeat(length));
    let both = format!(
        "imsi,eki,eopc\n{IMSI},{},{}",
        encrypted(&long, K),
        encrypted(&long, OPC)
    );
    let lab = gives_the_card(&both, &format!("--transport-key {long}"));
    refused(&lab, &both, "", &["line 1, column k", "--transport-key"]);
    let error = refused(
        &lab,
        &both,
        &format!("--transport-key pin1:{long}"),
        &["a transport key must be"],
    );
    assert!(!error.contains("7e7e"));
    gives_the_card(
        format!("imsi,ki,opc\n{IMSI},{},{OPC}", encrypted(&short, K)),
        &format!("--transport-key KI:{short}"),
    );

    lab.write("keys", format!("k:{short}\r\nopc:{middle}\r\n"));
    let each = format!(
        "imsi,ki,opc\n{IMSI},{},{}",
        encrypted(&short, K),
        encrypted(&middle, OPC)
    );
    assert_has(
        &import(&lab, each, "--transport-key-file keys").ok(),
        "1 unchanged",
    );
    lab.write("sims", both);
    let mut command = lab.command(BINARY, "subscriber import sims");
    assert_has(
        &run(command.env("SIMGATE_TRANSPORT_KEY", long), "").ok(),
        "1 unchanged",
    );
}

#[test]
fn a_transport_key_is_never_applied_to_what_the_file_calls_clear() {
    let key = "7e".repeat(16);
    let flag = &format!("--transport-key {key}");
    let hidden = encrypted(&key, K);
    let mixed = format!("imsi,eki,opc\n{IMSI},{hidden},{OPC}");
    refused(
        &empty(),
        &mixed,
        flag,
        &["line 1, column opc", "k:HEX", "eopc"],
    );
    gives_the_card(&mixed, &format!("--transport-key k:{key}"));
    let twice = format!("imsi,ki,eki,opc\n{IMSI},{K},{hidden},{OPC}");
    refused(
        &empty(),
        &twice,
        &format!("--transport-key k:{key}"),
        &["column k", "both clear and encrypted"],
    );
    gives_the_card(&twice, "");
    let batch = filled(BATCH).replace("Customer : A, B", "Transport_key: 00");
    refused(
        &empty(),
        batch,
        &format!("{flag} --op {OP}"),
        &["line 3", "its keys are clear"],
    );
}

#[test]
fn a_header_of_its_own_outranks_a_likeness_to_srsran() {
    let row = "a,mil,<IMSI>,<K>,opc,<OPC>,8000,1234,7,dynamic";
    for (titles, sqn) in [
        ("SQN (dec),QCI", "0x0000000004d2"),
        ("Serial,SQN", "0x000000000007"),
        ("SQN,QCI", "0x000000001234"),
    ] {
        let lab = empty();
        import(
            &lab,
            filled(&format!(
                "Name,Auth,IMSI,Key,OP_Type,OP/OPc,AMF,{titles},IP\n{row}"
            )),
            "",
        )
        .ok();
        assert_eq!(stored(&lab, "sqn"), [sqn]);
    }
    refused(
        &empty(),
        filled(row),
        "--sqn-base decimal",
        &["line 1, column sqn", "another base"],
    );
}

#[test]
fn a_vendors_batch_must_be_whole_and_takes_op_from_a_flag_a_file_or_the_environment() {
    let batch = filled(BATCH);
    let op = &format!("--op {OP}");
    let lab = gives_the_card(&batch, op);
    gives_the_card(batch.repeat(2), op);
    gives_the_card(batch.replace("Customer : A, B", "Transport_key: 00"), op);
    lab.write("op", format!("\u{feff}0x{OP}\n"));
    assert_has(&import(&lab, &batch, "--op-file op").ok(), "1 unchanged");
    assert_has(
        &run(
            lab.command(BINARY, "subscriber import sims")
                .env("SIMGATE_OP", OP),
            "",
        )
        .ok(),
        "1 unchanged",
    );

    refused(&lab, &batch, "", &["line 11, column opc", "--op"]);
    refused(
        &lab,
        &batch,
        &format!("--op {OP}0"),
        &["OP must be 32 hex digits"],
    );
    refused(
        &lab,
        &batch,
        &format!("--op-file {OP}"),
        &["cannot read --op-file"],
    );
    refused(
        &lab,
        batch.replace(": 1", ": 2"),
        op,
        &["line 4: Quantity is 2, but the batch has 1"],
    );
    refused(
        &lab,
        batch.replace(" 7 ", " "),
        op,
        &["line 11: 3 cells, where 4 are due"],
    );
    refused(
        &lab,
        batch.replace("Customer : A, B", "Transport_key: 11"),
        op,
        &["line 3", "--transport-key"],
    );
}

#[test]
fn srsrans_sqn_is_hex_and_its_remarks_are_no_subscribers() {
    let file = "#\n# Name,Auth,IMSI,Key,OP_Type,OP/OPc,AMF,SQN,QCI,IP_alloc\n\
        #old,mil,001010000000009,<K>,op,<OP>,8000,000000001234,7,dynamic\n\
        a,mil,<IMSI>,<K>,op,<OP>,8000,000000001234,7,dynamic\n\
        b,xor,001010000000003,<K>,opc,<OPC>,9001,000000000020,7,10.0.0.2\n\
        c,mil,001010000000004,<K>,opc,<OPC>,8000,00000000abcd,7,dynamic\n";
    let lab = empty();
    let outcome = import(&lab, filled(file), "");
    assert_eq!(
        outcome.err.lines().count(),
        1,
        "only the warning about another HSS is due: {}",
        outcome.err
    );
    assert_eq!(outcome.ok(), "3 added, 0 updated\n");
    let expected = [
        "milenage <OPC> 8000 0x000000001234",
        "xor  9001 0x000000000020",
        "milenage <OPC> 8000 0x00000000abcd",
    ];
    assert_eq!(stored(&lab, "algorithm opc amf sqn"), expected.map(filled));
    let first_is_damaged = file
        .replace("a,mil", "a,nil")
        .replace("# Name", "")
        .replace("IMSI,Key", "");
    refused(&lab, filled(&first_is_damaged), "", &["line 4"]);
}

#[test]
fn open5gs_exports_come_as_lines_or_an_array_with_any_kind_of_sqn() {
    let document = |(number, sqn): (usize, &str)| {
        filled(&format!(
            r#"{{"imsi": "00101000000000{number}", "msisdn": ["1555{number}"], "slice": [{{"name": "}}\"{{"}}],
            "security": {{"k": "{} {}", "op": "<OP>", "opc": null, "amf": "8000"{sqn}}}}}"#,
            &K[..8],
            &K[8..]
        ))
    };
    let sqns = [
        r#", "sqn": 97"#,
        r#", "sqn": "129""#,
        r#", "sqn": {"$numberLong": "100000000000"}"#,
        "",
    ];
    let documents: Vec<_> = sqns.into_iter().enumerate().map(document).collect();
    let array = format!("\n[\n{}]", documents.join(",\n"));
    for file in [&documents.join("\n"), &array] {
        let lab = empty();
        import(&lab, file, "").ok();
        let expected = [
            "15550 0x000000000061",
            "15551 0x000000000081",
            "15552 0x00174876e800",
            "15553 0x000000000000",
        ];
        assert_eq!(
            stored(&lab, "k opc msisdn sqn"),
            expected.map(|rest| format!("{K} {OPC} {rest}"))
        );
    }
    let lab = empty();
    refused(
        &lab,
        array.trim_end_matches(']'),
        "",
        &["the array never ends"],
    );
    refused(
        &lab,
        array.replace("\"129\"", "12x"),
        "",
        &["line 6: this is not valid JSON"],
    );
    refused(
        &lab,
        array.replace("\"129\"", "\"0129\""),
        "",
        &["line 5, column sqn", "hex or decimal"],
    );
}

fn database(lab: &Lab, sql: &str) -> Connection {
    let database = Connection::open(lab.path("hss?.db")).unwrap();
    database.execute_batch(&filled(sql)).unwrap();
    database
}

#[test]
fn an_osmo_hlr_database_is_read_and_left_as_it_was() {
    let lab = empty();
    drop(database(
        &lab,
        "PRAGMA journal_mode = WAL;
        CREATE TABLE subscriber (id INTEGER PRIMARY KEY, imsi VARCHAR(15), msisdn VARCHAR(15));
        CREATE TABLE auc_3g (subscriber_id INTEGER PRIMARY KEY, algo_id_3g, k, op, opc, sqn, ind_bitlen);
        INSERT INTO subscriber VALUES
            (1, '<IMSI>', '15550002'), (2, '001010000000003', NULL), (3, '001010000000004', NULL),
            (4, '001010000000005', NULL);
        INSERT INTO auc_3g VALUES (1, 5, '<K>', '<OP>', NULL, 100000000000, 5), (2, 4, '<K>', NULL, NULL, 0, 0),
            (3, 7, '<K>', NULL, '<OPC><OP>', 32, 5)",
    ));
    let before = std::fs::read(lab.path("hss?.db")).unwrap();
    let outcome = lab.run("subscriber import hss?.db");
    assert_has(&outcome.err, "no 3G keys: 1");
    assert_has(&outcome.err, "ind_bitlen is not 5: 1");
    let expected = [
        "milenage <OPC>  15550002 0x00174876e800",
        "xor    0x000000000000",
        "tuak  <OPC><OP>  0x000000000020",
    ];
    assert_eq!(
        stored(&lab, "algorithm opc topc msisdn sqn"),
        expected.map(filled)
    );
    assert!(
        before == std::fs::read(lab.path("hss?.db")).unwrap() && !lab.path("hss?.db-wal").exists()
    );
    assert_has(&import_piped(&lab, "hss?.db").ok(), "3 unchanged");
    refused(&lab, &before[..4200], "", &["the database cannot be read"]);

    // A running HLR has its latest changes in the log.
    let _running = database(
        &lab,
        "UPDATE auc_3g SET algo_id_3g = 6 WHERE subscriber_id = 2",
    );
    lab.run("subscriber import hss?.db")
        .fails_with("line 2, column algorithm");
}

#[test]
fn a_pyhss_database_gives_milenage_keys_and_numbers_from_its_other_tables() {
    let lab = empty();
    database(&lab, "CREATE TABLE other (a)");
    lab.run("subscriber import hss?.db")
        .fails_with("neither osmo-hlr's nor PyHSS's");
    database(
        &lab,
        "CREATE TABLE auc (auc_id INTEGER PRIMARY KEY, ki, opc, amf, sqn, iccid, imsi, algo, pin1);
        INSERT INTO auc VALUES (1, '<K>', '<OPC>', '8000', 64, NULL, '<IMSI>', '3', '1234'),
            (2, '<K>', '<OPC>', '0000', NULL, NULL, NULL, '1', NULL), (3, '<K>', '<OPC>', '8000', 1, NULL, NULL, '3', NULL)",
    );
    assert_has(
        &lab.run("subscriber import hss?.db --dry-run").err,
        "no IMSI: 2",
    );
    database(
        &lab,
        "CREATE TABLE subscriber (imsi, auc_id, msisdn); CREATE TABLE ims_subscriber (imsi, msisdn, msisdn_list);
        INSERT INTO subscriber VALUES ('001010000000003', 2, '15550003');
        INSERT INTO ims_subscriber VALUES ('<IMSI>', NULL, '15550002,15559999')",
    );
    lab.run("subscriber import hss?.db").ok();
    let expected = [
        "<IMSI> <K> 8000 15550002 0x000000000040",
        "001010000000003 <K> 0000 15550003 0x000000000000",
    ];
    assert_eq!(stored(&lab, "imsi k amf msisdn sqn"), expected.map(filled));
}
