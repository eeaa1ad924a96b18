//! The keys of AKA: those that a card and its network keep, and those that each run yields.

secret!(
    /// The subscriber's long-term key.
    K, 16, "K"
);
secret!(
    /// The operator's Milenage constant.
    Op, 16, "OP"
);
secret!(
    /// OP as bound to one subscriber's K.
    Opc, 16, "OPc"
);
secret!(
    /// The cipher key of one run.
    Ck, 16, "CK"
);
secret!(
    /// The integrity key of one run.
    Ik, 16, "IK"
);
