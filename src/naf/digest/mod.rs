//! Ua with HTTP Digest (TS 33.222 5.3). The user name is the B-TID, and the password is the base64
//! of the NAF's key.
//!
//! | File | Job |
//! |---|---|
//! | `challenge` | Step 3 of 5.3.0: the challenge, whose realm names the GBA mode |
//! | `credentials` | Step 5: reads the client's answer, and checks what needs no key |
//! | `authenticate` | Step 6: gets the key and verifies the digest. Start here |
//! | `proof` | `rspauth`, by which the reply shows that we hold the key too |
//! | `diagnose`, `mistakes` | Tell the operator why a digest was wrong |

mod authenticate;
mod challenge;
mod credentials;
mod diagnose;
mod mistakes;
mod proof;

pub(super) use challenge::challenge;
pub(super) use proof::ReplyProof;
