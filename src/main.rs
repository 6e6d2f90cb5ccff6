//! The `waygate` command.

/// A request makes some dozens of small allocations, which this serves faster than glibc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    waygate::run()
}
