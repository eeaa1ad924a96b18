//! The Diameter codec.

use proptest::{prelude::*, test_runner::RngSeed};
use simgate_proto::{
    UnixTime,
    diameter::{Avp, Kind, Message},
};

const KIND: Kind = Kind {
    code: 404,
    vendor: 10415,
    mandatory: true,
};

#[test]
fn time_counts_from_1900_and_wraps_in_2036() {
    for (text, hex) in [
        ("1970-01-01T00:00:00Z", "83aa7e80"),
        ("2036-02-07T06:28:15Z", "ffffffff"),
        ("2036-02-07T06:28:17Z", "00000001"),
    ] {
        let time: UnixTime = text.parse().unwrap();
        let avp = KIND.time(time);
        assert_eq!(hex::encode(avp.octets()), hex);
        assert_eq!(avp.time(), Ok(time));
    }
}

fn avp() -> impl Strategy<Value = Avp> {
    let parts = (
        any::<u32>(),
        prop_oneof![Just(0), any::<u32>()],
        any::<bool>(),
        prop::collection::vec(any::<u8>(), 0..20),
    );
    parts.prop_map(|(code, vendor, mandatory, data)| {
        Kind {
            code,
            vendor,
            mandatory,
        }
        .octets(data)
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(6733),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn messages_survive_the_wire_and_damage_never_yields_more_than_was_sent(
        avps in prop::collection::vec(avp(), 0..6),
        at in any::<prop::sample::Index>(),
        byte in any::<u8>(),
    ) {
        prop_assert_eq!(KIND.group(&avps).members(), Ok(avps.clone()));
        let message = Message {
            flags: Message::REQUEST | Message::PROXIABLE,
            command: 310,
            application: 1,
            hop_by_hop: 2,
            end_to_end: 3,
            avps,
        };
        let mut bytes = message.encode().to_vec();
        prop_assert_eq!(Message::decode(&bytes), Ok((message, None)));
        prop_assert!(Message::decode(&bytes[..at.index(bytes.len())]).is_err());
        *at.get_mut(&mut bytes) = byte;
        if let Ok((damaged, _)) = Message::decode(&bytes) {
            prop_assert!(damaged.encode().len() <= bytes.len());
        }
    }
}
