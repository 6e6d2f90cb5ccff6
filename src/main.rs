//! The `waygate` binary.

fn main() -> std::process::ExitCode {
    waygate::run()
}
