//! The columns and the arrows of a ladder diagram.

/// One column of a ladder, from left to right. No number is zero, which parts a transcript's steps.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, strum::FromRepr, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "UPPERCASE")]
#[repr(u8)]
pub(crate) enum Role {
    Ue = 1,
    Bsf,
    Hss,
    Naf,
    #[strum(serialize = "App")]
    App,
}

impl Role {
    pub(crate) fn name(self) -> &'static str {
        self.into()
    }

    pub(super) fn to(self, receiver: Self) -> Hop {
        Hop {
            from: self,
            to: receiver,
        }
    }
}

/// The way that one message takes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Hop {
    pub from: Role,
    pub to: Role,
}
