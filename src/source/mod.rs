//! Where the BSF gets its vectors, and where the NAF gets its keys.
//!
//! Each is a trait. It is implemented once by the neighbouring role in the same process, and again
//! by each client that reaches such a role over the network. So the HSS, the BSF and the NAF do
//! not import each other, and none can tell where its neighbour runs.
//!
//! | File | Job |
//! |---|---|
//! | `vectors` | [`VectorSource`](vectors::VectorSource): what the BSF asks of an HSS |
//! | `keys` | [`KeySource`](keys::KeySource): what the NAF asks of a BSF |
//! | `zn` | A request for a key and its answer as Diameter AVPs, for whoever asks on Zn |
//! | `nbsp` | The same as JSON, for both ends of Nbsp |

pub(crate) mod keys;
pub(crate) mod nbsp;
pub(crate) mod vectors;
pub(crate) mod zn;
