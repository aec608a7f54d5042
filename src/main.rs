//! The `postern` binary.

fn main() -> std::process::ExitCode {
    postern::run_command_line()
}
