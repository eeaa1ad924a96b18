//! What the `simgate` binary needs besides the public interface. Any release may change it.

pub use crate::{
    browse::{Consent, start_browser_agent},
    enrol::{Enrolment, KeyPurpose},
    protocol::{USER_AGENT, digest, psk, reply, sim, ua, ub, web},
    sim_file::{SimFile, SimLabel},
    transport::Transport,
};
