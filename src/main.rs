//! The `simgate` command.

// Linking it replaces `malloc`, which Rust calls too.
use mimalloc as _;

fn main() -> std::process::ExitCode {
    simgate::command_line()
}
